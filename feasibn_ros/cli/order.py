"""`feasibn order`"""

import sys
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from feasibn_ros.cli.result import Result, columns, printable
from feasibn_ros.errors import FeasibnError, InputError
from feasibn_ros.nodes import messages


def run(arguments: Namespace) -> Result:
    if (arguments.verb in ("send", "cancel")) != bool(arguments.subject):
        raise InputError("send takes a formula or a site's order, cancel takes a name, and the others take nothing")
    if not messages.optional("feasibn_msgs.action.RunOrder"):
        raise FeasibnError("feasibn_msgs is not built; docs/deployment.md says how")
    from feasibn_ros.nodes.console import Console

    with Console.opened(arguments.namespace) as console:
        if arguments.verb == "send":
            goal = {key: vars(arguments)[key] for key in ("regions", "priority", "name")}
            return _follow(console.send(arguments.fleet, spec=arguments.subject, **goal), arguments.no_wait)
        if arguments.verb == "list":
            return _table(console.orders())
        answer = console.cancel(arguments.subject) if arguments.verb == "cancel" else console.trigger(arguments.verb)
        return Result(answer["success"], answer, [printable(answer["message"])])


def _follow(news: Iterable[dict[str, Any]], until_answered: bool) -> Result:
    shown = None
    for told in news:
        if told["state"] == "accepted" and until_answered:
            break
        if told["state"] in ("pending", "accepted") and shown != (shown := (told["state"], told["next_stop"])):
            print(", ".join(filter(None, [told["state"], *_facts(told)])), file=sys.stderr, flush=True)
    line = ": ".join(filter(None, (told["state"], printable(told["reason"]))))
    return Result(told["state"] in ("met", "accepted"), told, [line])


def _table(listing: dict[str, Any]) -> Result:
    rows = [[printable(it["name"]), str(it["priority"]), it["state"], *_facts(it)] for it in listing["orders"]]
    lines = columns([["order", "priority", "state", "next stop", "done in", "reason"], *rows])
    return Result(True, listing, lines + ["paused"] * listing["paused"])


def _facts(record: dict[str, Any]) -> list[str]:
    is_timed = record["state"] == "accepted" and record["eta"] is not None
    return [record["next_stop"], f"{max(record['eta'], 0):.0f} s" if is_timed else "", printable(record["reason"])]
