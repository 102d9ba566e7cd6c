"""`feasibn train`"""

import importlib
from argparse import Namespace
from pathlib import Path

from feasibn_ros.cli.arguments import mission_to_train
from feasibn_ros.cli.result import Result, columns
from feasibn_ros.control.archive import beside
from feasibn_ros.control.learned.weights import holds_weights
from feasibn_ros.control.methods import METHODS
from feasibn_ros.control.tracker.policy import FEWEST_VERIFYING_RUNS, holds_verified_policy
from feasibn_ros.errors import InputError
from feasibn_ros.evaluation.outcomes import describe
from feasibn_ros.files import check_writable
from feasibn_ros.planning.planner import propose


def run(arguments: Namespace) -> Result:
    if arguments.robot:
        return importlib.import_module("feasibn_ros.cli.train_robot").run(arguments)
    if not arguments.mission:
        raise InputError("give a mission to train for, or --robot with a preset or a mission")
    if arguments.cluster or arguments.jobs:
        raise InputError("--jobs and --cluster go with --robot; one mission trains in one process")
    mission = mission_to_train(arguments)
    path = arguments.output or Path(Path(arguments.mission).stem + ".npz")
    check_writable(path)
    if path.is_file() and path.stat().st_size and path.suffix != ".npz" and not holds_verified_policy(path):
        raise InputError(f"{path}: exists and is not a policy; give a name that ends in .npz")
    if holds_weights(path):
        raise InputError(f"{path}: holds a robot's weights, not a policy; give another name")
    proposals = propose(mission)
    from feasibn_ros.learning.trainer import train  # after the refusals, which need not wait for torch

    if arguments.qp == "qpth":
        importlib.import_module("qpth")
    policy = train(mission, METHODS[arguments.method], arguments.seed, arguments.qp, proposals=proposals)
    if (not policy.verified or policy.training["interrupted"]) and holds_verified_policy(path):
        path = beside(path, "interrupted" if policy.verified else "unverified")
    policy.save(path)
    lines = [*columns(describe(policy.verification)), *policy.verification["diagnosis"]]
    if policy.mission.training.verify_runs < FEWEST_VERIFYING_RUNS:
        lines.append(f"It takes at least {FEWEST_VERIFYING_RUNS} runs to verify a policy; raise training.verify_runs.")
    lines.append(
        f"Wrote {path}, {'verified' if policy.verified else 'marked UNVERIFIED'}, after "
        f"{policy.training['iterations']} iterations."
    )
    data = {"policy": str(path), "verified": policy.verified, "iterations": policy.training["iterations"]}
    return Result(policy.verified, data | policy.verification, lines)
