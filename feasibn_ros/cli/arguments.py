"""The commands and their flags."""

import argparse
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from feasibn_ros import __version__
from feasibn_ros.control.methods import CONTROLS, METHODS
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.mission.usual_orders import MAX_PRIORITY
from feasibn_ros.models.robot import PRESETS

_MISSION = "a YAML file, or the name of a bundled mission"
_SUBJECT = "a policy or a mission: a file, or the name of a bundled one"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "feasibn", description="Train and run barrier-certified controllers for timed missions."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose)
        sub._negative_number_matcher = re.compile(r"-\.?[0-9]")  # So that --start -1,2,0 is no flag.
        sub.add_argument("--json", action="store_true", help="print one JSON object on standard output")
        sub.add_argument(
            "--import", dest="imports", action="append", default=[], metavar="FILE.py", help="load a model of your own"
        )
        return sub

    sub = command("new", "write a commented mission to edit")
    sub.add_argument("file", nargs="?", type=Path, default=Path("mission.yaml"), help="default: mission.yaml")
    sub.add_argument("--preset", choices=PRESETS, default="turtlebot3_burger")
    sub.add_argument("--map", type=Path, metavar="MAP.yaml", help="a Nav2 map")
    sub.add_argument("--from-nav2", type=Path, metavar="PARAMS.yaml", help="write a site from a Nav2 parameter file")

    sub = command("check", "check a mission or a site, and print its timetable")
    sub.add_argument("mission", help=_MISSION)
    sub.add_argument("--plot", type=Path, metavar="FILE", help="draw it, as PNG, PDF or SVG")
    sub.add_argument("--tasks", action="store_true", help="also list the barrier tasks that a policy is trained on")

    sub = command("train", "train a policy for a mission, or weights for a robot, and verify the result")
    sub.add_argument("mission", nargs="?", help=_MISSION)
    sub.add_argument("--robot", nargs="+", metavar="PRESET_OR_MISSION", help="train once for these, for all missions")
    _training_flags(sub)
    _spreading_flags(sub)
    sub.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: the mission's file name with .npz")
    sub.add_argument("--seed", type=_count(0, 2**31), default=0)
    sub.add_argument("--method", choices=METHODS, default="feasibn")
    sub.add_argument("--qp", choices=("exact", "qpth"), default="exact", help="qpth is the slow reference")

    sub = command("evaluate", "closed-loop statistics of a policy, or of a mission with no training")
    _subject_flags(sub)
    _spreading_flags(sub)
    sub.add_argument("--runs", type=_count(1, 1_000_000), help="default: 1000 of a policy, 100 of a mission")
    sub.add_argument("--seed", type=_count(0, 2**31), default=0)
    sub.add_argument("--report", type=Path, metavar="FILE.html")

    sub = command("compare", "train the methods side by side")
    sub.add_argument("mission", help=_MISSION)
    _training_flags(sub)
    sub.add_argument("--methods", nargs="+", choices=METHODS | CONTROLS, default=list(METHODS))
    sub.add_argument("--seeds", type=_count(1, 1000), default=3)
    sub.add_argument("--no-stop-check", dest="stop_check", action="store_false", help="measure the methods alone")
    _spreading_flags(sub)
    sub.add_argument("--report", type=Path, metavar="FILE.html")

    sub = command("run", "run controller, simulator and monitor as ROS 2 processes, on this machine alone")
    _subject_flags(sub)
    sub.add_argument("--start", type=_numbers, metavar="X,Y,THETA", help="default: drawn from the start set")
    sub.add_argument("--seed", type=_count(0, 2**31), default=0, help="of the start and the disturbance")

    sub = command("order", "send an order to a running robot and follow it; or list, cancel, pause or resume")
    sub.add_argument("verb", choices=("send", "list", "cancel", "pause", "resume"))
    sub.add_argument("subject", nargs="?", metavar="SPEC_OR_NAME", help="a formula, or the name of an order")
    sub.add_argument("--name", default="", help="by which it is listed and cancelled")
    sub.add_argument("--priority", type=_count(-MAX_PRIORITY, MAX_PRIORITY), default=0)
    sub.add_argument("--regions", default="", metavar="YAML", help="its own, besides the site's")
    sub.add_argument("--fleet", action="store_true", help="for whichever robot of the fleet can meet it soonest")
    sub.add_argument("--no-wait", action="store_true", help="return once it is answered")
    sub.add_argument("--namespace", default="/", help="the controller's")

    sub = command("studio", "serve a page to draw a site, write orders, rehearse a shift and watch robots")
    sub.add_argument("site", nargs="?", default="fleet", metavar="SITE_OR_MAP", help="default: the bundled 'fleet'")
    sub.add_argument("--port", type=_count(0, 65535), default=0, help="default: any that is free")
    sub.add_argument("--host", default="127.0.0.1", help="the address to listen on; default: this machine alone")
    sub.add_argument("--no-browser", action="store_true", help="only print the address")
    sub.add_argument("--ros", action="store_true", help="also show and command the robots on the ROS network")
    sub.add_argument("--namespace", default="/", help="with --ros, only the robots in this one")

    sub = command("score", "verdict and robustness of a recorded run")
    sub.add_argument("mission", help=_MISSION)
    sub.add_argument("trace", type=Path, help="a rosbag, or a table of t and the states, or exported messages")
    sub.add_argument("--orders", type=Path, metavar="STATE_FILE", help="judge each order of the shift that saved this")
    sub.add_argument("--topic", help="the odometry or pose topic, where there are several")
    sub.add_argument("--frame", help="which of the bag's frames is the mission's")
    sub.add_argument("--clock", choices=("stamps", "bag"), help="the messages' own times, or the recorder's")
    sub.add_argument("--report", type=Path, metavar="FILE.html")
    return parser


def _subject_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("policy", metavar="POLICY_OR_MISSION", help=_SUBJECT)
    sub.add_argument("--weights", metavar="FILE|untrained", help="for a mission; or the bundled 'presets'")


def _spreading_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--jobs", type=_count(-1, 4096), default=None, help="processes; -1 is one a core")
    sub.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to spread the work over")


def _training_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--iterations", type=_count(0, 1_000_000), help="exactly so many; default: until it converges")
    sub.add_argument("--memory", action="store_const", const=True, help="RefNet is an LSTM")
    sub.add_argument("--learn-q", action="store_const", const=True, help="RefNet also gives the QP's cost matrix")
    sub.add_argument("--cold-start", dest="warm_start", action="store_const", const=False, help="RefNet gets no route")
    sub.add_argument(
        "--recipe",
        choices=("default", "paper"),
        help="'paper' has the paper's networks and objective; add --cold-start for its random weights",
    )


def mission_to_train(arguments: argparse.Namespace) -> Mission:
    """The mission, with the flags overriding its `training` section."""
    mission, flags = load_mission(arguments.mission), vars(arguments)
    given = {
        key: flags[key] for key in ("iterations", "memory", "learn_q", "warm_start", "recipe") if flags[key] is not None
    }
    return replace(mission, training=replace(mission.training, **given))


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(it) for it in text.strip("[]() ").split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise argparse.ArgumentTypeError(f"expected numbers with commas between them, such as 1,2.5,0, not {text!r}")
    return numbers


def _count(low: int, high: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not (re.fullmatch(r"-?[0-9]{1,12}", text) and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"expected a whole number from {low} to {high}, not {text!r}")
        return int(text)

    return whole_number
