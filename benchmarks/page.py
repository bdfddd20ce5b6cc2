"""The desk page in Chromium, against a service on the same machine: typing over a quote, and a large book."""

import statistics
import tempfile
import time
from collections.abc import Iterator

from playwright.sync_api import Page, sync_playwright

from benchmarks.books import made_up_book
from benchmarks.harness import Figure
from pricing_core import samples
from tests.desk.browser import launch
from tests.service.stack import Stack, eventually

_MARKET = "cdx-na-ig/45/2026-02-18"
_EDITS = 9

# Timed in the browser, from the last key to the frame that shows the new figures.
_TYPE_OVER = """([label, text, withEnter]) => new Promise((resolve) => {
  const input = document.querySelector(`[aria-label="${label}"]`);
  const start = performance.now();
  input.value = text;
  input.dispatchEvent(new Event("input"));
  if (withEnter) input.dispatchEvent(new Event("change"));
  const sheet = input.closest("[aria-busy]");
  const done = () => requestAnimationFrame(() => resolve((performance.now() - start) / 1000));
  new MutationObserver(() => sheet.hasAttribute("aria-busy") || done()).observe(sheet, { attributes: true });
})"""
_CLICK = """(button) => new Promise((resolve) => {
  const start = performance.now();
  button.click();
  requestAnimationFrame(() => setTimeout(() => resolve((performance.now() - start) / 1000)));
})"""


def _settle(page: Page) -> None:
    page.locator(".panel").first.wait_for()
    page.wait_for_selector("[aria-busy]", state="detached", strict=False)
    if refusals := page.get_by_role("alert").all_inner_texts():
        raise RuntimeError(refusals)


def _typing(page: Page, label: str, first: float, *, with_enter: bool) -> float:
    """The median over levels that no cache has seen."""
    times = []
    for edit in range(_EDITS):
        _settle(page)
        page.wait_for_timeout(300)
        times.append(page.evaluate(_TYPE_OVER, [label, f"{first + 0.01 * edit:.2f}", with_enter]))
    _settle(page)
    return float(statistics.median(times))


def _quotes(page: Page, url: str) -> Iterator[Figure]:
    page.goto(f"{url}/#tranches?market={_MARKET}")
    note = f"CDX IG with 125 listed names; the median of {_EDITS}"
    seconds = _typing(page, "5Y 0–3% quote", 29, with_enter=True)
    yield Figure("From Enter on a quote to the repriced table", seconds, target=0.3, note=note)
    seconds = _typing(page, "5Y 0–3% quote", 30, with_enter=False)
    yield Figure("The same from the last key, without Enter", seconds, target=0.3, note="It includes a pause of 120 ms")
    yield Figure("From Enter on the index level", _typing(page, "5Y Index quote", 55, with_enter=True), target=0.3)


def _book(page: Page) -> Iterator[Figure]:
    start = time.perf_counter()
    page.evaluate("location.hash = '#book?book=large'")
    positions = page.get_by_role("table", name="Positions")
    positions.wait_for()
    note = "Four markets, fitted on the spot"
    yield Figure("A book of 1,000 trades on the page: values", time.perf_counter() - start, note=note)
    positions.get_by_role("button", name="CS01").wait_for()
    yield Figure("The same with each trade's risk", time.perf_counter() - start, note="The P&L is computed too")
    _settle(page)
    yield Figure("Sorting its positions", positions.get_by_role("button", name="CS01").evaluate(_CLICK))


def measure() -> Iterator[Figure]:
    book = made_up_book(1_000, [samples.load(name) for name in samples.MADE_UP])
    with (
        tempfile.TemporaryDirectory() as directory,
        Stack(directory, "serve", "--samples") as service,
        sync_playwright() as playwright,
    ):
        service.client.put("/v1/books/large", json=book.model_dump(mode="json", exclude_none=True)).raise_for_status()
        eventually(lambda: service.status("/v1/jobs/sample/result") == 200)
        page = launch(playwright).new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(300_000)
        yield from _quotes(page, service.url)
        yield from _book(page)
