"""The caller's time, and whether it runs as the guarantee needs."""

_LONGEST_GAP = 3.5  # ticks
_INSTANT = 1e-9  # s


class Clock:
    def __init__(self, dt: float, last_tick: float | None = None, start: float = 0.0) -> None:
        """`last_tick` is when the robot had its last command, if that was before this run began."""
        self.dt = dt
        self.time = start  # the latest that was believable
        self.elapsed = 0.0  # between the last two ticks
        self.doubt = ""  # what was wrong with the last reading
        self.is_broken = False  # whether that leaves nothing to do but stop
        self._last = last_tick

    @property
    def has_run(self) -> bool:
        return self._last is not None

    def advance(self, t: float) -> None:
        if self._last is None:
            self.elapsed, self.time, self._last = max(t - self.time, 0.0), t, t
            return
        gap = t - self._last
        if gap > _INSTANT:
            self.time, self._last, self.elapsed, self.is_broken = t, t, gap, False
            self.doubt = f"no step came for {gap:.1f} s" if gap > _LONGEST_GAP * self.dt else ""
            return
        # Two ticks of a busy timer may fall together, so one short step back is only doubted.
        self.is_broken = gap < -self.dt or (self.elapsed == 0 and bool(self.doubt)) or self.is_broken
        self.elapsed = self.dt if self.is_broken else 0.0
        self.doubt = f"time ran back from {self._last:g} to {t:g} s" if gap < -_INSTANT else f"time stands at {t:g} s"
