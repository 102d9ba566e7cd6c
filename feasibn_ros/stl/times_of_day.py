"""Windows that are written as times of day, such as [09:00,09:30]."""

import re
from datetime import datetime, timedelta

from feasibn_ros.errors import InputError

_WINDOW = re.compile(r"\[\s*(\d\d?):(\d\d)\s*,\s*(\d\d?):(\d\d)\s*\]")


def has_times_of_day(text: str) -> bool:
    return bool(_WINDOW.search(text))


def in_seconds(text: str, now: float) -> str:
    """From the Unix time `now`, to the next such times on the local clock. A window that is open begins at once."""
    today = datetime.fromtimestamp(now).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)

    def window(match: re.Match[str]) -> str:
        first_hour, first_minute, last_hour, last_minute = map(int, match.groups())
        if (
            max(first_minute, last_minute) > 59
            or max(60 * first_hour + first_minute, 60 * last_hour + last_minute) > 1440
        ):
            raise InputError(f"{match[0]} holds no time of day")
        opens, closes = (
            timedelta(hours=first_hour, minutes=first_minute),
            timedelta(hours=last_hour, minutes=last_minute),
        )
        closes += timedelta(days=closes < opens)
        # Naive times follow the clock on the wall, so a night on which that is changed has its true length.
        day = next(it for it in (today + timedelta(days=k) for k in (-1, 0, 1)) if (it + closes).timestamp() > now)
        start, end = (max((day + it).timestamp() - now, 0.0) for it in (opens, closes))
        return f"[{min(start, end):.1f},{end:.1f}]"

    return _WINDOW.sub(window, text)


def with_marks(text: str, mark: float) -> str:
    """Each such window as [0,mark], by which it can be found in the formula."""
    return _WINDOW.sub(f"[0,{mark!r}]", text)
