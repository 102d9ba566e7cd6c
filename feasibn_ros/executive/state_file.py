"""The orders and their progress, as JSON. docs/orders.md gives the format."""

import hashlib
import json
import math
import os
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError, brief
from feasibn_ros.executive.episode import Episode
from feasibn_ros.executive.order import Order, OrderState
from feasibn_ros.executive.order_book import Booking
from feasibn_ros.files import read_text, write_atomically
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.predicates import Region
from feasibn_ros.mission.reader import with_regions
from feasibn_ros.stl.formula import Formula, signals_of
from feasibn_ros.stl.records import from_record, to_record

FORMAT = 1
_KIND = "feasibn state"
_MAX_BYTES = 64 * 2**20


class SavedState(NamedTuple):
    path: Path
    state: dict[str, Any]

    @property
    def time(self) -> float:
        return float(self.state["time"])

    @property
    def written(self) -> float:
        """When, by the computer's clock."""
        return float(self.state["written"])

    @property
    def orders(self) -> list[Order]:
        return [*map(_order, [*self.state["ended"], *(it["order"] for it in self.state["open"])])]

    def apply(self, site: Mission, shift: Episode) -> None:
        """To one that has no orders yet."""
        book, monitor, known = shift.book, shift.monitor, dict[Formula, Formula]()
        book.count, monitor.until = self.state["count"], self.state["until"]
        book.ended.extend(map(_order, self.state["ended"]))
        for record in self.state["open"]:
            order = _order(record["order"])
            read = with_regions(site, Field.of(order.regions, str(self.path), "regions"))
            aliases = book.place({name: read[name] for name in record["aliases"]}, order.submitted)
            names = {record["aliases"][name]: alias for name, alias in aliases.items()}
            formulas = ([from_record(it, names, known) for it in part] for part in record["parts"])
            parts = [monitor.part(whole, sure, measured) for whole, sure, measured in formulas]
            book.bookings.append(Booking(order, parts, aliases=aliases))
            parts[0].lapses = order.lapses
            (monitor.parts if order.state == OrderState.ACCEPTED else monitor.watched).extend(parts)
        monitor.forget([it for it in monitor.parts if it.is_a_rule])
        monitor.parts += (monitor.part(from_record(it, {}, known), is_a_rule=True) for it in self.state["owed"])


def save(path: str | os.PathLike[str], site: Mission, episode: Episode, now: float, written: float) -> None:
    book, monitor = episode.book, episode.monitor
    booked = {part for it in book.bookings for part in it.parts}
    state = {
        "site": _fingerprint(site),
        "time": now,
        "until": monitor.until,
        "written": written,
        "count": book.count,
        "open": [_booking_record(it) for it in book.bookings if not (it.is_quote or it.is_on_loan)],
        "ended": [*map(_order_record, book.ended)],
        "owed": [*map(to_record, monitor.left_of_the_rules(booked))],
    }
    document = {"kind": _KIND, "format": FORMAT, "checksum": _digest(state), "state": state}
    write_atomically(_as_path(path), json.dumps(document).encode())


def load(name: str | os.PathLike[str], site: Mission) -> SavedState:
    path = _as_path(name)
    try:
        document = json.loads(read_text(path, _MAX_BYTES))
    except (json.JSONDecodeError, RecursionError):
        raise InputError(f"{path}: this state file is torn, or is not one") from None
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise InputError(f"{path}: not a state file")
    if document.get("format") != FORMAT:
        raise InputError(f"{path}: state format {brief(document.get('format'))} is not known to this release")
    if not isinstance(state := document.get("state"), dict) or document.get("checksum") != _digest(state):
        raise InputError(f"{path}: this state file is damaged: its checksum does not match")
    if state["site"] != _fingerprint(site):
        raise InputError(
            f"{path}: this state is from another site: its regions or rules are not those of '{site.name}'"
        )
    records = [*state["owed"], *(whole for it in state["open"] for whole, _, _ in it["parts"])]
    heard = {signal.name for it in records for signal in signals_of(from_record(it, {}, {}))}
    if missing := sorted(heard - site.sources.keys()):
        raise InputError(f"{path}: its orders need the signal '{missing[0]}', which '{site.name}' no longer has")
    return SavedState(path, state)


def _as_path(name: object) -> Path:
    if not isinstance(name, (str, os.PathLike)):
        raise InputError(f"a state file is given by its path, not {brief(name)}")
    return Path(os.path.expanduser(name))


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@lru_cache(maxsize=1)
def _fingerprint(site: Mission) -> str:
    """Of where its regions lie and what its rules say, however they are written and wherever its maps are kept."""

    def geometry(region: Region) -> object:
        shape = region.shape
        cells = hashlib.sha256(shape.blocked.tobytes()).hexdigest() if isinstance(shape, Map) else ""
        path = [] if region.path is None else region.path.tolist()
        return [shape.name, (shape.extent().round(3) + 0.0).tolist(), cells, path]

    regions = {name: geometry(it) for name, it in site.regions.items()}
    return _digest([regions, sorted(map(str, (*site.endless_rules, *site.windowed_rules)))])


def _booking_record(booking: Booking) -> dict[str, Any]:
    return {
        "order": _order_record(booking.order),
        "aliases": booking.aliases,
        "parts": [[*map(to_record, (it.formula, it.sure, it.measured))] for it in booking.parts],
    }


def _order_record(order: Order) -> dict[str, Any]:
    return {key: None if value == math.inf else value for key, value in asdict(order).items() if key != "robot"}


def _order(record: dict[str, Any]) -> Order:
    times = {key: math.inf for key in ("eta", "promised") if record[key] is None}
    values: dict[str, Any] = record | times | {"state": OrderState(record["state"])}
    return Order(**values)
