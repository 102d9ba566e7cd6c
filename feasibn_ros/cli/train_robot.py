"""`feasibn train --robot`"""

import os
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from feasibn_ros.cli.result import Result, columns
from feasibn_ros.control.archive import beside
from feasibn_ros.control.learned.weights import UNTRAINED, RobotWeights
from feasibn_ros.control.methods import METHODS, Method
from feasibn_ros.deployment.sites import assumed_site
from feasibn_ros.errors import InputError, unknown
from feasibn_ros.evaluation.workers import Spread, Workers
from feasibn_ros.files import BUNDLED, check_writable
from feasibn_ros.interrupts import interrupts_held
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.models.built_in import Unicycle
from feasibn_ros.models.robot import PRESETS
from feasibn_ros.models.traits import Range, Traits

_ITERATIONS = 300  # four times as many gained nothing among recorded people
_SAVE_EVERY = 10  # iterations
_ITERATIONS_A_RUN = 10  # of training, for each run that verifies it
_VERIFYING_RUNS = (2, 48)  # the fewest and the most
_FOR_A_MISSION = {"memory": "--memory", "learn_q": "--learn-q", "warm_start": "--cold-start", "recipe": "--recipe"}


def run(arguments: Namespace) -> Result:
    method, robots = _method(arguments), [_robot(it) for it in arguments.robot]
    path = arguments.output or Path(f"{Path(arguments.robot[0]).stem}.weights.npz")
    check_writable(path)
    precious = _holds_verified_weights(path)
    from feasibn_ros.learning.robot import trainer, verification  # after the refusals, which need not wait for torch

    iterations = _ITERATIONS if arguments.iterations is None else arguments.iterations
    unfinished = beside(path, "unfinished")
    weights = trainer.fresh_weights(Range.around([Traits.of(it.robot) for it in robots]), method, arguments.seed)
    if unfinished.exists():
        weights = _resumed(unfinished, weights)
    jobs = arguments.jobs or min(trainer.SHARDS, os.cpu_count() or 1)
    try:
        with Workers(jobs, arguments.cluster).hired() as spread:
            weights = _train(weights, iterations, spread, unfinished)
            runs = int(np.clip(iterations // _ITERATIONS_A_RUN, *_VERIFYING_RUNS))
            found = verification.verify(weights, robots, runs, spread)
    except KeyboardInterrupt:
        line = f"Interrupted. The same command goes on from {unfinished}."
        return Result(False, {"weights": str(unfinished), "verified": False, "interrupted": True}, [line])
    if precious and not found["verified"]:
        path = beside(path, "unverified")
    replace(weights, verification=found, optimizer={}).save(path)
    unfinished.unlink(missing_ok=True)

    table = [[f"of {found['runs']} fresh runs", "met", "collided", "touched someone", "at fault"]]
    table += [[it, *map(str, found[it].values())] for it in ("learned", UNTRAINED)]
    done, verified = weights.training["iterations"], found["verified"]
    line = f"Wrote {path}, {'verified' if verified else 'marked UNVERIFIED'}, after {done} iterations."
    lines = [*columns(table), line]
    if found["runs"] < verification.FEWEST_RUNS:
        lines.append(f"It takes at least {verification.FEWEST_RUNS * _ITERATIONS_A_RUN} iterations to verify weights.")
    return Result(verified, {"weights": str(path), "iterations": done} | found, lines)


def _train(weights: RobotWeights, iterations: int, spread: Spread, unfinished: Path) -> RobotWeights:
    from feasibn_ros.learning.robot.trainer import descend

    latest, done = weights, weights.training["iterations"]
    try:
        with tqdm(desc=weights.method.label, initial=done, total=max(iterations, done), mininterval=1) as bar:
            for latest, tally in descend(weights, iterations, spread):
                note = f"cost {tally.cost:.1f} s, touched {tally.touched:.0%}, infeasible {tally.infeasible:.1%}"
                with interrupts_held():
                    bar.set_postfix_str(note, refresh=False)
                    bar.update()
                    if bar.n % _SAVE_EVERY == 0:
                        latest.save(unfinished)
    finally:
        with interrupts_held():
            latest.save(unfinished)
    return latest


def _method(arguments: Namespace) -> Method:
    if arguments.mission:
        raise InputError("give a mission to train for, or --robot, not both")
    given = [flag for key, flag in _FOR_A_MISSION.items() if vars(arguments)[key] is not None]
    if given := given + ["--qp"] * (arguments.qp != "exact"):
        raise InputError(f"{given[0]} goes with a mission, not with --robot")
    method = METHODS[arguments.method]
    if not (method.barriers and method.trained):
        raise InputError(f"--robot trains feasibn, bn-varp or bn-fixedp, not {method.name}")
    return method


def _robot(name: str) -> Mission:
    """A preset is taken as the launch file takes it."""
    if not os.path.isfile(name) and name.lower() in PRESETS:
        return load_mission(assumed_site("", name), site_allowed=True)
    if not (os.path.exists(name) or Path(name).suffix or os.path.isfile(BUNDLED / f"{name}.yaml")):
        raise InputError(f"no such mission, and {unknown('preset', name, PRESETS)}")
    site = load_mission(name, site_allowed=True)
    if not isinstance(site.model, Unicycle):
        raise InputError(f"{name}: --robot trains for a unicycle. A {site.model.name} runs any mission with no weights")
    return site


def _holds_verified_weights(path: Path) -> bool:
    """A file of any other kind is refused."""
    try:
        return bool(path.is_file() and path.stat().st_size and RobotWeights.load(path).verified)
    except InputError:
        raise InputError(f"{path}: exists and is not a weights file; give another name") from None


def _resumed(path: Path, fresh: RobotWeights) -> RobotWeights:
    saved = RobotWeights.load(path)
    if (saved.served, saved.method, saved.training["seed"]) != (fresh.served, fresh.method, fresh.training["seed"]):
        raise InputError(
            f"{path}: holds unfinished training for another robot, method or seed; remove it to begin anew"
        )
    print(f"Resuming from {path}, after {saved.training['iterations']} iterations.", file=sys.stderr)
    return saved
