"""All that the page can ask for. The work is kept here, so a page can be reloaded or closed."""

import threading
from typing import TYPE_CHECKING

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.studio import drafts
from feasibn_ros.studio.drawing import Record, drawing, map_image
from feasibn_ros.studio.edits import EDITS
from feasibn_ros.studio.rehearsal import Rehearsal
from feasibn_ros.studio.site_file import SiteFile

if TYPE_CHECKING:
    from feasibn_ros.studio.watch import Watch

REQUESTS = ("ping", "site", "edit", "save", "draft", "mend", "rehearse", "rehearsal", "meddle", "watch", "command")
_MAX_INDEX = 2**31


class Workbench:
    """Each of REQUESTS is a method, from what the page asked to its answer. They come from several threads."""

    def __init__(self, file: SiteFile, watch: "Watch | None", first_view: str) -> None:
        if len(file.site.model.place) != 2:
            raise InputError(f"{file.path.name}: the page is flat, and this robot moves in 3 dimensions")
        self.file, self._watch, self._first_view = file, watch, first_view
        self._rehearsal: Rehearsal | None = None
        self._rehearsed_text, self._runs = "", 0
        self._editing, self._simulating = threading.Lock(), threading.Lock()

    def ping(self, _: Field) -> Record:
        """So that an idle page notices when the server has gone."""
        return {}

    def site(self, _: Field) -> Record:
        file = self.file
        return drawing(file.site) | {
            "file": file.path.name,
            "saved": file.is_saved,
            "can_undo": bool(file.earlier),
            "can_redo": bool(file.undone),
            "has_ros": bool(self._watch),
            "first_view": self._first_view,
        }

    def image(self, name: str) -> bytes:
        region = self.file.site.regions.get(name)
        if not (region and isinstance(region.shape, Map)):
            raise InputError("the site has no such map")
        return map_image(self.file.site, region.shape)

    def edit(self, asked: Field) -> Record:
        file = self.file
        history = {"undo": file.undo, "redo": file.redo, "reload": file.reload}
        verb = asked.mapping(required=("verb",))["verb"].choice("edit", [*EDITS, *history])
        with self._editing:
            if verb in history:
                history[verb]()
            else:
                file.change(EDITS[verb](file.text, file.site, asked))
            return self.site(asked)

    def save(self, asked: Field) -> Record:
        keys = asked.mapping(required=("name",))
        with self._editing:
            self.file.save(keys["name"].text(), "overwrite" in keys and keys["overwrite"].flag())
            return self.site(asked)

    def draft(self, asked: Field) -> Record:
        return drafts.tried(self.file, asked.mapping(required=("order",))["order"].plain())

    def mend(self, asked: Field) -> Record:
        return drafts.mended(self.file, asked.mapping(required=("order",))["order"].plain())

    def rehearse(self, asked: Field) -> Record:
        """Begins anew if the page asks, or if the site has changed."""
        with self._simulating:
            if "again" in asked.mapping() or self._rehearsed_text != self.file.text:
                self._rehearsal, self._rehearsed_text = None, ""
                self._rehearsal = Rehearsal(self.file.read(self.file.text))
                self._rehearsed_text, self._runs = self.file.text, self._runs + 1
            return {"run": self._runs}

    def rehearsal(self, asked: Field) -> Record:
        keys = asked.mapping(required=("since", "until"))
        with self._simulating:
            self._running().run_until(keys["until"].number())
            return self._running().frames.since(keys["since"].integer(0, _MAX_INDEX)) | {"run": self._runs}

    def meddle(self, asked: Field) -> Record:
        with self._simulating:
            self._running().act(asked)
            return {}

    def watch(self, asked: Field) -> Record:
        self._watching().look(self.file.site)
        return self._watching().frames.since(asked.mapping(required=("since",))["since"].integer(0, _MAX_INDEX))

    def command(self, asked: Field) -> Record:
        self._watching().act(self.file.site, asked)
        return {}

    def _running(self) -> Rehearsal:
        if not self._rehearsal:
            raise InputError("no rehearsal has begun")
        return self._rehearsal

    def _watching(self) -> "Watch":
        if not self._watch:
            raise InputError("start the studio with --ros to watch real robots")
        return self._watch
