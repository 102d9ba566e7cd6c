"""`feasibn evaluate`"""

from argparse import Namespace

from feasibn_ros.cli.result import Result, columns
from feasibn_ros.errors import ImpossibleMission
from feasibn_ros.evaluation import outcomes
from feasibn_ros.evaluation.diagnosis import diagnose
from feasibn_ros.evaluation.outcomes import EVALUATION, Outcomes, describe, stream
from feasibn_ros.evaluation.rehearsals import rehearse_many
from feasibn_ros.evaluation.workers import Workers
from feasibn_ros.executive.subject import Subject
from feasibn_ros.files import check_writable, write_atomically

_BATCH_RUNS, _SINGLE_RUNS = 1000, 100


def run(arguments: Namespace) -> Result:
    subject = Subject.load(arguments.policy, arguments.weights)
    mission, policy = subject.mission, subject.policy
    if arguments.report:
        check_writable(arguments.report, (".html", ".htm"))
        from feasibn_ros.evaluation.rehearsal_report import rehearsal_page
        from feasibn_ros.evaluation.report import evaluation_page
    workers, refusals = Workers(arguments.jobs, arguments.cluster, arguments.imports), list[str]()
    in_batches = policy and not (mission.robot.laser or mission.rehearsal)
    if policy and in_batches:
        draws = outcomes.batches(policy.law, arguments.runs or _BATCH_RUNS, stream(EVALUATION, arguments.seed))
        results = Outcomes.joined(workers(outcomes.judge, [(policy.law, policy.weights, it) for it in draws]))
    else:
        if not policy:
            subject.controller().reset(mission.middle)  # An impossible mission is refused once, and at once.
        results, refusals = rehearse_many(subject, arguments.runs or _SINGLE_RUNS, arguments.seed, workers)
        if results.refused.all():
            raise ImpossibleMission(refusals[0])
    summary, findings = results.summary(mission), diagnose(mission, results) + refusals[:1]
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
    return Result(bool(results.success.all()), summary | trained | {"diagnosis": findings}, lines)
