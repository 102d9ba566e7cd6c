"""What the studio refuses, on a server of the test's own."""

import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from browser import studio

from support import UNICYCLE, circle

ADD = {"verb": "add", "kind": "place", "at": [1, 1]}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("outside") / "site").mkdir()
    (folder.parent / "secret.yaml").write_text("secret")
    (folder / "other.yaml").write_text("someone's")
    (folder / "link.yaml").symlink_to(folder.parent / "secret.yaml")
    (folder / "site.yaml").write_text(json.dumps({"robot": UNICYCLE, "regions": {"a": circle(2, 0, 0.3)}}))
    with studio(folder, "site.yaml") as server:
        address = urlsplit(server.address)
        token = address.query.removeprefix("token=")

        def request(path, body=None, **headers):
            connection = HTTPConnection(address.hostname, address.port)
            data = body if isinstance(body, str | None) else json.dumps(body)
            connection.request("GET" if body is None else "POST", path.replace("TOKEN", token), data, headers)
            response = connection.getresponse()
            return response.status, response.read().decode()

        request.folder, request.host = folder, address.netloc
        yield request


def regions(served):
    return [it["name"] for it in json.loads(served("/TOKEN/api/site", {})[1])["regions"]]


def test_it_listens_on_loopback_and_serves_its_own_page(served):
    assert served.host.startswith("127.0.0.1:")
    assert served("/?token=TOKEN")[0] == served("/TOKEN/main.js")[0] == 200
    assert served("/TOKEN/api/site", {}, Origin=f"http://{served.host}")[0] == 200


@pytest.mark.parametrize(
    ("path", "headers"),
    [
        ("/api/edit", {}),
        ("/wrong/api/edit", {}),
        ("/%C3%A9/api/edit", {}),
        ("/api/edit?token=TOKEN", {}),
        ("/TOKEN/api/edit", {"Origin": "http://elsewhere.example"}),
        ("/TOKEN/api/edit", {"Origin": "http://127.0.0.1:1"}),
        ("/TOKEN/api/edit", {"Origin": "null"}),
        ("/TOKEN/api/edit", {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}),
    ],
)
def test_a_missing_token_a_foreign_origin_or_a_foreign_host_changes_nothing(served, path, headers):
    assert served(path, ADD, **headers)[0] == 403
    assert served("/")[0] == served("/?token=")[0] == 403
    assert regions(served) == ["a"]


@pytest.mark.parametrize(
    "name", ["../secret.yaml", "../new.yaml", "link.yaml", "other.yaml", "run.sh", "a/b.yaml", "."]
)
def test_it_writes_no_file_but_the_sites(served, name):
    before = {it: it.read_text() for it in served.folder.parent.rglob("*.*")}
    assert served("/TOKEN/api/save", {"name": name, "overwrite": True})[0] == 400
    assert {it: it.read_text() for it in served.folder.parent.rglob("*.*")} == before


@pytest.mark.parametrize("path", ["../server.py", "%2e%2e/server.py", "map.png?name=../secret.yaml", "site.yaml"])
def test_it_serves_no_file_but_the_pages(served, path):
    assert served(f"/TOKEN/{path}")[0] in (400, 404)


@pytest.mark.parametrize(
    ("body", "says"),
    [
        ("{", "must be JSON"),
        ("[" * 5000, "must be JSON"),
        (" " * 70_000, "limited to"),
        ([], "key: value"),
        (ADD | {"at": ["NaN", 1]}, "at"),
        ({"verb": "rename", "name": "a", "to": "<b>x</b>"}, "cannot be a name"),
        ({"verb": "rename", "name": "a", "to": "not"}, "formula language"),
        ({"verb": "reshape", "name": "a", "bounds": [1, 1, 0, 0]}, "radius"),
        ({"verb": "set_order", "name": "x", "order": {"visit": "b", "within": 5}}, "unknown region"),
    ],
    ids=range(9),
)
def test_a_bad_request_is_named_and_changes_nothing(served, body, says):
    status, answer = served("/TOKEN/api/edit", body)
    assert (status, regions(served)) == (400, ["a"])
    assert says in json.loads(answer)["error"]
