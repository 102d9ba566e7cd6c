"""The studio beside a real controller node."""

import json

import pytest

pytest.importorskip("feasibn_msgs.action._run_order", reason="feasibn_msgs is not built")

from browser import press, studio

from feasibn_msgs.msg import Orders
from feasibn_ros.nodes.messages import LATCHED

from bench import Base
from support import UNICYCLE, circle

pytestmark = pytest.mark.ros


def test_the_page_sends_pauses_and_resumes_and_closing_it_changes_nothing(bench, page):
    site = {"robot": UNICYCLE, "regions": {"far": circle(400, 0, 0.3)}, "orders": {"trek": "F[0,3h] far"}}
    (path := bench.folder / "site.yaml").write_text(json.dumps(site | {"disturbance": {"delay": 0.1}}))
    base = Base(bench, (0, 0, 0))
    bench.listen(Orders, "orders", LATCHED)
    controller = bench.launch("controller", mission=path, global_frame="")

    def until_shown(locator):
        """The page runs in real time, and the robot in the bench's."""
        bench.until(lambda: locator.count(), patience=float("inf"))

    with studio(bench.folder, path, "--ros", "--namespace", bench.namespace) as server:
        page.goto(server.address)
        until_shown(page.get_by_label(f"Pause {bench.namespace}"))
        assert page.locator("#badge").inner_text() == "LIVE: REAL ROBOTS"
        page.get_by_label("Name or formula").fill("trek")
        press(page, "Send")
        until_shown(page.locator(".card", has_text="accepted"))
        bench.until(lambda: base.velocity[0] > 0.5)

        press(page, f"Pause {bench.namespace}")
        until_shown(page.get_by_label(f"Resume {bench.namespace}"))
        bench.until(lambda: not base.velocity.any())
        stood = base.pose.copy()
        bench.run_for(2)
        assert base.pose == pytest.approx(stood, abs=0.01)

        press(page, f"Resume {bench.namespace}")
        until_shown(page.get_by_label(f"Pause {bench.namespace}"))
        page.locator(".card", has_text="no word for").wait_for()  # The bench stands still, so the robot is silent.
        assert "done in" not in page.locator(".card", has_text="when last heard").inner_text()
        page.goto("about:blank")
    bench.run_for(4)
    assert base.velocity[0] > 0.5
    assert [it.state for it in bench.heard["orders"][-1].orders] == ["accepted"]
    assert not controller.supervisor.is_paused
