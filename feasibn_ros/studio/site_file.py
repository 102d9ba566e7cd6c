"""The site that is being edited: its text, its history, and its file."""

import os
import re
from pathlib import Path

from feasibn_ros.documents.yaml_edit import with_value
from feasibn_ros.documents.yaml_file import MAX_BYTES, parse_yaml
from feasibn_ros.errors import FeasibnError, InputError, brief
from feasibn_ros.files import BUNDLED, check_writable, locate, read_text, write_atomically
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import mission_in
from feasibn_ros.mission.template import site_template

_UNDO_STEPS = 200


class ChangedOnDisk(FeasibnError):
    """To save would overwrite what someone else wrote."""


class SiteFile:
    def __init__(self, path: Path, text: str, saved: str | None) -> None:
        """`saved` is what the file holds, if there is one. Raises InputError if the text is no site."""
        self.path, self.text, self._saved, self._opened = path, text, saved, text
        self.site = self.read(text)
        self.undone: list[str] = []
        self.earlier: list[str] = []

    @classmethod
    def open(cls, name: str) -> "SiteFile":
        """A site; a Nav2 map, for a new site beside it; or a bundled site, to be saved in the working directory."""
        path = locate(name, "site or map", ".yaml").resolve()
        text = read_text(path, MAX_BYTES)
        keys = parse_yaml(text, str(path)).mapping()
        folder = Path.cwd() if path.is_relative_to(BUNDLED.resolve()) else path.parent
        if {"image", "resolution"} <= keys.keys():
            file = os.path.relpath(path, folder)
            return cls(_unused(folder / f"{path.stem}_site.yaml"), site_template(path, file), None)
        if folder == path.parent:
            return cls(path, text, text)
        for region, entry in keys["regions"].mapping().items():
            if file_key := entry.mapping().get("file"):
                text = with_value(text, ("regions", region, "file"), str(path.parent / file_key.text()))
        return cls(_unused(folder / path.name), text, None)

    @property
    def is_saved(self) -> bool:
        return self.text == self._saved

    def read(self, text: str) -> Mission:
        return mission_in(parse_yaml(text, self.path.name), self.path)

    def change(self, text: str) -> None:
        """A text that is no site changes nothing."""
        if text != self.text:
            self.site = self.read(text)
            self.earlier, self.undone, self.text = [*self.earlier[-_UNDO_STEPS:], self.text], [], text

    def undo(self) -> None:
        self._step(self.earlier, self.undone)

    def redo(self) -> None:
        self._step(self.undone, self.earlier)

    def reload(self) -> None:
        """Takes the file as it now is. This too can be undone."""
        self.change(text := read_text(self.path, MAX_BYTES))
        self._saved = text

    def save(self, name: str, overwrite: bool) -> None:
        """Under that name, in the site's own folder."""
        path = self.path.with_name(_file_name(name)) if name != self.path.name else self.path
        check_writable(path)
        there = read_text(path, MAX_BYTES) if os.path.lexists(path) and not path.is_symlink() else None
        if path != self.path and os.path.lexists(path):
            raise InputError(f"{name} is there already; choose another name")
        if there not in (None, self._saved) and not overwrite:
            raise ChangedOnDisk(f"{name} has changed on disk since it was opened")
        write_atomically(path, self.text.encode())
        self.path, self._saved = path, self.text

    def keep_unsaved(self) -> Path | None:
        """Writes edits that were never saved beside the site, and returns where."""
        if self.is_saved or (self.text == self._opened and self._saved is None):
            return None
        write_atomically(path := _unused(self.path.with_suffix(".unsaved.yaml")), self.text.encode())
        return path

    def _step(self, source: list[str], destination: list[str]) -> None:
        if source:
            self.site = self.read(source[-1])
            destination.append(self.text)
            self.text = source.pop()


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .-]{0,100}\.ya?ml", name):
        raise InputError(f"{brief(name)}: give a plain name that ends in .yaml; it is saved in the site's own folder")
    return name


def _unused(path: Path) -> Path:
    stem, number = path.stem, 1
    while os.path.lexists(path):
        path = path.with_stem(f"{stem}_{(number := number + 1)}")
    return path
