"""The pages in headless Chromium: the one on PATH, or the one that CHROMIUM names."""

import io
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from bids_lhmrpf.analysis.context import Background
from bids_lhmrpf.analysis.partition_labels import PALETTE
from bids_lhmrpf.report.group import render_group
from bids_lhmrpf.report.participant import render_participant
from bids_lhmrpf.spaces.surface.mesh import Mesh
from bids_lhmrpf.spaces.surface.vertices import SurfaceSpace
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace
from tests.support import images
from tests.support.pages import HOSTILE, channels
from tests.support.stored import AFFINE, SHAPE, make_analysis, make_group, two_patches, with_held_out_runs

pytestmark = pytest.mark.browser

FLAGS = "gpu quic background-networking component-update sync"
FIRST_ALONE = channels(PALETTE[0])[:3]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "Install Chromium, or give its path in CHROMIUM."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[f"--disable-{name}" for name in FLAGS.split()])


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page. The test fails if that logs an error, opens a dialog, or asks for any other file."""
    path, faults = tmp_path / "report.html", []
    context = browser.new_context(viewport={"width": 1280, "height": 900}, offline=True)
    page = context.new_page()
    page.on("request", lambda request: request.url.startswith(("data:", path.as_uri())) or faults.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(str(fault)))

    def open_page(html):
        path.write_text(html, "utf-8")
        page.goto(path.as_uri())
        return settled(page)

    yield open_page
    context.close()
    assert not faults


def settled(page):
    for viewer in page.locator(".viewer").all():
        viewer.and_(page.locator('[aria-busy="false"]')).wait_for()
    return page


def reads(page, part, words):
    from playwright.sync_api import expect

    expect(page.locator(f".readout .{part}").first).to_have_text(words)


def click(picture, across, down):
    box = picture.bounding_box()
    picture.click(position={"x": across * box["width"], "y": down * box["height"]})


def on_screen(picture, across, down):
    shot = np.asarray(Image.open(io.BytesIO(picture.screenshot())))
    return shot[int(down * shot.shape[0]), int(across * shot.shape[1]), :3].tolist()


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)], ids=["flipped", "flipped and permuted"])
def test_left_is_on_the_left_in_the_figure_and_in_the_viewer(show, order):
    blocks, anatomy = np.zeros((*SHAPE, 4), np.int8), np.full(SHAPE, 80, np.uint8)
    blocks[8:11, 5:8, 4:7, 0], anatomy[6:] = 1, 240  # stored from right to left, so both lie on the left
    affine = np.diag([-1, 1, 1, 1]) @ AFFINE
    space = VolumeSpace.from_affine(np.take(SHAPE, order), affine[:, [*order, 3]])
    background = Background(anatomy, affine, "anatomy")
    analysis = make_analysis(space, blocks.transpose(*order, 3).reshape(-1, 4), background=background)
    page = show(render_participant([analysis], 0))
    for panel in (page.locator(".preference-map .panel").first, page.locator('[data-axis="z"]')):
        assert panel.locator(".sides b").all_inner_texts() == ["L", "R"]
        picture = panel.locator(".picture")
        assert on_screen(picture, 1.3 / 12, 2.3 / 10) == FIRST_ALONE
        assert on_screen(picture, 10.7 / 12, 2.3 / 10) != FIRST_ALONE
        assert on_screen(picture, 0.4, 0.8)[0] > on_screen(picture, 0.7, 0.8)[0] + 50


def test_clicks_and_keys_move_the_cursor_and_read_the_values(show):
    page = show(render_participant([two_patches()], 0))
    reads(page, "partition", "face > house = cat = chair")
    page.get_by_label("Axial slice").fill("5")
    click(page.locator('[data-axis="z"] .picture'), 9.5 / 12, 8.5 / 10)
    reads(page, "place", "7, -7, 3 mm · brain")
    reads(page, "partition", "house > face = cat = chair")
    reads(page, "effects", "face0.51house≥1.5cat0.51chair0.51")
    page.get_by_label("Axial slice").press("ArrowRight")
    reads(page, "place", "7, -7, 5 mm · brain")
    reads(page, "partition", "face = house = cat = chair")
    reads(page, "preference", "no response found")


def test_links_open_their_map_where_it_has_something_to_show(show):
    page = show(render_participant([two_patches()], 0))
    page.get_by_title("house > cat", exact=True).click()
    reads(page, "value", "house > cat")
    reads(page, "partition", "house > face = cat = chair")
    for cell in ("face > house", "house > face"):
        page.get_by_title(cell, exact=True).click()
        reads(page, "value", cell)
    page.get_by_role("link", name="-9, 1, 1 mm").first.click()
    reads(page, "place", "-9, 1, 1 mm · brain")
    page.get_by_title("house > face = cat = chair").click()
    reads(page, "partition", "house > face = cat = chair")


def test_the_controls_change_what_is_drawn(show):
    page = show(render_participant([two_patches()], 0))
    picture = page.locator('[data-axis="z"] .picture')

    def coloured():
        settled(page)
        return [np.ptp(on_screen(picture, across / 12, 2.3 / 10)) > 40 for across in (1.3, 6.3)]

    page.get_by_role("combobox").select_option("uniqueness-0")
    assert coloured() == [True, False]
    page.get_by_role("checkbox").uncheck()
    assert coloured() == [True, True]
    page.locator('[name="threshold"]').fill("30")
    assert coloured() == [True, False]
    page.get_by_label("Opacity").fill("0")
    assert coloured() == [False, False]


def test_a_click_on_a_surface_reads_its_vertex(show):
    space = SurfaceSpace([Mesh(hemi, *images.flat_mesh(8, step=2.0)) for hemi in "LR"], np.ones(128, bool))
    blocks = np.repeat([[1, 0, 0, 0], [0, 0, 1, 1]], 64, axis=0)
    page = show(render_participant([make_analysis(space, blocks)], 0))
    for across, partition in ((0.75, "cat = chair > face = house"), (0.25, "face > house = cat = chair")):
        click(page.locator(".viewer .picture"), across, 0.5)
        reads(page, "partition", partition)
    assert np.allclose(on_screen(page.locator(".preference-map .picture"), 0.25, 0.5), FIRST_ALONE, atol=3)


def test_user_text_is_shown_as_it_was_typed(show):
    page = show(render_participant([two_patches(HOSTILE, warnings=HOSTILE)], 0))
    reads(page, "partition", f"{HOSTILE[0]} > {' = '.join(HOSTILE[1:])}")
    assert page.locator(".warnings li").all_inner_texts() == list(HOSTILE)
    assert f"Uniqueness: {HOSTILE[1]}" in page.locator("option").all_text_contents()
    assert page.locator('img:not([src^="data:"])').count() == 0


def test_each_task_has_a_viewer_of_its_own(show):
    first = two_patches()
    second = replace(two_patches("ab"), entities=first.entities | {"task": "other"})
    page = show(render_participant([first, second], 0))
    assert page.locator(".readout .partition").all_inner_texts() == ["face > house = cat = chair", "a > b"]


def test_the_group_page_reads_out_the_prevalence(show):
    reads(show(render_group([make_group(two_patches(), [1, 1, 1], fitted=True)], 0)), "value", "0.75")


@pytest.mark.parametrize("levels", [2, 8, 16])
def test_the_preference_map_and_every_check_are_on_the_first_screen(show, levels):
    analysis = with_held_out_runs(two_patches([f"condition_{index}" for index in range(levels)]))
    page = show(render_participant([analysis], 0))
    assert "Replication" in page.locator(".checks").inner_text()
    picture, checks = (page.locator(name).bounding_box() for name in (".preference-map", ".checks"))
    assert picture["y"] < checks["y"] < 900 - checks["height"]


@pytest.mark.parametrize("width", [1280, 700, 420])
@pytest.mark.parametrize("levels", [2, 16])
def test_nothing_spills_out_of_the_window(show, width, levels):
    analysis = two_patches([f"a_rather_long_name_{index}" for index in range(levels)], methods=["independent"])
    page = show(render_participant([analysis], 0))
    page.set_viewport_size({"width": width, "height": 900})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
