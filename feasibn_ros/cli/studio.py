"""`feasibn studio`"""

import json
import os
import secrets
import socket
import sys
import threading
import webbrowser
from argparse import Namespace
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, NoReturn

import uvicorn

from feasibn_ros.errors import FeasibnError, InputError
from feasibn_ros.studio.server import application
from feasibn_ros.studio.site_file import SiteFile
from feasibn_ros.studio.workbench import Workbench

if TYPE_CHECKING:
    from feasibn_ros.studio.watch import Watch


def run(arguments: Namespace) -> NoReturn:
    file, token = SiteFile.open(arguments.site), secrets.token_urlsafe(24)
    is_a_demo = file.site.is_rehearsed_as_a_shift and not os.path.exists(arguments.site)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        listener = stack.enter_context(_listener(arguments.host, arguments.port))
        watch = _watch(stack, arguments.namespace) if arguments.ros else None
        workbench = Workbench(file, watch, "watch" if watch else "rehearse" if is_a_demo else "draw")
        _announce(arguments, f"http://{_url_host(arguments.host)}:{listener.getsockname()[1]}/?token={token}")
        app = application(workbench, token, arguments.host)
        uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="off", ws="none")).run([listener])
    if kept := file.keep_unsaved():
        print(f"The edits that were not saved are in {kept}", file=sys.stderr)
    raise SystemExit(0)  # Its one answer, the address, is out already.


def _listener(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"cannot listen on {host}, port {port}: {error.strerror}") from None


def _watch(stack: ExitStack, namespace: str) -> "Watch":
    from feasibn_ros.nodes import messages

    if not messages.optional("feasibn_msgs.action.RunOrder"):
        raise FeasibnError("feasibn_msgs is not built; docs/deployment.md says how")
    from feasibn_ros.nodes.remote import RemoteRobots
    from feasibn_ros.studio.watch import Watch

    return Watch(stack.enter_context(RemoteRobots.opened(namespace)))


def _url_host(host: str) -> str:
    return "127.0.0.1" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host


def _announce(arguments: Namespace, address: str) -> None:
    print(json.dumps({"address": address}) if arguments.json else address, flush=True)
    print("Open that address. Whoever has it can edit the site and command the robots. Ctrl-C ends.", file=sys.stderr)
    if not arguments.no_browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
