"""`feasibn evaluate`"""

from argparse import Namespace

from feasibn_ros.cli import shifts
from feasibn_ros.cli.result import Result, columns
from feasibn_ros.errors import ImpossibleMission, InputError
from feasibn_ros.evaluation import outcomes
from feasibn_ros.evaluation.diagnosis import diagnose
from feasibn_ros.evaluation.outcomes import EVALUATION, Outcomes, describe, stream
from feasibn_ros.evaluation.rehearsals import rehearse_many
from feasibn_ros.evaluation.workers import Workers
from feasibn_ros.executive.subject import Subject
from feasibn_ros.files import check_writable, write_atomically
from feasibn_ros.simulation.floor import longest_shift

_BATCH_RUNS, _SINGLE_RUNS = 1000, 100
_MOST_TICKS = 100_000  # A run is judged whole, between its ticks too.


def run(arguments: Namespace) -> Result:
    subject = Subject.load(arguments.policy, arguments.weights)
    mission, policy = subject.mission, subject.policy
    ticks = longest_shift(mission).ticks if mission.is_rehearsed_as_a_shift else mission.ticks
    if ticks > _MOST_TICKS:
        raise InputError(f"{ticks} ticks are more than the limit of {_MOST_TICKS} that can be evaluated")
    if arguments.report:
        check_writable(arguments.report, (".html", ".htm"))
        from feasibn_ros.evaluation.rehearsal_report import rehearsal_page
        from feasibn_ros.evaluation.report import evaluation_page
    workers, causes = Workers(arguments.jobs, arguments.cluster, arguments.imports), list[str]()
    if mission.is_rehearsed_as_a_shift and not policy:
        return shifts.evaluate(subject, arguments, workers)
    in_batches = policy and not (mission.robot.laser or mission.rehearsal)
    runs = arguments.runs or (_BATCH_RUNS if in_batches else _SINGLE_RUNS)
    if policy and in_batches:
        draws = outcomes.batches(policy.law, runs, stream(EVALUATION, arguments.seed))
        calls = [(policy.law, policy.weights, it) for it in draws]
        results = Outcomes.joined(workers.until_interrupted(outcomes.judge, calls, "batches"))
    else:
        if not policy:
            subject.controller().reset(mission.middle)  # An impossible mission is refused once, and at once.
        results, causes = rehearse_many(subject, runs, arguments.seed, workers)
        if results.refused.all():
            raise ImpossibleMission(causes[0])
    summary, findings, made = results.summary(mission), diagnose(mission, results), len(results.success)
    if causes and not results.success.all():
        findings += filter(None, [causes[results.worst]])
    if made < runs:
        findings.append(f"Interrupted after {made} of {runs} runs.")
    how = (
        f"{policy.method.label}, {'verified' if policy.verified else 'UNVERIFIED'} when trained"
        if policy
        else "planned at each start"
    )
    lines = [f"{mission.name}: {how}", *columns(describe(summary)), *findings]
    if arguments.report:
        page = (
            evaluation_page(policy, results)
            if policy and in_batches
            else rehearsal_page(subject, results, arguments.seed)
        )
        write_atomically(arguments.report, page)
        lines.append(f"Wrote {arguments.report}")
    trained = {"method": policy.method.name, "verified": policy.verified} if policy else {}
    return Result(bool(results.success.all()) and made == runs, summary | trained | {"diagnosis": findings}, lines)
