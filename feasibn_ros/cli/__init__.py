"""The `feasibn` command. Exit status: 0 done and met; 1 not met, undecided or impossible; 2 bad input."""

import importlib
import json
import logging
import os
import signal
import sys
from collections.abc import Sequence

from feasibn_ros.cli.result import Result
from feasibn_ros.errors import FeasibnError, ImpossibleMission, missing_dependency
from feasibn_ros.interrupts import SIGNALS
from feasibn_ros.plugins import import_file


def main(argv: Sequence[str] | None = None) -> int:
    try:
        from feasibn_ros.cli.arguments import build_parser
    except ImportError as error:
        return _fail(False, 2, f"error: {missing_dependency(error)}")
    arguments = build_parser().parse_args(argv)
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING)
    for number in SIGNALS:  # A shell's background job would otherwise ignore SIGINT.
        signal.signal(number, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    try:
        for path in arguments.imports:
            import_file(path)
        # A command's module is imported only when it runs, so that most never load torch or ROS.
        result: Result = importlib.import_module(f"{__name__}.{arguments.command}").run(arguments)
    except ImpossibleMission as error:
        return _fail(arguments.json, 1, f"impossible: {error}")
    except FeasibnError as error:
        return _fail(arguments.json, 2, f"error: {error}")
    except ImportError as error:
        return _fail(arguments.json, 2, f"error: {missing_dependency(error)}")
    except KeyboardInterrupt:
        return _fail(arguments.json, 1, "interrupted")
    except Exception as error:
        if os.environ.get("FEASIBN_DEBUG"):
            raise
        return _fail(arguments.json, 2, f"unexpected {type(error).__name__}: {error} (FEASIBN_DEBUG=1 shows where)")
    try:
        print(json.dumps(result.data) if arguments.json else "\n".join(result.lines), flush=True)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0 if result.met else 1


def _fail(as_json: bool, status: int, message: str) -> int:
    print(message, file=sys.stderr)
    if as_json:
        print(json.dumps({"error": message}))
    return status
