"""The report in a real browser: Chromium from the PATH, driven by Playwright."""

import os
import shutil

import pytest

from labmeas.report import write_report
from labmeas.results import Flag, Limit
from tests.bench.wired import in_ci
from tests.report import samples

A4_TEXT_WIDTH_PX = 688  # 182 mm
TEXT = "<script>alert(1)</script><img src=x>" + "W" * 90
OUTCOMES = [(20.0, {"status": "bound"}), (24.0, {}), (28.0, {"status": "invalid"})]
REPORTS = {
    "sweep": samples.KINDS["sweep"],
    "dynamic range": samples.KINDS["dynamic range"],
    "widest table": lambda: [
        samples.judged(
            [samples.imd(x, lo_hz=1.93e9, output_frequency_hz=70e6, **y) for x, y in OUTCOMES],
            {"imd_dbc": Limit(max=-30)},
        )
    ],
    "corners": lambda: [samples.corners()],
    "lot": samples.lot,
    "long names": lambda: [samples.hostile(TEXT), samples.table_in_dbfs()],
}


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome", "chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=[in_ci] * (x in ("corners", "lot"))) for x in REPORTS]
)
@pytest.mark.sampled
def test_the_report_opens_offline_and_fits_laptop_phone_and_paper(browser, kind, tmp_path):
    address = write_report(REPORTS[kind](), tmp_path / "report.html").as_uri()
    page = browser.new_page()
    complaints, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: complaints.append(what))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)

    for media, width in (("screen", 1280), ("screen", 360), ("print", A4_TEXT_WIDTH_PX)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= width, media
        assert page.locator("#verdict .verdict").is_visible()
    assert page.pdf(format="A4").startswith(b"%PDF")

    drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert drawn and all(drawn)
    assert page.evaluate("document.scripts.length") == 0
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert complaints == []


def test_the_flags_of_an_unreached_level_are_in_view_on_a_laptop(browser, tmp_path):
    unreached = {"status": "invalid", "flags": (Flag("level-not-reached", "Saturated."),)}
    results = [samples.imd(24.0), samples.imd(36.0, **unreached)]
    run = samples.judged(results, {"imd_dbc": Limit(max=-30)})
    page = browser.new_page(viewport={"width": 1280, "height": 740})
    page.goto(write_report([run], tmp_path / "report.html").as_uri())
    assert page.locator("#results .scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
