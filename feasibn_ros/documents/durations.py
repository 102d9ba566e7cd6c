"""Times as people type them."""

import re
from dataclasses import replace

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import brief

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0}


def duration(field: Field) -> float:
    """Seconds, or a number with a unit: `5 min`."""
    number, unit = re.fullmatch(r"(.*?)\s*([a-zA-Z]*)", field.text(), re.DOTALL).groups()  # type: ignore[union-attr]
    if not number:
        raise field.error(f"expected a time such as 90 or 5 min, found {brief(field.value)}")
    scale = SECONDS[replace(field, value=unit).choice("unit", SECONDS)] if unit else 1.0
    return replace(field, value=number).number(0) * scale
