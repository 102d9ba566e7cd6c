"""The page over HTTP. It can move a robot and write a file, so it answers only its own page, with the token."""

import ipaddress
import json
import secrets
from pathlib import Path

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import FeasibnError, InputError
from feasibn_ros.studio.site_file import ChangedOnDisk
from feasibn_ros.studio.workbench import REQUESTS, Workbench

_PAGE = Path(__file__).parent / "page"
_ASKER = "the page"
_MAX_BODY = 2**16  # bytes
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def application(workbench: Workbench, token: str, host: str) -> Starlette:
    """The page is at /?token=TOKEN, and all that it loads is under /TOKEN/. A cookie would reach other ports."""

    async def guard(request: Request, proceed: RequestResponseEndpoint) -> Response:
        refusal = _refusal(request, token, host)
        response = PlainTextResponse(refusal, 403) if refusal else await proceed(request)
        response.headers.update(_HEADERS)
        return response

    def page(_: Request) -> Response:
        return HTMLResponse((_PAGE / "index.html").read_text().replace("{token}", token))

    def image(request: Request) -> Response:
        return Response(workbench.image(request.query_params.get("name", "")), media_type="image/png")

    async def answer(request: Request) -> Response:
        method = getattr(workbench, request.url.path.rpartition("/")[2])
        return JSONResponse(await run_in_threadpool(method, await _asked(request)))

    def complain(_: Request, error: Exception) -> Response:
        message = str(error).removeprefix(f"{_ASKER}: ").partition("\n")[0]
        return JSONResponse({"error": message}, 409 if isinstance(error, ChangedOnDisk) else 400)

    routes = [Route(f"/api/{name}", answer, methods=["POST"]) for name in REQUESTS]
    inner = [*routes, Route("/map.png", image), Mount("/", StaticFiles(directory=_PAGE, follow_symlink=True))]
    return Starlette(
        routes=[Route("/", page), Mount(f"/{token}", routes=inner)],
        middleware=[Middleware(BaseHTTPMiddleware, dispatch=guard)],
        exception_handlers={FeasibnError: complain},
    )


def _refusal(request: Request, token: str, host: str) -> str | None:
    named, path = request.headers.get("host", ""), request.scope["path"]
    if not _is_ours(named.rpartition(":")[0].strip("[]") or named, host):
        return "This studio does not answer to that host name."
    if request.headers.get("origin", f"http://{named}") != f"http://{named}":
        return "This studio does not answer other sites."
    given = request.query_params.get("token", "") if path == "/" else path[1:].partition("/")[0]
    if not secrets.compare_digest(given.encode(), token.encode()):
        return "Open the whole address that `feasibn studio` printed, with its token."
    return None


def _is_ours(name: str, host: str) -> bool:
    """Another name may be a stranger's that has been pointed at this machine."""
    if name in (host, "localhost", "127.0.0.1", "::1"):
        return True
    try:
        return ipaddress.ip_address(host).is_unspecified and bool(ipaddress.ip_address(name))
    except ValueError:
        return False


async def _asked(request: Request) -> Field:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MAX_BODY:
            raise InputError(f"a request is limited to {_MAX_BODY} bytes")
    try:
        return Field.of(json.loads(body), _ASKER)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
        raise InputError("a request must be JSON") from None
