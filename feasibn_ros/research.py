"""Training, evaluation and comparison as Python calls, and the barrier layer. This needs torch."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from feasibn_ros.control.methods import METHODS, Method, method_named
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.documents.fields import Field
from feasibn_ros.evaluation.comparison import assess
from feasibn_ros.learning import compare as comparing
from feasibn_ros.learning import trainer
from feasibn_ros.learning.layer import BarrierLayer
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.options import Training
from feasibn_ros.mission.reader import MissionSource, load_mission

__all__ = ["BarrierLayer", "Method", "Policy", "compare", "evaluate", "train"]


def train(mission: MissionSource, method: str | Method = "feasibn", seed: int = 0, **training: object) -> Policy:
    """`training` overrides the mission's training keys."""
    return trainer.train(_mission(mission, training), method_named(method), seed, quiet=True)


def evaluate(policy: Policy, runs: int = 1000, stop_check: bool = True) -> dict[str, Any]:
    """The figures of `feasibn compare`, for one policy."""
    return assess(policy, runs, stop_check).numbers


def compare(
    mission: MissionSource,
    methods: Sequence[str | Method] = tuple(METHODS),
    seeds: int = 3,
    jobs: int | None = None,
    stop_check: bool = True,
    **training: object,
) -> list[dict[str, Any]]:
    """The figures of each method on each seed. All get the same plan, budget and test runs."""
    return [it.numbers for it in comparing.compare(_mission(mission, training), methods, seeds, jobs, stop_check)]


def _mission(source: MissionSource, overrides: dict[str, object]) -> Mission:
    mission = load_mission(source)
    return replace(mission, training=Training.read(Field.of(asdict(mission.training) | overrides, "training")))
