"""Keeps the state file up to date with the orders, and holds what it said at start-up until that is taken up."""

from pathlib import Path

from feasibn_ros.errors import InputError
from feasibn_ros.executive import state_file
from feasibn_ros.executive.episode import Episode
from feasibn_ros.files import check_writable
from feasibn_ros.mission.mission import Mission
from feasibn_ros.stl.formula import walk


class StateKeeper:
    def __init__(self, path: str, site: Mission) -> None:
        """Raises InputError, and leaves the file alone, if it cannot be used."""
        self.path, self.site = Path(path).expanduser(), site
        check_writable(self.path)
        self.found = state_file.load(self.path, site) if self.path.exists() else None
        self.complaint = ""  # why the last write failed
        self._saved: object = None

    def keep(self, episode: Episode, time: float, now: float) -> None:
        """It writes only when an order has changed its state, or has begun or finished a stop."""
        lefts = (it.left for booking in episode.book.bookings for it in booking.parts)
        progress = episode, episode.book.revision, [sum(1 for _ in walk(it)) for it in lefts]
        if progress == self._saved:
            return
        try:
            state_file.save(self.path, self.site, episode, time, now)
            self._saved, self.found, self.complaint = progress, None, ""
        except InputError as error:
            self.complaint = f"the orders are not saved: {error}"
