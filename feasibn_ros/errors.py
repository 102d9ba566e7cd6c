"""The errors that a user is meant to read."""

import sys
from collections.abc import Iterable
from difflib import get_close_matches


class FeasibnError(Exception):
    """Something is wrong, and the message says what."""


class InputError(FeasibnError, ValueError):
    """A file, an argument or a call is malformed."""


class ImpossibleMission(FeasibnError):
    """The mission is well formed, but no way to meet it was found."""


class UnsafeStart(InputError):
    """The guarantees cannot hold from this state."""


def brief(value: object) -> str:
    """A value as a message quotes it: on one line, and short."""
    if isinstance(value, (list, dict)):
        return f"a {'list' if isinstance(value, list) else 'mapping'} of {len(value)}"
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """The message for a name that is not among `choices`, with the likeliest intended one."""
    known = {choice.lower(): choice for choice in choices}
    typed = str(name)[:100].lower()
    close = [it for it in known if len(typed) > 3 and it.startswith(typed)] or get_close_matches(typed, known, n=1)
    hint = f" Did you mean '{known[close[0]]}'?" if close else ""
    return f"unknown {kind} {brief(name)}.{hint} Choices: {', '.join(list(known.values())[:20]) or 'none'}"


_EXTRAS = {
    "train": ("torch", "matplotlib", "tqdm", "joblib", "sympy"),
    "qpth": ("qpth",),
    "cluster": ("distributed",),
    "studio": ("starlette", "uvicorn"),
}


def missing_dependency(error: ImportError) -> str:
    """Names the interpreter, since a node built by colcon does not see a virtual environment."""
    module = (error.name or "a module").partition(".")[0]
    extra = next((f"[{name}]" for name, modules in _EXTRAS.items() if module in modules), "")
    remedy = f"in the feasibn_ros checkout, run: {sys.executable} -m pip install '.{extra}'"
    if module == "matplotlib":  # Its extra would bring torch along.
        remedy = f"run: {sys.executable} -m pip install matplotlib"
    if module == "rclpy" or module.endswith(("_msgs", "_srvs", "_interfaces")):
        remedy = f"source your ROS 2 installation, or on a machine without ROS, {remedy[:-1]}[ros]'"
    return f"{sys.executable} cannot import {module}; {remedy}"
