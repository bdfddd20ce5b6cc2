"""Files to fill in. They describe one market of the index `example`, so importing them replaces nothing real."""

from typing import Literal

from pricing_core.sheets.writer import XLSX, Rows, as_csv, as_workbook

TemplateName = Literal["quotes.csv", "constituents.csv", "rates.csv", "market.xlsx", "options.csv", "book.csv"]

_KEY: Rows = [("Index", "example"), ("Series", 1), ("Date", "2026-01-15")]
_SECTORS = ("Autos", "Consumer", "Energy", "Financials", "Telecoms")
_MARKET = ("quotes", "constituents", "rates")


def _constituent(number: int) -> tuple[object, ...]:
    level = 0.4 + 1.2 * number / 125
    spreads = (round(level * mean, 1) for mean in (36, 55, 73))
    return f"Name {number:03}", _SECTORS[number % 5], "40%", 100, *spreads


_SHEETS: dict[str, Rows] = {
    "quotes": [
        ("Made-up quotes: replace them with yours. A catalogued index needs no pool size nor recovery nor coupons",),
        *_KEY,
        ("Pool size", 125),
        ("Recovery", "40%"),
        ("Rate", "2.5%"),
        (),
        ("Tenor", "Tranche", "Upfront (%)", "Quoted spread (bp)", "Running (bp)", "Bid-ask", "Delta"),
        ("3Y", "Index", None, 36, 100, 1, None),
        ("5Y", "Index", None, 55, 100, 0.5, None),
        ("5Y", "0-3%", 33.5, None, 100, 0.5, 7.8),
        ("5Y", "3-6%", 6.25, None, 100, 0.25, 4.2),
        ("5Y", "6-12%", None, 105, None, 4, 2.1),
        ("5Y", "12-100%", None, 19.5, None, 1, 0.58),
    ],
    "constituents": [
        ("Made-up names and spreads: replace them with yours. Write points upfront as 28.5 pts",),
        *_KEY,
        (),
        (
            "Name",
            "Sector",
            "Recovery",
            "Running (bp)",
            *(f"{tenor} quoted spread (bp)" for tenor in ("3Y", "5Y", "7Y")),
        ),
        *map(_constituent, range(1, 126)),
    ],
    "rates": [
        ("Made-up rates: replace them with yours",),
        *_KEY,
        (),
        ("Tenor", "OIS rate (%)"),
        *zip(("6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y"), (2.05, 2.1, 2.2, 2.3, 2.45, 2.6, 2.8), strict=True),
    ],
    "options": [
        ("Made-up volatilities of options on the index: replace them with yours",),
        *_KEY,
        (),
        ("Expiry", "Maturity", "Strike (bp)", "Volatility (%)"),
        *(
            (expiry, "5Y", strike, level + skew)
            for expiry, level in (("2026-03-18", 42), ("2026-06-17", 45))
            for strike, skew in ((50, -3), (55, 0), (65, 6), (80, 13))
        ),
    ],
    "book": [
        ("Made-up trades: replace them with yours",),
        (),
        (
            *("Id", "Index", "Series", "Type", "Tranche", "Name", "Maturity", "Side", "Notional", "Running (bp)"),
            *("Trade date", "Traded upfront (%)", "Expiry", "Right", "Strike", "Volatility", "Tags"),
        ),
        *(
            (f"T{number}", *terms, *[None] * (15 - len(terms)), tags)
            for number, (*terms, tags) in enumerate(
                (
                    (
                        "iTraxx Main",
                        44,
                        "tranche",
                        "0-3%",
                        None,
                        "2030-12-20",
                        "sell protection",
                        "10m",
                        100,
                        "2026-01-15",
                        27.5,
                        "correlation",
                    ),
                    (
                        "iTraxx Main",
                        44,
                        "index",
                        None,
                        None,
                        "2030-12-20",
                        "buy protection",
                        "74m",
                        100,
                        "2026-01-15",
                        -2.1,
                        "correlation; hedge",
                    ),
                    ("CDX IG", 45, "tranche", "3-7%", None, "2030-12-20", "buy protection", "25m", "standard", "flow"),
                    ("CDX HY", 45, "cds", None, "Firm 100", "2030-12-20", "buy protection", "5m", 500, "flow"),
                    (
                        "CDX IG",
                        45,
                        "index option",
                        None,
                        None,
                        "2030-12-20",
                        "long",
                        "100m",
                        *[None] * 3,
                        "2026-06-17",
                        "payer",
                        "60bp",
                        "48%",
                        "hedge",
                    ),
                ),
                start=1,
            )
        ),
    ],
}


def template(name: TemplateName) -> tuple[bytes, str]:
    """A template's content and media type."""
    if name == "market.xlsx":
        return as_workbook({title.capitalize(): _SHEETS[title] for title in _MARKET}), XLSX
    return as_csv(_SHEETS[name.removesuffix(".csv")]), "text/csv"
