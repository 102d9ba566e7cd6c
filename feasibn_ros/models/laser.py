"""The laser that a mission promises."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

from feasibn_ros.documents.fields import Field

_FULL_CIRCLE = 6.3  # rad; 2π as people round it up


@dataclass(frozen=True)
class Laser:
    range: float = 8.0
    field_of_view: float = 2 * math.pi  # centred on the heading
    noise: float = 0.01  # the standard deviation of a range
    sees_itself: bool = False

    @classmethod
    def read(cls, field: Field) -> Laser:
        keys = field.mapping([entry.name for entry in fields(cls)])
        view = keys["field_of_view"].size() if "field_of_view" in keys else cls.field_of_view
        if view > _FULL_CIRCLE:
            raise keys["field_of_view"].error(f"angles are radians: {view:g}° is {math.radians(view):.2f}")
        return cls(
            range=keys["range"].size() if "range" in keys else cls.range,
            field_of_view=min(view, 2 * math.pi),
            noise=keys["noise"].number(0, 1) if "noise" in keys else cls.noise,
            sees_itself=keys["sees_itself"].flag() if "sees_itself" in keys else cls.sees_itself,
        )
