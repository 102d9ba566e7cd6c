import base64
import csv

import pytest
import yaml

from support import HOLONOMIC, feasibn

NAME = "</script><img src=x onerror=alert(1)> $x^$"


def download(page, name):
    return base64.b64decode(page.locator(f'a[download="{name}"]').get_attribute("href").partition(",")[2])


@pytest.mark.parametrize("command", ["evaluate", "compare"])
def test_the_page_works_offline_and_names_stay_text(tmp_path, page, command):
    (tmp_path / "m.yaml").write_text(
        yaml.dump(HOLONOMIC | {"name": NAME, "training": {"iterations": 2, "verify_runs": 20}})
    )
    if command == "evaluate":
        feasibn("train", "m.yaml", cwd=tmp_path)
        feasibn("evaluate", "m.npz", "--runs", 10, "--report", "report.html", cwd=tmp_path)
    else:
        result = feasibn(
            "compare", "m.yaml", "--seeds", 2, "--jobs", 2, "--report", "report.html", "--json", cwd=tmp_path
        )
        assert len({(it["method"], it["seed"]) for it in result.json["results"]}) == 10
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("h1").inner_text().startswith(NAME)
    assert page.locator("#verdict").inner_text().startswith("Met")
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 500)")

    first = page.evaluate("stage.toDataURL()")
    page.locator("#time").fill("30")
    assert page.locator("#clock").inner_text() == "3.0 s, ok"
    assert page.evaluate("stage.toDataURL()") != first
    page.locator("#play").click()
    page.wait_for_function("document.getElementById('clock').textContent === '6.0 s, done'")

    assert download(page, "layout.pdf").startswith(b"%PDF")
    assert download(page, "feasibn-barriers.png").startswith(b"\x89PNG")
    rows = list(
        csv.DictReader(download(page, "runs.csv" if command == "evaluate" else "methods.csv").decode().splitlines())
    )
    assert len(rows) == 10
