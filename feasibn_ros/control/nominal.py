"""The two interfaces between a plan and the shield: how far the robot has come, and what it should do next."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from feasibn_ros.models.robot import Robot
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.shield import Nominal
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.stl.formula import Formula

P = TypeVar("P", bound="Progress")


class Outlook(NamedTuple):
    """How a plan stands."""

    slack: float = math.inf  # s to spare for the tightest open deadline
    concern: str = ""  # why a goal is not on time
    goal: str = "the mission"  # what the robot is making for
    busy: bool = False  # whether it still has somewhere to go, even if the formula is met


class TimetableEntry(NamedTuple):
    """A line of a timetable. Times are the mission's."""

    stop: Formula
    point: np.ndarray
    arrives: float
    begins: float  # once its window is open
    leaves: float
    slack: float
    conjunct: Formula | None = None  # of the plan's formula, that it serves


class Progress(ABC):
    """Where the robot is along one plan."""

    is_paused = False
    is_guided = False  # whether another controller drives, so that it need not follow its path
    also_kept: Sequence[Constraint] = ()  # by this way of meeting the formula, though another way need not

    @abstractmethod
    def update(self, now: Situation, constraints: Sequence[Constraint]) -> None:
        """Once a tick, before the nominal controller is asked."""

    @abstractmethod
    def outlook(self, now: Situation) -> Outlook: ...

    @abstractmethod
    def explain(self, now: Situation, constraints: Sequence[Constraint]) -> str:
        """Why a robot that is safe and on time stands or crawls."""

    @abstractmethod
    def timetable(self, now: float, stretch: float = 1.0) -> list[TimetableEntry]:
        """Of the stops that are still to come, if travel takes `stretch` times what was planned."""

    @property
    @abstractmethod
    def route(self) -> np.ndarray:
        """(dimension, n): the way that it means to go."""

    @property
    def regions(self) -> Collection[str]:
        """Those of the run's that it still asks for by name."""
        return ()

    @property
    def hindrance(self) -> str:
        """What is in the way, as it would be told afterwards."""
        return ""


class NominalController(ABC, Generic[P]):
    """Proposes an input. It may propose anything: the guarantee rests on the shield."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot

    @abstractmethod
    def propose(self, progress: P, now: Situation, constraints: Sequence[Constraint]) -> Nominal: ...

    def brake(self, progress: P, now: Situation) -> Nominal:
        return Nominal.braking(self.robot, now)

    def reset(self) -> None:
        """A new mission begins."""
