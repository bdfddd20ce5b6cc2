"""The desk page in Chromium, against the running service."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from app.sheets.templates import template
from tests.service.bodies import own_market, path_of
from tests.service.stack import Stack

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--no-proxy-server"]

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture
def page(browser):
    """It fails the test on an uncaught error, or a request to another host."""
    with browser.new_context(viewport={"width": 1400, "height": 900}) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", faults.append)
        page.on("request", lambda request: "//127.0.0.1:" in request.url or faults.append(request.url))
        yield page
    assert faults == []


def panel(page, title):
    return page.get_by_role("region", name=title, exact=True)


def stored(client, **changes):
    market = own_market(**changes)
    assert client.put(f"/v1/markets/{path_of(market)}", json=market).is_success
    return market


def test_from_an_upload_to_a_price(page, service):
    page.goto(f"{service.url}/#upload")
    page.get_by_label("Index", exact=True).fill("page")
    file = {"name": "quotes.csv", "mimeType": "text/csv", "buffer": template("quotes.csv")[0]}
    page.get_by_label("Files of quotes").set_input_files(file)
    expect(page.get_by_text("Ready to store")).to_be_visible()
    page.get_by_role("button", name="Store").click()
    expect(panel(page, "Quote check")).to_contain_text("Free of arbitrage")

    page.keyboard.press("2")
    for model in ("gaussian_copula", "base_correlation"):
        page.get_by_label("Model", exact=True).select_option(model)
        page.get_by_label("Store as").press("Enter")
        expect(panel(page, "Model against market")).to_contain_text(model)
    expect(panel(page, "Base correlation skew").locator("svg polyline")).to_have_count(1)

    page.get_by_role("link", name="Price").click()
    detach = page.get_by_label("Detach %")
    detach.fill("2")
    detach.press("Enter")
    expect(detach).to_have_accessible_description(re.compile("above attach_pct"))
    detach.fill("6")
    detach.press("Enter")
    expect(panel(page, "Price")).to_contain_text("6.250%")  # the file's own quote
    expect(panel(page, "Price")).to_contain_text("618,056")  # 625,000 less 25 days' accrued coupon
    expect(panel(page, "Risk")).to_contain_text("CS01")
    expect(panel(page, "Range across models").locator("tbody tr")).to_have_count(2)
    detach.fill("7")
    expect(panel(page, "Price")).not_to_contain_text("6.250%")


def test_an_ambiguous_file_is_asked_about_at_the_field_that_settles_it(page, service):
    page.goto(f"{service.url}/#upload")
    text = template("quotes.csv")[0].replace(b"2026-01-15", b"01/02/2026")
    page.get_by_label("Files of quotes").set_input_files({"name": "q.csv", "mimeType": "text/csv", "buffer": text})
    dates = page.get_by_label("Dates", exact=True)
    expect(dates).to_have_accessible_description(re.compile("B4"))
    dates.select_option("day_first")
    expect(panel(page, "example S1 2026-02-01")).to_contain_text("Ready to store")


def test_a_calibration_shows_progress_and_can_be_cancelled(page, service):
    market = stored(service.client)
    page.goto(f"{service.url}/#fit?market={path_of(market)}")
    page.get_by_label("Model", exact=True).select_option("structural_jump")
    page.get_by_role("button", name="Calibrate").click()
    calibration = panel(page, "Calibrate")
    expect(calibration.get_by_role("status")).to_contain_text("%")
    calibration.get_by_role("button", name="Cancel").click()
    expect(calibration.get_by_role("alert")).to_contain_text("cancelled")
    assert service.client.get("/v1/parameter-sets", params={"index": market["index"]}).json()["total"] == 0


def test_conflicting_quotes_are_named_and_users_text_stays_text(page, service):
    markup, quotes = "<img src=x onerror=alert(1)><b>bold</b>", own_market()["tranche_quotes"][:5]
    quotes[3]["spread_bp"] = 30
    page.goto(f"{service.url}/#market?market={path_of(stored(service.client, source=markup, tranche_quotes=quotes))}")
    expect(page.get_by_role("table", name="Quotes in conflict")).to_contain_text("9–12%")
    expect(panel(page, "Market")).to_contain_text(markup)
    expect(page.locator("main img, main b")).to_have_count(0)


@pytest.mark.parametrize("view", ["market", "fit", "price", "upload", "schedules"])
def test_every_view_fits_a_phone(page, service, view):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{service.url}/#{view}?market=itraxx-europe/6/2007-01-30")
    expect(page.locator(".panel").first).to_be_visible()
    expect(page.locator("[aria-busy]")).to_have_count(0)
    expect(page.get_by_role("alert")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_page_asks_for_a_key_where_one_is_needed(page, service, tmp_path):
    secret = "r" * 24
    with Stack(tmp_path, "api", api_keys=f"screen:read:{secret}", data_dir=service.settings["data_dir"]) as keyed:
        page.goto(f"{keyed.url}/#market?market=itraxx-europe/6/2007-01-30")
        page.get_by_label("API key").fill(secret)
        page.keyboard.press("Enter")
        expect(panel(page, "Quotes")).to_contain_text("12–22%")
