"""`feasibn compare`"""

from argparse import Namespace

from feasibn_ros.cli.arguments import mission_to_train
from feasibn_ros.cli.result import Result, columns
from feasibn_ros.evaluation.comparison import by_method, table
from feasibn_ros.evaluation.report import comparison_page
from feasibn_ros.evaluation.workers import Workers
from feasibn_ros.files import check_writable, write_atomically
from feasibn_ros.learning.compare import compare


def run(arguments: Namespace) -> Result:
    mission = mission_to_train(arguments)
    if arguments.report:
        check_writable(arguments.report, (".html", ".htm"))
    cluster = Workers(cluster=arguments.cluster, imports=arguments.imports) if arguments.cluster else None
    methods = list(dict.fromkeys(arguments.methods))
    entries = compare(mission, methods, arguments.seeds, arguments.jobs or None, arguments.stop_check, cluster)
    lines = columns(table(entries))
    if arguments.report:
        write_atomically(arguments.report, comparison_page(entries))
        lines.append(f"Wrote {arguments.report}")
    # A baseline that fails is a finding, not a failure of the comparison.
    met = any(all(entry.nominal.success.all() for entry in seeds) for seeds in by_method(entries).values())
    return Result(met, {"mission": mission.name, "results": [entry.numbers for entry in entries]}, lines)
