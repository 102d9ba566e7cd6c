"""What the page shows of a run at each moment. A rehearsal and real robots give the same frames."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice

from feasibn_ros.errors import InputError
from feasibn_ros.executive.order import Order
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.stl.formula import BinaryWindow, Eventually, Formula, InRegion, Junction, Window, horizon
from feasibn_ros.studio.drawing import Record

MAX_FRAMES = 18_000
_AT_ONCE = 2000
_WHOLE_EVERY = 100  # frames; the others hold only what has changed


class Frames:
    """The latest MAX_FRAMES of them."""

    def __init__(self) -> None:
        self.count = 0
        self._kept = deque[Record](maxlen=MAX_FRAMES)
        self._last: Record = {}

    def add(self, frame: Record) -> None:
        is_whole = not self.count % _WHOLE_EVERY
        self._kept.append({key: it for key, it in frame.items() if is_whole or it != self._last.get(key)})
        self._last, self.count = frame, self.count + 1

    def since(self, index: int) -> Record:
        oldest = self.count - len(self._kept)
        first = min(max(index, _WHOLE_EVERY * math.ceil(oldest / _WHOLE_EVERY)), self.count)
        frames = list(islice(self._kept, first - oldest, first - oldest + _AT_ONCE))
        return {"frames": frames, "next": first + len(frames), "is_latest": first + len(frames) == self.count}


def order_record(site: Mission, order: Order, robot: str) -> Record:
    """Its times are those of the frames."""
    sent = order.submitted
    return {
        "name": order.name,
        "spec": order.spec,
        "robot": robot,
        "priority": order.priority,
        "state": str(order.state),
        "open": order.is_open,
        "reason": order.reason,
        "next_stop": order.next_stop,
        "lapses": order.lapses,
        "submitted": round(sent, 1),
        "eta": round(order.eta) if math.isfinite(order.eta) else None,
        "windows": [[round(sent + start), round(sent + end), name] for start, end, name in _windows(site, order.spec)],
    }


@lru_cache(maxsize=256)
def _windows(site: Mission, spec: str) -> list[tuple[float, float, str]]:
    with suppress(InputError):  # A real robot's order may have regions of its own.
        if math.isfinite(horizon(formula := read_request(site, spec, None, None, None).formula)):
            return list(_visits(formula, 0.0, 0.0))
    return []


def _visits(formula: Formula, earliest: float, latest: float) -> Iterator[tuple[float, float, str]]:
    """When each stop may be begun."""
    if isinstance(formula, InRegion) and formula.inside:
        yield earliest, latest, formula.name
    elif isinstance(formula, Junction):
        for part in formula.parts:
            yield from _visits(part, earliest, latest)
    elif isinstance(formula, Window):
        end = formula.end if isinstance(formula, Eventually) else formula.start
        yield from _visits(formula.operand, earliest + formula.start, latest + end)
    elif isinstance(formula, BinaryWindow):
        yield from _visits(formula.right, earliest + formula.start, latest + formula.end)
