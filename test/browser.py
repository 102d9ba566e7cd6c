"""Headless Chromium, and a studio for it to visit."""

import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
LOCAL = ("file:", "data:", "http://127.0.0.1:")
PATIENCE = 120_000  # ms; only a hang takes this long
TO_SCREEN = """([x, y]) => {
    const point = new DOMPoint(x, -y).matrixTransform(document.getElementById("map").getScreenCTM());
    return [point.x, point.y];
}"""


@contextmanager
def chromium_page():
    """It fails on a script's error, a dialog, or a request that would leave the machine."""
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not on the PATH")
    with api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        page.set_default_timeout(PATIENCE)
        api.expect.set_options(timeout=PATIENCE)
        surprises = []
        page.on("pageerror", lambda error: surprises.append(error))
        page.on("dialog", lambda dialog: surprises.append(dialog.message))
        page.on("request", lambda request: request.url.startswith(LOCAL) or surprises.append(request.url))
        yield page
        assert not surprises


@contextmanager
def studio(folder, *arguments):
    """Yields its process, which has the `address`."""
    pytest.importorskip("starlette")
    command = [sys.executable, "-m", "feasibn_ros", "studio", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as process:
        try:
            process.address = process.stdout.readline().strip()
            yield process
        finally:
            process.terminate()


def on_screen(page, x, y):
    return page.evaluate(TO_SCREEN, [x, y])


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
