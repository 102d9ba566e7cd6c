"""`feasibn new`"""

import os
import shlex
from argparse import Namespace

import yaml

from feasibn_ros.cli.result import Result, columns, printable
from feasibn_ros.deployment.nav2_params import Nav2Params
from feasibn_ros.errors import InputError
from feasibn_ros.files import BUNDLED, check_writable, write_atomically
from feasibn_ros.mission.template import template, walls_of

_SCHEMA = f"# yaml-language-server: $schema={(BUNDLED / 'mission.schema.json').as_uri()}\n"
_FROM_NAV2 = "# From a Nav2 parameter file. The disturbance is a guess: measure your robot, and round up.\n"
_NAMED = 4  # unused parameters of each node


def run(arguments: Namespace) -> Result:
    path = arguments.file
    check_writable(path)
    if path.exists():
        raise InputError(f"{path}: already exists; choose another name")
    if arguments.from_nav2:
        return _from_nav2(arguments)
    on_map = (
        (walls_of(arguments.map), os.path.relpath(arguments.map.resolve(), path.parent.resolve()))
        if arguments.map
        else (None, "")
    )
    write_atomically(path, (_SCHEMA + template(arguments.preset, *on_map)).encode())
    return Result(
        True,
        {"mission": str(path)},
        [f"Wrote {path}. Edit it, then: feasibn check {shlex.quote(str(path))} --plot mission.png"],
    )


def _from_nav2(arguments: Namespace) -> Result:
    path, params = arguments.file, Nav2Params(arguments.from_nav2)
    if arguments.map:
        walls_of(arguments.map)
    keys, launch = params.site(path.parent, arguments.map), params.launch_arguments()
    text = yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, width=120, allow_unicode=True)
    write_atomically(path, (_SCHEMA + _FROM_NAV2 + text).encode())
    words = shlex.join([f"mission:={path}", *(f"{key}:={it}" for key, it in launch.items())])
    unused = params.unused()
    rows = [
        [f"  {node}", str(len(names)), ", ".join(names[:_NAMED]) + ", ..." * (len(names) > _NAMED)]
        for node, names in unused.items()
    ]
    lines = [
        f"Wrote {path}. Name your places in it, then: ros2 launch feasibn_ros robot.launch.py {words}",
        *params.notes,
    ]
    lines += ["Not used (--json lists them all):", *columns(rows)] if rows else []
    data = {"mission": str(path), "launch": launch, "notes": params.notes, "unused": unused}
    return Result(True, data, [*map(printable, lines)])
