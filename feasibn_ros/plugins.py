"""Loads the file that defines a user's model. Only the user names such a file; a mission or a policy never does."""

import runpy
from pathlib import Path

from feasibn_ros.errors import InputError


def import_file(path: str) -> None:
    if not Path(path).is_file():
        raise InputError(f"{path}: no such Python file")
    try:
        runpy.run_path(path, run_name="feasibn_plugin")
    except Exception as error:
        raise InputError(f"{path}: {type(error).__name__}: {error}") from None
