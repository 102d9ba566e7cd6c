"""A guide says what the robot would like to do. The safety filter has the last word."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.shield import Request
from feasibn_ros.safety.stop_check import Situation


class Proposal(NamedTuple):
    request: Request
    slack: float = math.inf  # s to spare for the tightest open deadline
    concern: str = ""  # why a goal is not on time
    goal: str = "the mission"  # what the robot is making for
    busy: bool = False  # whether it still has somewhere to go, even if the formula is met


class NominalController(ABC):
    plans = 1  # made so far
    pace = 1.0  # the share of its speeds that it may use

    @abstractmethod
    def propose(
        self, measured: np.ndarray, now: Situation, constraints: Sequence[Constraint], resting: bool
    ) -> Proposal:
        """`measured` is the (states, 1) state as it was given. A `resting` guide brakes."""

    @abstractmethod
    def explain(self, now: Situation, constraints: Sequence[Constraint]) -> str:
        """Why a robot that is safe and on time stands or crawls."""

    @property
    @abstractmethod
    def route(self) -> np.ndarray:
        """(dimension, n): the way that it means to go."""
