"""`feasibn new`"""

import os
import shlex
from argparse import Namespace
from pathlib import Path

from feasibn_ros.cli.result import Result
from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.files import BUNDLED, check_writable, write_atomically
from feasibn_ros.geometry.nav2_map import read_map
from feasibn_ros.geometry.shapes import Map, Shape
from feasibn_ros.mission.template import template


def _walls(path: Path) -> Shape:
    return Map.read({"file": Field(None, str(path))}, 2, lambda _: read_map(path))


def run(arguments: Namespace) -> Result:
    path = arguments.file
    check_writable(path)
    if path.exists():
        raise InputError(f"{path}: already exists; choose another name")
    on_map = (
        (_walls(arguments.map), os.path.relpath(arguments.map.resolve(), path.parent.resolve()))
        if arguments.map
        else (None, "")
    )
    schema = f"# yaml-language-server: $schema={(BUNDLED / 'mission.schema.json').as_uri()}\n"
    write_atomically(path, (schema + template(arguments.preset, *on_map)).encode())
    return Result(
        True,
        {"mission": str(path)},
        [f"Wrote {path}. Edit it, then: feasibn check {shlex.quote(str(path))} --plot mission.png"],
    )
