"""The report in a real browser: Chromium from the PATH, driven by Playwright."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from lanolem.report.holdout import hold_out
from lanolem.report.page import write_report

# Without these, Chromium makes connections of its own.
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def report(awkward_pond, tmp_path_factory):
    estimator, data = awkward_pond
    path = tmp_path_factory.mktemp("page") / "report.html"
    write_report(path, estimator, data, hold_out(estimator, data))
    return path


@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_is_whole_and_silent(browser, report, awkward_pond, width):
    page = browser.new_page(viewport={"width": width, "height": 800})
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "requestfailed", "dialog"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.goto(report.as_uri())

    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert page.locator("script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 11 and all(widths)
    for link in page.locator("nav a").all():
        assert page.locator(link.get_attribute("href")).is_visible()

    estimator, data = awkward_pond
    equations = page.get_by_role("group", name="Equations").inner_text()
    assert all(name in equations for name in data.X)
    assert equations.count("±") == len(estimator.summary())
    assert data.path.name in page.locator("h1").inner_text()
    assert "persistence" in page.locator("#test").inner_text()
