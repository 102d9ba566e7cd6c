"""`feasibn evaluate`"""

from argparse import Namespace

from feasibn_ros.cli.result import Result, columns
from feasibn_ros.control.policy import Policy
from feasibn_ros.evaluation.diagnosis import diagnose
from feasibn_ros.evaluation.outcomes import EVALUATION, describe, evaluate, stream
from feasibn_ros.files import check_writable, write_atomically


def run(arguments: Namespace) -> Result:
    policy = Policy.load(arguments.policy)
    if arguments.report:
        check_writable(arguments.report, (".html", ".htm"))
        from feasibn_ros.evaluation.report import evaluation_page
    outcomes = evaluate(policy.law, policy.weights, arguments.runs, stream(EVALUATION, arguments.seed))
    summary, findings = outcomes.summary(policy.mission), diagnose(policy.mission, outcomes)
    lines = [
        f"{policy.mission.name}: {policy.method.label}, {'verified' if policy.verified else 'UNVERIFIED'} when trained"
    ]
    lines += [*columns(describe(summary)), *findings]
    if arguments.report:
        write_atomically(arguments.report, evaluation_page(policy, outcomes))
        lines.append(f"Wrote {arguments.report}")
    data = summary | {"method": policy.method.name, "verified": policy.verified, "diagnosis": findings}
    return Result(bool(outcomes.success.all()), data, lines)
