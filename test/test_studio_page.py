"""The studio in a browser, used as a person would."""

import re
import shutil

import numpy as np
import pytest
import yaml
from browser import on_screen, press, studio
from playwright.sync_api import expect

from feasibn_ros.files import BUNDLED

from support import UNICYCLE, box, circle, feasibn, floor_plan

MARKUP = "</script><img src=x onerror=alert(1)>"
RING = [box(-1, 7, -1, -0.8), box(-1, 7, 4.8, 5), box(-1, -0.8, -1, 5), box(6.8, 7, -1, 5), box(1, 5, 0.6, 3.2)]


@pytest.fixture
def ring(tmp_path):
    """A corridor round a block, with the dock at the end of its short side."""
    keys = {"robot": UNICYCLE | {"laser": {"range": 3}}, "regions": {"dock": circle(6, 0, 0.4)}}
    keys |= floor_plan(tmp_path, keys, RING)
    (path := tmp_path / "site.yaml").write_text("# Our ring.\n" + yaml.safe_dump(keys))
    return path


def put(page, tool, x, y, name):
    press(page, tool)
    page.mouse.click(*on_screen(page, x, y))
    expect(page.get_by_label("Name", exact=True)).to_be_focused()
    page.keyboard.type(f"{name}\n")
    expect(page.locator(f"[data-region={name.replace(' ', '_')}].selected")).to_be_visible()


def drag(page, start, end):
    page.mouse.move(*on_screen(page, *start))
    page.mouse.down()
    page.mouse.move(*on_screen(page, *end), steps=3)
    with page.expect_response("**/api/edit"):
        page.mouse.up()


def save(page):
    press(page, "Save")
    expect(page.locator("#save")).to_have_text("Saved")


def test_a_site_is_drawn_on_a_bare_map_and_runs_from_the_command_line(tmp_path, page):
    for name in ("office.yaml", "office.pgm"):
        shutil.copy(BUNDLED / "maps" / name, tmp_path)
    with studio(tmp_path, "office.yaml") as server:
        page.goto(server.address)
        put(page, "Keep-out", 9.5, 6, "wet floor")
        put(page, "Charger", 1, 1, "dock")
        put(page, "Place", 6, 3.5, "desk")
        drag(page, (6, 3.5), (4, 3.5))
        expect(page.locator(".handle")).to_have_attribute("cx", re.compile(r"^4\."))
        drag(page, (4.4, 3.1), (4.5, 3.0))
        put(page, "Place", 6.5, 6, "unwanted")
        press(page, "Undo")
        press(page, "Undo")
        expect(page.locator("[data-region]")).to_have_count(3)
        page.reload()
        press(page, "Write")
        page.mouse.click(*on_screen(page, 4, 3.5))
        expect(page.get_by_text("Within 5 min, be at desk.")).to_be_visible()
        press(page, "Add to the site")
        expect(page.get_by_label("Edit order1")).to_be_visible()
        save(page)
    site = yaml.safe_load((tmp_path / "office_site.yaml").read_text())
    assert site["rules"] == "G not walls and G not wet_floor"
    assert site["battery"]["charger"] == "dock"
    desk = site["regions"]["desk"]
    assert [*desk["center"], desk["radius"]] == pytest.approx([4, 3.5, 0.5], abs=0.04)
    result = feasibn("evaluate", "office_site.yaml", cwd=tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "order1" in result.stdout


def test_the_keyboard_alone_moves_and_deletes_and_a_changed_file_is_not_overwritten_unasked(ring, page):
    with studio(ring.parent, ring) as server:
        page.goto(server.address)
        page.get_by_label("Place dock").focus()
        for key in ("ArrowUp", "ArrowUp", "+"):
            with page.expect_response("**/api/edit"):
                page.keyboard.press(key)
        ring.write_text(theirs := ring.read_text() + "dt: 0.05\n")
        page.keyboard.press("Control+s")
        expect(page.locator("#notice")).to_contain_text("has changed on disk")
        assert ring.read_text() == theirs
        press(page, "Overwrite it")
        expect(page.locator("#save")).to_have_text("Saved")
        assert ring.read_text().startswith("# Our ring.\n")
        assert yaml.safe_load(ring.read_text())["regions"]["dock"] == circle(6, 0.1, 0.45)
        page.get_by_label("Place dock").press("Delete")
        expect(page.locator("[data-region]")).to_have_count(0)
    expect(page.locator("#lost")).to_be_visible()
    assert "dock" not in (ring.parent / "site.unsaved.yaml").read_text()


def test_a_slip_is_marked_and_an_impossible_order_is_mended_from_its_message(ring, page):
    with studio(ring.parent, ring) as server:
        page.goto(server.address)
        press(page, "Write")
        page.get_by_label("Kind").select_option("formula")
        page.get_by_label("Formula").fill("F[0,5] dok")
        expect(page.locator("mark")).to_have_text("dok")
        expect(page.locator(".problem")).to_contain_text("Did you mean 'dock'?")
        page.get_by_label("Formula").fill("F[0,5] dock")
        expect(page.locator(".problem")).to_contain_text("'dock' is too far")
        page.get_by_text("Mend it").click()
        expect(page.get_by_role("cell", name="dock")).to_be_visible()
        expect(page.get_by_label("Formula")).to_have_value("F[0,10] dock")
        page.get_by_label("Name", exact=True).fill(MARKUP)
        press(page, "Add to the site")
        expect(page.locator(".card b")).to_have_text(MARKUP)
        press(page, "Rehearse")
        expect(page.locator(".card b").last).to_have_text(MARKUP)
        assert not page.locator("img").count()


def test_a_way_that_is_blocked_in_a_rehearsal_is_planned_round(ring, page):
    def highest_point_of_the_route():
        points = page.locator(".route").get_attribute("points").replace(",", " ").split()
        return -np.array(points[1::2], dtype=float).min(initial=0)

    with studio(ring.parent, ring) as server:
        page.goto(server.address)
        press(page, "Rehearse")
        press(page, "Play or hold")
        press(page, "Obstacle")
        for count, y in enumerate((-0.45, 0.25), 1):
            page.mouse.click(*on_screen(page, 4.4, y))
            expect(page.locator(".obstacle")).to_have_count(count)
        page.get_by_label("Name or formula").fill("F[0,90] dock")
        press(page, "Send")
        page.get_by_label("Speed").select_option("30")
        press(page, "Play or hold")
        expect(page.locator(".card").last).to_contain_text("✓ met")
        heights = []
        for t in range(2, 16, 2):
            page.get_by_label("Time", exact=True).fill(str(t))
            expect(page.locator("#bottom")).to_contain_text(f"0:{t:02} of")
            heights.append(highest_point_of_the_route())
        assert heights[0] < 0.6
        assert max(heights) > 3.2
        server.terminate()
        expect(page.locator("#lost")).to_be_visible()
