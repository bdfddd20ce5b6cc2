"""The desk page in Chromium, against the running service."""

import csv
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from app.sheets.templates import template
from tests.desk.browser import CHROMIUM, launch
from tests.service.bodies import endless_simulation, key_of, own_market, path_of, quick_calibration, sample_market
from tests.service.stack import Stack

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
expect.set_options(timeout=60_000)

OLD_SAMPLE = "itraxx-europe/6/2007-01-30"
NEW_SAMPLE = "cdx-na-ig/45/2026-02-18"
RAW_NAME = re.compile(
    r"\b[A-Za-z]+_[a-z]+\w*|\bARPE\b|\bSSE\b|\.\*\.|/(?:trades|market|model)/\w+|undefined|NaN|\[object"
)
RUN = """CDX IG S44 5Y tranches   11-Jun-25   ref 55
0-3      29.00 / 29.50    7.9x
3-7       5.20 /  5.40    3.9x
7-15        72 /    74    1.6x
15-100    20.5 /  21.5    0.56x"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def page(browser):
    """It fails the test on an uncaught error, or a request to another host."""
    permissions = ["clipboard-read", "clipboard-write"]
    with browser.new_context(viewport={"width": 1400, "height": 900}, permissions=permissions) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(60_000)
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: dialog.accept())
        page.on("request", lambda request: "//127.0.0.1:" in request.url or faults.append(request.url))
        yield page
    assert faults == []


def panel(page, title):
    return page.get_by_role("region", name=title, exact=True)


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def type_in(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def settled(page):
    expect(page.locator(".panel").first).to_be_visible()
    expect(page.locator("[aria-busy]")).to_have_count(0)
    expect(page.get_by_text(re.compile("Working…|Still pricing|Press Enter"))).to_have_count(0)


def copied(page, table):
    """A table's rows, as Excel would get them from the clipboard."""
    button = page.get_by_role("button", name=f"Copy {table}", exact=True)
    page.evaluate("navigator.clipboard.writeText('')")
    button.click()
    expect(button).to_have_text("Copied")
    return list(csv.DictReader(page.evaluate("navigator.clipboard.readText()").splitlines(), delimiter="\t"))


def structure(page):
    expect(page.locator(".structure [aria-busy]")).to_have_count(0)
    return {row["Tranche"]: row for row in copied(page, "Capital structure") if row["Tenor"] != "3Y"}


def paste(page, text):
    page.evaluate("text => navigator.clipboard.writeText(text)", text)
    page.keyboard.press("ControlOrMeta+V")


def stored(client, market=None, **changes):
    market = market or own_market(**changes)
    assert client.put(f"/v1/markets/{path_of(market)}", json=market).is_success
    return market


def series_44(date, index_bp, equity_pct):
    """The made-up CDX IG market with its listed names, on a series that no other test uses."""
    market = sample_market("cdx-na-ig-s45-2026-02-18", series=44, date=date)
    market["index_quotes"] = [{"maturity": "5Y", "spread_bp": index_bp}]
    market["tranche_quotes"] = [quote | {"maturity": "5Y"} for quote in market["tranche_quotes"]]
    market["tranche_quotes"][0]["upfront_pct"] = equity_pct
    return market


def test_a_traders_day(page, service):
    client = service.client
    stored(client, series_44("2025-06-09", 53, 28.2))
    today = stored(client, series_44("2025-06-10", 54, 28.75))
    page.goto(f"{service.url}/#tranches?market={path_of(today)}")
    mark_the_market(page, service, today)
    take_the_next_days_run(page, client)
    price_and_book_a_trade(page)
    review_the_book(page, service)


def mark_the_market(page, service, today):
    expect(panel(page, "Base correlation skew").locator("polyline")).to_have_count(2)
    opening = structure(page)
    equity = service.post("capital-structures", {"market": key_of(today)})["tranches"][0]
    assert [opening["0–3%"][name] for name in ("Quote", "Change", "Coupon bp")] == ["28.750", "0.550", "100"]
    assert float(opening["0–3%"]["Base corr. %"]) == pytest.approx(100 * equity["base_correlation"], abs=0.005)
    assert float(opening["0–3%"]["Delta"]) == pytest.approx(equity["delta"], abs=0.005)

    # Each level moves the tranches from where they were quoted, so the first level brings the first quotes back.
    type_in(page, "5Y Index quote", "56")
    live = structure(page)
    index_move = float(live["Index"]["Upfront %"]) - float(opening["Index"]["Upfront %"])
    assert float(live["0–3%"]["Quote"]) == pytest.approx(28.75 + equity["delta"] * index_move, abs=0.01)
    type_in(page, "5Y Index quote", "54")
    assert structure(page)["0–3%"] == opening["0–3%"]

    type_in(page, "5Y 0–3% quote", "30")
    assert float(structure(page)["0–3%"]["Base corr. %"]) < float(opening["0–3%"]["Base corr. %"]) - 1
    page.reload()
    expect(page.get_by_label("5Y 0–3% quote")).to_have_value("30.000")
    page.get_by_role("link", name="0–3%").click()
    expect(panel(page, "Price")).to_contain_text(re.compile("30.000%.*what-if"))
    assert service.client.get(f"/v1/markets/{path_of(today)}").json()["version"] == 1
    page.keyboard.press("1")
    press(page, "Save")
    expect(page.get_by_text("Version 2 was stored")).to_be_visible()
    assert service.client.get(f"/v1/markets/{path_of(today)}").json()["tranche_quotes"][0]["upfront_pct"] == 30


def take_the_next_days_run(page, client):
    paste(page, RUN)
    expect(panel(page, "CDX.NA.IG S44 · 2025-06-11")).to_contain_text("Changes are since 2025-06-10")
    equity = structure(page)["0–3%"]
    assert [equity[name] for name in ("Quote", "Change", "Dealer's delta")] == ["29.250", "-0.750", "7.90"]
    assert client.get("/v1/markets/cdx-na-ig/44/2025-06-11").status_code == 404
    press(page, "Save")
    expect(page.get_by_label("Market date")).to_have_value("cdx-na-ig/44/2025-06-11")


def price_and_book_a_trade(page):
    page.get_by_role("link", name="3–7%").click()
    page.get_by_label("Side").select_option("sell_protection")
    price = panel(page, "Price")
    # 5.3 points on 10m, less the 84 days of coupon from 20 March to step-in.
    expect(price).to_contain_text(re.compile("Settles2025-06-16You receive506,667 USD"))
    assert [row["Upfront %"] for row in copied(page, "Model and market")] == ["5.300", "5.300", "0.000"]
    hedge = [row for row in copied(page, "Hedge") if row["Protection"]]
    assert [(row["Contract"], row["Protection"]) for row in hedge] == [("3–7%", "Buy")]
    assert float(hedge[0]["Notional"]) == pytest.approx(1e7, rel=1e-3)

    convert = panel(page, "Convert")
    convert.get_by_label("Price").fill("94.5")
    expect(convert.get_by_label("Upfront %")).to_have_value("5.500")
    expect(convert).to_contain_text("526,667")
    spread = convert.get_by_label("Par spread bp")
    spread.fill(spread.input_value())
    expect(convert.get_by_label("Price")).to_have_value(re.compile(r"94\.(499|500|501)"))
    convert.get_by_label("Upfront %").fill("5.5")
    expect(page.get_by_label("Traded upfront %")).to_have_value("5.5000")
    type_in(page, "Book", "traders-day")
    expect(panel(page, "Add to a book")).to_contain_text("Added as T1")

    page.get_by_label("Stochastic recovery").check()
    expect(price).to_contain_text(re.compile("5.300%.*stochastic recovery"))
    page.get_by_label("Stochastic recovery").uncheck()


def review_the_book(page, service):
    book = service.client.get("/v1/books/traders-day").json()
    assert (book["trades"][0]["traded_upfront_pct"], book["trades"][0]["trade_date"]) == (5.5, "2025-06-11")
    older = {"id": "=old", "index": "cdx-na-ig", "series": 44, "type": "index", "maturity": "5Y", "running_bp": 100}
    book["trades"].append(older | {"notional": 2e7, "trade_date": "2025-06-02"})
    assert service.client.put("/v1/books/traders-day", json=book).is_success
    page.keyboard.press("3")
    expect(panel(page, "Value and risk")).to_contain_text("CS01 USD")
    asked = {"book": "traders-day", "date": "2025-06-11"}
    groups = service.post("valuations", asked | {"measures": ["cs01"], "group_by": "series"})["groups"]
    shown = copied(page, "Value and risk by group")[0]
    assert (int(shown["Value"]), int(shown["CS01"])) == (round(groups[0]["pv"]), round(groups[0]["cs01"]))
    with page.expect_download() as download:
        press(page, "Download Positions")
    positions = list(csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines()))
    assert [(row["Id"], row["Notional"]) for row in positions] == [("T1", "10000000"), ("'=old", "20000000")]

    *steps, total = [(row["Cause"], int(row["P&L USD"])) for row in copied(page, "P&L USD")]
    explained = service.post("pnl", {"book": "traders-day", "from": "2025-06-10", "to": "2025-06-11"})["totals"][0]
    assert dict(steps)["New trades"] == round(explained["steps"]["new_trades"]) > 0  # sold at 5.5, and marked at 5.3
    assert sum(amount for _, amount in steps) == pytest.approx(total[1], abs=len(steps))
    press(page, "Names")
    names = [abs(int(row["On default USD"])) for row in copied(page, "Largest names USD")]
    assert len(names) == 125
    assert names == sorted(names, reverse=True)
    press(page, "Scenarios")
    page.get_by_text("Add a scenario").click()
    type_in(page, "Spreads %", "10")
    expect(panel(page, "Reports")).to_contain_text("Yours: spreads +10%")
    scenarios = {row["Scenario"]: row["P&L USD"] for row in copied(page, "Scenarios")}
    assert scenarios["Yours: spreads +10%"] == scenarios["Spreads +10%"] != "0"
    press(page, "Value at risk")
    shown = copied(page, "Value at risk")[0]
    level = service.post("value-at-risk", asked | {"history_from": "2025-06-09"})["totals"][0]["levels"][0]
    assert int(shown["Value at risk"]) == round(level["value_at_risk"])
    expect(panel(page, "Reports").locator(".remarks.warn")).not_to_have_count(0)  # two days are too few


def test_the_first_screen_is_the_newest_markets_capital_structure(page, service):
    page.goto(service.url)
    expect(page.get_by_role("table", name="Capital structure")).to_be_visible()
    newest = service.client.get("/v1/markets", params={"date_from": "2026-02-18", "limit": 1000}).json()["items"]
    assert page.url.endswith(max(market["date"] for market in newest))


@pytest.mark.slow
def test_a_refused_quote_leaves_no_figures_and_cannot_be_saved(page, service):
    market = stored(service.client)
    page.goto(f"{service.url}/#tranches?market={path_of(market)}")
    for text, refusal in (("10,5", "Enter a number"), ("250", "Tranche quote 1")):
        type_in(page, "5Y 0–3% quote", text)
        expect(page.get_by_role("alert")).to_contain_text(refusal)
        assert not any(row["Delta"] for row in copied(page, "Capital structure"))
    expect(page.get_by_role("button", name="Save")).to_be_disabled()

    type_in(page, "5Y 0–3% quote", "11")
    stored(service.client, market | {"source": "A colleague's correction"})
    press(page, "Save")
    expect(page.get_by_role("alert")).to_contain_text("after this what-if began")
    press(page, "Discard")
    expect(page.get_by_label("5Y 0–3% quote")).to_have_value("10.250")


@pytest.mark.slow
def test_an_open_question_about_a_run_is_asked_beside_it(page, service):
    page.goto(f"{service.url}/#tranches?market={NEW_SAMPLE}")
    settled(page)
    paste(page, "0-3 29/29.5\n3-7 5.1/5.3")
    expect(page.get_by_label("Maturity")).to_have_accessible_description(re.compile("no maturity"))
    type_in(page, "Maturity", "5Y")
    expect(page.get_by_label("5Y 0–3% quote")).to_have_value("29.250")
    expect(page.get_by_label("5Y 7–15% quote")).to_have_value("71.48")


def test_from_an_upload_to_a_price_and_a_smile(page, service):
    page.goto(f"{service.url}/#upload")
    page.get_by_label("Index", exact=True).fill("page")
    names = ("quotes.csv", "options.csv")
    files = [{"name": name, "mimeType": "text/csv", "buffer": template(name)[0]} for name in names]
    page.get_by_label("Files of quotes").set_input_files(files)
    expect(page.get_by_text("Ready to store")).to_be_visible()
    press(page, "Store")
    expect(panel(page, "Quote check")).to_contain_text("Free of arbitrage")

    page.keyboard.press("5")
    page.get_by_label("Model", exact=True).select_option("gaussian_copula")
    page.get_by_label("Store as").press("Enter")
    expect(panel(page, "Model against market")).to_contain_text("Gaussian copula")

    page.keyboard.press("2")
    type_in(page, "Detach %", "2")
    detach = page.get_by_label("Detach %")
    expect(detach).to_have_accessible_description(re.compile("^Detachment .*above attachment"))
    type_in(page, "Detach %", "6")
    expect(panel(page, "Price")).to_contain_text("6.250%")  # the file's own quote
    expect(panel(page, "Price")).to_contain_text("618,056")  # 625,000 less 25 days' accrued coupon
    expect(panel(page, "Risk")).to_contain_text("CS01")
    expect(panel(page, "Range across models").locator("tbody tr")).to_have_count(2)
    detach.fill("7")
    expect(panel(page, "Price")).not_to_contain_text("6.250%")

    page.get_by_label("Product").select_option("index_option")
    expect(panel(page, "Price")).to_contain_text("Volatility42.0%")  # the file's, at the index's own level
    assert [row["Volatility %"] for row in copied(page, "Smile")] == ["39.00", "42.00", "48.00", "55.00"]
    expect(page.get_by_text("Not priced by")).to_have_count(0)

    page.get_by_label("Product").select_option("index")
    convert = panel(page, "Convert")
    convert.get_by_label("Quoted spread bp").fill("100")
    expect(convert.get_by_label("Price")).to_have_value("100.000")  # at the coupon


def test_an_ambiguous_file_is_asked_about_at_the_field_that_settles_it(page, service):
    page.goto(f"{service.url}/#upload")
    text = template("quotes.csv")[0].replace(b"2026-01-15", b"01/02/2026")
    page.get_by_label("Files of quotes").set_input_files({"name": "q.csv", "mimeType": "text/csv", "buffer": text})
    dates = page.get_by_label("Dates", exact=True)
    expect(dates).to_have_accessible_description(re.compile("B4"))
    dates.select_option("day_first")
    expect(panel(page, "example S1 2026-02-01")).to_contain_text("Ready to store")


@pytest.mark.parametrize("model", [pytest.param("base_correlation", marks=pytest.mark.slow), "stored:hazard_jump"])
def test_the_trade_and_the_model_survive_other_views_and_a_reload(page, service, model):
    page.goto(f"{service.url}/#price?market={OLD_SAMPLE}")
    page.get_by_label("Model", exact=True).select_option(model)
    type_in(page, "Detach %", "8")
    settled(page)
    price = panel(page, "Price").inner_text()
    page.keyboard.press("4")  # straight after pricing, it is a command and not a digit of the ticket
    expect(panel(page, "Quotes")).to_be_visible()
    for arrive in (page.get_by_role("link", name="Ticket").click, page.reload):
        arrive()
        expect(page.get_by_label("Detach %")).to_have_value("8")
        expect(page.get_by_label("Model", exact=True)).to_have_value(model)
        expect(panel(page, "Price")).to_have_text(price, use_inner_text=True)


@pytest.mark.slow
def test_a_model_that_a_market_lacks_is_refused_and_not_replaced(page, service):
    page.goto(f"{service.url}/#price?market={NEW_SAMPLE}&set=no-such-fit")
    expect(page.get_by_label("Model", exact=True)).to_have_accessible_description(re.compile("not fitted"))
    expect(panel(page, "Price")).not_to_contain_text("Upfront")


def test_the_equity_tranche_is_shown_as_it_is_quoted_and_in_the_desks_words(page, service):
    page.goto(f"{service.url}/#tranches?market={OLD_SAMPLE}")
    page.get_by_role("link", name="0–3%").first.click()
    expect(panel(page, "Price")).to_contain_text("Upfront10.250%+ 500 bp running")
    expect(panel(page, "Price")).to_contain_text("quoted 10.25% + 500 bp")
    expect(panel(page, "Risk")).to_contain_text("Correlation")
    assert RAW_NAME.findall(page.locator("main").inner_text()) == []


def test_the_history_opens_on_a_parameter_that_moves_and_an_option_lists_no_refusals(page, service):
    first = own_market()
    first["tranche_quotes"] = first["tranche_quotes"][:2]
    second = sample_market("itraxx-europe-s6-2007-02-22", index=first["index"])
    second["tranche_quotes"] = second["tranche_quotes"][:2]
    service.post("calibrations", {"market": first, "model": {"type": "base_correlation"}})
    for model in ("base_correlation", "gaussian_copula"):
        service.post("calibrations", {"market": second, "model": {"type": model}})
    page.goto(f"{service.url}/#fit?market={path_of(second)}&set=base_correlation")
    expect(page.get_by_label("Parameter", exact=True)).to_have_value("5Y 0–3% correlation")
    assert RAW_NAME.findall(page.locator("main").inner_text()) == []

    service.post("calibrations", quick_calibration(key_of(second)))
    page.goto(f"{service.url}/#price?market={path_of(second)}&type=tranche_option&model=stored:hazard_jump")
    expect(panel(page, "Price")).to_contain_text("Premium")
    settled(page)
    expect(page.get_by_text("Not priced by")).to_have_count(0)


def test_a_calibration_keeps_its_progress_and_cancel_across_a_reload(page, service):
    market = stored(service.client)
    page.goto(f"{service.url}/#fit?market={path_of(market)}")
    page.get_by_label("Model", exact=True).select_option("structural_jump")
    press(page, "Calibrate")
    calibration = panel(page, "Calibrate")
    expect(calibration.get_by_role("status")).to_contain_text("%")
    page.reload()
    press(calibration, "Cancel")
    expect(calibration.get_by_role("alert")).to_contain_text("cancelled")
    assert service.client.get("/v1/parameter-sets", params={"index": market["index"]}).json()["total"] == 0


@pytest.mark.slow
def test_jobs_are_listed_and_cancelled(page, service):
    page.goto(f"{service.url}/#jobs")
    job = service.submit("prices", endless_simulation())
    try:
        row = panel(page, "In progress").get_by_role("row").filter(has_text="Price").first
        expect(row).to_contain_text(re.compile(r"running.*\d+%"))
        page.reload()
        press(row, "Cancel")
        expect(panel(page, "In progress")).not_to_contain_text("Price")
        assert service.job(job)["status"] == "cancelled"
    finally:
        service.client.post(f"/v1/jobs/{job}/cancel")


@pytest.mark.slow
def test_a_schedule_is_made_paused_and_resumed(page, service):
    market = stored(service.client)
    name, path = market["index"], f"/v1/schedules/{market['index']}"
    page.goto(f"{service.url}/#schedules?market={path_of(market)}")
    page.get_by_label("At", exact=True).fill("7:05")
    type_in(page, "Name", name)
    expect(panel(page, name)).to_contain_text("Weekdays at 07:05")
    for action, offered, enabled in (("Pause", "Resume", False), ("Resume", "Pause", True)):
        press(panel(page, name), action)
        expect(panel(page, name).get_by_role("button", name=offered)).to_be_visible()
        schedule = service.client.get(path).json()
        assert (schedule["index"], schedule["cron"], schedule["enabled"]) == (name, "5 7 * * mon-fri", enabled)
    press(panel(page, name), "Delete")
    expect(panel(page, name)).to_have_count(0)


@pytest.mark.slow
def test_a_market_is_withdrawn_and_restored(page, service):
    market = stored(service.client, tranche_quotes=[])
    page.goto(f"{service.url}/#market?market={path_of(market)}")
    press(page, "Withdraw")
    row = panel(page, "Withdrawn markets").get_by_role("row").filter(has_text=market["index"])
    expect(row).to_be_visible()
    assert service.status(f"/v1/markets/{path_of(market)}") == 404
    press(row, "Restore")
    expect(page.get_by_label("Market date")).to_have_value(path_of(market))


def test_conflicting_quotes_are_named_and_users_text_stays_text(page, service):
    markup, quotes = "<img src=x onerror=alert(1)><b>bold</b>", own_market()["tranche_quotes"][:5]
    quotes[3]["spread_bp"] = 30
    page.goto(f"{service.url}/#market?market={path_of(stored(service.client, source=markup, tranche_quotes=quotes))}")
    expect(page.get_by_role("table", name="Quotes in conflict")).to_contain_text("9–12%")
    expect(panel(page, "Quote check")).to_contain_text("The arbitrage goes if")
    expect(panel(page, "Market")).to_contain_text(markup)
    expect(page.locator("main img, main b")).to_have_count(0)


@pytest.mark.parametrize("view", ["tranches", "price", "book", "market", "fit", "upload", "jobs", "schedules"])
def test_every_view_fits_a_phone_in_the_desks_words(page, service, view):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{service.url}/#{view}?market={OLD_SAMPLE if view == 'fit' else NEW_SAMPLE}&book=sample")
    settled(page)
    expect(page.get_by_role("alert")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    heights = page.locator("td, li").evaluate_all("all => all.map((each) => each.offsetHeight)")
    if view not in ("jobs", "schedules"):  # those show what other tests have named and broken
        assert max(heights, default=0) < 150  # eight lines
        assert RAW_NAME.findall(page.locator("main").inner_text()) == []


def test_the_page_asks_for_a_key_where_one_is_needed(page, service, tmp_path):
    secret = "r" * 24
    with Stack(tmp_path, "api", api_keys=f"screen:read:{secret}", data_dir=service.settings["data_dir"]) as keyed:
        page.goto(f"{keyed.url}/#market?market={OLD_SAMPLE}")
        type_in(page, "API key", secret)
        expect(panel(page, "Quotes")).to_contain_text("12–22%")
