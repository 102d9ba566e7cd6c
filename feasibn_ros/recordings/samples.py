"""What every reader of a recording hands on."""

from dataclasses import dataclass, field

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.recordings.signals import Readings


@dataclass(frozen=True)
class Choices:
    """The flags that settle what a recording leaves open."""

    topic: str | None = None
    frame: str | None = None
    clock: str | None = None  # "stamps" or "bag"


@dataclass
class Source:
    """What was used, and what was noticed on the way."""

    topic: str | None = None
    frame: str | None = None
    clock: str = ""
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        used = {"topic": self.topic, "frame": self.frame or "the file's own", "clock": self.clock}
        return "; ".join(f"{key}: {value}" for key, value in used.items() if value)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


@dataclass
class Samples:
    times: np.ndarray  # s from the mission's start
    columns: dict[str, np.ndarray]  # by state; NaN where it is not known
    labels: list[str]  # where each sample stands in the file
    signals: dict[str, Readings] = field(default_factory=dict)


def only_topic(topics: list[str], wanted: str | None) -> str:
    """The one that `--topic` names, or else the only one, or the only plain odometry."""
    chosen = [it for it in topics if wanted is None or it.strip("/").lower() == wanted.strip("/").lower()]
    chosen = [it for it in chosen if f"/{it}".endswith("/odom")] or chosen
    if len(chosen) == 1:
        return chosen[0]
    if not topics:
        raise InputError("it holds no odometry and no pose topic")
    cause = f"it has no odometry or pose topic '{wanted}'" if wanted else f"it has {len(topics)} topics with a pose"
    raise InputError(f"{cause}; choose one of {', '.join(topics)} with --topic")
