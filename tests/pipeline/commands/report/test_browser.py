"""The report in headless Chromium, opened as a file."""

import os
import shutil
from dataclasses import replace

import pytest
from playwright.sync_api import expect, sync_playwright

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
def page(browser, toy, archive, out, monkeypatch):
    products = [replace(product, title=f"</script>{MARKUP}\u2028") for product in toy.ToyReader.products]
    monkeypatch.setattr(toy.ToyReader, "products", tuple(products))
    toy.write(archive / "picture.toy", ["2021-04-02T05", "2021-04-07T03", "2021-04-07T04", "2021-04-07T05"], "image")
    for name in (MARKUP, "evil\u202egnp.toy", os.fsdecode(b"caf\xe9.toy"), "long" * 60):
        toy.write(archive / name, ["2021"], "refused")
    convert(archive, out, workers=1)
    report(out)
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto((out / "report/index.html").as_uri() + "#toy-image_unknown")
        yield page


def shows(page, moment):
    expect(page.locator("#moment")).to_have_text(f"2021-04-{moment}:00:00", timeout=30_000)


def test_page_loads_only_its_own_files_and_no_picture_of_another_day(page, out):
    requests, complaints = [], []
    shows(page, "07 05")
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.reload()
    shows(page, "07 05")
    widths = page.evaluate(
        "Promise.all([...document.images].map(image => image.decode().then(() => image.naturalWidth)))"
    )
    assert (widths, complaints) == ([760] * 3, [])
    assert all(request.startswith(("data:", (out / "report/index.").as_uri())) for request in requests)
    assert {request.split("/")[-2] for request in requests if request.endswith(".webp")} == {"2021-04-07"}
    assert page.evaluate("[...document.links].filter(link => !document.querySelector(link.hash)).length") == 0


def test_reader_steps_through_scenes_days_and_products_and_plays_a_loop(page):
    shows(page, "07 05")
    for key, moment in [
        ("ArrowLeft", "07 04"),
        ("ArrowLeft", "07 03"),
        ("ArrowLeft", "02 05"),
        ("]", "02 00"),
        ("Shift+ArrowRight", "05 12"),
    ]:
        page.keyboard.press(key)
        shows(page, moment)
    page.select_option("#day", "2021-04-01")
    shows(page, "01 01")
    page.reload()
    shows(page, "01 01")
    page.locator("#bands").get_by_text("image").click()
    shows(page, "02 05")
    page.get_by_label("Next scene").click()
    shows(page, "07 03")
    page.clock.install(time=0)
    page.clock.pause_at(1000)
    page.keyboard.press("p")
    for moment in ("07 04", "07 05", "07 03"):
        page.evaluate("document.getElementById('scene').decode()")
        page.clock.run_for(250)
        shows(page, moment)
    page.get_by_role("button", name="Pause").click()
    page.clock.run_for(250)
    shows(page, "07 03")
    line = page.locator("#coverage-toy-table_unknown svg")
    line.click(position={"x": 5, "y": 5})
    shows(page, "01 01")


def test_page_that_was_sent_alone_has_the_latest_pictures_and_says_what_it_lacks(page, out, tmp_path):
    page.goto(shutil.copy(out / "report/index.html", tmp_path / "mailed.html").as_uri())
    expect(page.get_by_text("Browsing needs the folder index.quicklooks")).to_be_visible(timeout=30_000)
    for product in ("toy-table", "toy-image"):
        page.locator(".card select").select_option(product)
        assert page.locator("figure:visible").get_attribute("id") == f"{product}_unknown"


def test_gaps_open_on_a_click_and_a_phone_needs_no_sideways_scrolling(page):
    page.set_viewport_size({"width": 375, "height": 700})
    shows(page, "07 05")
    gap = page.get_by_text("2021-04-03 00:00 to 2021-04-05 00:00")
    assert not gap.is_visible()
    page.locator("#coverage-toy-table_unknown + .gaps summary").click()
    assert gap.is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_names_of_sources_and_titles_of_stores_are_shown_as_text(page):
    shows(page, "07 05")
    assert page.locator("#title").text_content() == f"</script>{MARKUP}\u2028"
    names = page.evaluate("[...document.querySelectorAll('#failed th')].map(cell => cell.firstChild.textContent)")
    assert sorted(names) == [MARKUP, r"caf\xe9.toy", r"evil\u202egnp.toy", "long" * 60]
    assert (page.title(), page.locator("script").count(), page.locator("img").count()) == ("out · satarc report", 1, 3)
