"""Trains several methods on several seeds, through joblib, so that its back ends apply."""

import math
from collections.abc import Sequence

from joblib import Parallel, delayed
from tqdm import tqdm

from feasibn_ros.control.methods import Method, method_named
from feasibn_ros.evaluation.comparison import Entry, assess
from feasibn_ros.evaluation.workers import Workers
from feasibn_ros.learning.trainer import train
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.planner import OptimisedPlan, propose


def compare(
    mission: Mission,
    methods: Sequence[str | Method],
    seeds: int,
    jobs: int | None = None,
    stop_check: bool = True,
    cluster: Workers | None = None,
) -> list[Entry]:
    """Each gets the same plan, networks, optimiser and budget, and one attempt."""
    proposals = propose(mission)
    calls = [(mission, proposals, method_named(it), seed, stop_check) for it in methods for seed in range(seeds)]
    if cluster:
        return cluster(_entry, calls)
    work = [delayed(_entry)(*it) for it in calls]
    return Parallel(n_jobs=jobs, pre_dispatch="n_jobs")(tqdm(work, desc="policies started", maxinterval=math.inf))


def _entry(mission: Mission, proposals: list[OptimisedPlan], method: Method, seed: int, stop_check: bool) -> Entry:
    policy = train(mission, method, seed, quiet=True, proposals=proposals, attempts=1, stop_check=stop_check)
    return assess(policy, mission.training.verify_runs, stop_check)
