"""The report in headless Chromium, opened as a file."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from satarc import convert
from tests.pipeline.commands.report.pages import report

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
MARKUP = "<img src=x onerror=\"document.title='ran'\"><script>&amp;{{ 6 * 7 }}.toy"


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        refuse = pytest.fail if os.environ.get("CI") else pytest.skip
        refuse("the report's browser tests need chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET.split(), "--disable-sync"])


@pytest.fixture
def page(browser, toy, archive, out):
    toy.write(archive / "picture.toy", ["2021-04-07T03"], "image")
    for name in (MARKUP, "evil\u202egnp.toy", os.fsdecode(b"caf\xe9.toy"), "long" * 60):
        toy.write(archive / name, ["2021"], "refused")
    convert(archive, out)
    report(out)
    with browser.new_context(offline=True) as context:
        yield context.new_page()


def test_page_shows_its_pictures_with_no_other_file_and_no_complaint(page, out):
    requests, complaints, url = [], [], (out / "report/index.html").as_uri()
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(url)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 500)") == [True, True]
    assert ([request for request in requests if not request.startswith("data:")], complaints) == ([url], [])
    assert page.evaluate("[...document.links].filter(link => !document.querySelector(link.hash)).length") == 0


def test_gaps_open_on_a_click_and_a_phone_needs_no_sideways_scrolling(page, out):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto((out / "report/index.html").as_uri())
    gap = page.get_by_text("2021-04-03 00:00 to 2021-04-05 00:00")
    assert not gap.is_visible()
    page.locator("summary", has_text="1 gap").click()
    assert gap.is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_names_of_sources_are_shown_as_text(page, out):
    page.goto((out / "report/index.html").as_uri())
    names = page.evaluate("[...document.querySelectorAll('#failed th')].map(cell => cell.firstChild.textContent)")
    assert sorted(names) == [MARKUP, r"caf\xe9.toy", r"evil\u202egnp.toy", "long" * 60]
    assert (page.title(), page.locator("script, #failed img").count()) == ("out · satarc report", 0)
