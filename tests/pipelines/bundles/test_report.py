"""The report in a real browser, as a local file with the network off."""

import io
import re
import shutil
import types
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from dipy_xst.pipelines.bundles import BundleResult
from dipy_xst.report.document import write_report

FLAGS = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
]


@pytest.fixture(scope="module")
def browser(request):
    """The open `page`, with the `errors` and `requests` that it has made."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    report = request.getfixturevalue("finished").folder / "report.html"
    errors, requests = [], []
    with playwright.sync_playwright() as driver:
        program = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        page = program.new_page(offline=True, viewport={"width": 800, "height": 560})
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda sent: requests.append(sent.url))
        page.goto(report.as_uri())
        yield types.SimpleNamespace(page=page, errors=errors, requests=requests)
        program.close()


@pytest.fixture
def viewer(browser):
    """The page with its viewer ready, and with every control put back afterwards."""
    page = browser.page
    page.locator("#viewer").scroll_into_view_if_needed()
    page.wait_for_selector("#viewer[data-state=ready]")
    yield page
    page.get_by_label("Neurological").check()
    page.get_by_label("Movement").check()
    assert browser.errors == []
    assert [url for url in browser.requests if not url.startswith(("data:", "blob:"))] == [page.url]


def halves(page):
    """The pixels in each half of the viewer: of the hand's orange, of red, and of any colour."""
    pixels = imread(io.BytesIO(page.locator("canvas").screenshot()))
    red, green, blue = np.moveaxis(pixels[..., :3], -1, 0)
    masks = {
        "hand": (red > 0.8) & (green > 0.5) & (blue < 0.2),
        "red": (red > 2 * green + 0.05) & (red > 2 * blue),
        "colour": np.ptp(pixels[..., :3], axis=-1) > 0.15,
    }
    return {n: [int(half.sum()) for half in np.array_split(m, 2, axis=1)] for n, m in masks.items()}


def test_the_page_opens_on_the_answer_and_text_stays_text(browser, head, finished):
    page, result = browser.page, BundleResult.load(finished.folder)
    assert page.locator("#scan").text_content() == head.dwi
    assert page.locator("#warnings li").all_text_contents() == result.warnings
    assert "is in the left hemisphere" in page.locator(".lead").text_content()
    table = page.locator("#bundles")
    cells = table.locator("tbody tr").first.locator("th, td").all_text_contents()
    shown = dict(zip(table.locator("thead th").all_text_contents(), cells, strict=True))
    assert (shown["Bundle"], shown["Function"]) == ("Left corticospinal tract", "Movement")
    assert 0 <= result.measures["cst_left_margin_mm"] - float(shown["Margin, mm"]) < 0.1
    assert shown["Grade"] == result.grades["cst", "left", "whole"]
    text = page.locator("body").inner_text()
    assert result.notes[0] in text
    assert text.count("not a medical device") == 1
    assert "an AI model drew" in text
    assert not re.search(
        r"[a-z]_[a-z]+ \d", page.locator(".listed").last.inner_text().split("Software")[0]
    )
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")


def test_a_tract_a_part_and_a_function_can_each_be_hidden(viewer):
    viewer.get_by_label("3D").check()
    left, right = halves(viewer)["hand"]
    assert min(left, right) > 50
    viewer.get_by_label("Left corticospinal tract", exact=True).uncheck()
    assert halves(viewer)["hand"] == pytest.approx([0, right], rel=0.02)
    viewer.get_by_label("Corticospinal tract: Hand").uncheck()
    assert halves(viewer)["hand"] == [0, 0]
    viewer.get_by_label("Corticospinal tract: Hand").check()
    viewer.get_by_label("Movement").uncheck()
    assert halves(viewer)["hand"] == [0, 0]


def test_the_sides_can_be_switched_and_a_map_shown(viewer):
    viewer.get_by_label("Axial").check()
    viewer.get_by_label("Movement").uncheck()
    left, right = halves(viewer)["red"]
    assert left > 50 > right
    viewer.get_by_label("Radiological").check()
    before = halves(viewer)
    assert before["red"] == pytest.approx([right, left], rel=0.1, abs=20)
    viewer.select_option("#probability", label="Right corticospinal tract")
    viewer.wait_for_selector("#viewer[data-map='0-1']")
    gained = np.subtract(halves(viewer)["colour"], before["colour"])
    assert gained[0] > 50 > gained[1]
    viewer.select_option("#probability", label="None")


def test_a_button_goes_to_each_nearest_point(viewer, finished, head):
    viewer.get_by_label("Coronal").check()
    for side in ("right", "left"):
        viewer.get_by_label(f"nearest point: {side} corticospinal").click()
        cursor = np.array(re.findall(r"-?\d+", viewer.locator("#position").text_content()), float)
        estimate = finished.search.measures["cst", side, "whole"].estimate
        half = estimate.margin.figure / 2
        assert np.linalg.norm(cursor - estimate.edge) == pytest.approx(half, abs=1)
        outside = np.linalg.norm(cursor - head.to_scan(head.lesion_centre)) - head.lesion_radius
        assert outside == pytest.approx(half, abs=2)


def test_the_populations_zone_is_named_and_can_be_hidden(browser, search, tmp_path):
    (bundle,) = search.bundles
    bundle = replace(
        bundle, parts=bundle.parts | {"leg": replace(bundle.parts["leg"], expected="strip")}
    )
    tracts = [replace(tract, bundle=bundle, support={"leg": 0.0}) for tract in search.tracts]
    write_report(tmp_path / "report.html", replace(search, bundles=[bundle], tracts=tracts))
    page = browser.page.context.browser.new_page(
        offline=True, viewport={"width": 800, "height": 560}
    )
    page.goto((tmp_path / "report.html").as_uri())
    assert "Leg was not measured in this patient" in page.locator("#bundles").inner_text()
    page.locator("#viewer").scroll_into_view_if_needed()
    page.wait_for_selector("#viewer[data-state=ready]", timeout=120_000)
    page.get_by_label("Axial").check()
    page.get_by_label("Movement").uncheck()
    assert halves(page)["colour"][1] > 50
    page.get_by_label("Leg in the population").uncheck()
    assert halves(page)["colour"][1] < 10
    page.close()


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_answer_prints_on_one_sheet_and_the_viewer_on_none(browser, paper):
    page = browser.page
    page.emulate_media(media="print")
    shown = [page.locator(part).is_visible() for part in ("#status", "#answer", "#viewer")]
    rest = page.add_style_tag(content="body > :not(#answer) { display: none !important; }")
    sheets = re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))
    rest.evaluate("(tag) => tag.remove()")
    page.emulate_media(media="screen")
    assert shown == [True, True, False]
    assert len(sheets) == 1
