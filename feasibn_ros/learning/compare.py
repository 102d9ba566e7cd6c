"""Trains several methods on several seeds, through joblib, so that its back ends apply."""

import math
from collections.abc import Sequence

from joblib import Parallel, delayed
from tqdm import tqdm

from feasibn_ros.control.methods import METHODS
from feasibn_ros.evaluation.comparison import Entry, assess
from feasibn_ros.learning.trainer import train
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.planner import Proposal, propose


def compare(mission: Mission, methods: Sequence[str], seeds: int, jobs: int | None = None) -> list[Entry]:
    """Each gets the same plan, networks, optimiser and budget, and one attempt."""
    proposals = propose(mission)
    work = [delayed(_entry)(mission, proposals, method, seed) for method in methods for seed in range(seeds)]
    return Parallel(n_jobs=jobs, pre_dispatch="n_jobs")(tqdm(work, desc="policies started", maxinterval=math.inf))


def _entry(mission: Mission, proposals: list[Proposal], method: str, seed: int) -> Entry:
    return assess(
        train(mission, METHODS[method], seed, quiet=True, proposals=proposals, attempts=1), mission.training.verify_runs
    )
