"""The option price cases, and markets with option quotes."""

import json

from pricing_core import IndexOption, Market
from tests.support.cases import DATA, outside

OURS = sorted(path.stem for path in (DATA / "options").glob("*.json"))
THEIRS = [
    "cdx-na-hy-s21-2014-02-13",
    "cdx-na-hy-s36-2021-04-22",
    "cdx-na-ig-s36-2021-04-22",
    "itraxx-crossover-s20-2014-02-06",
]
PAYER, RECEIVER = "buy_protection", "sell_protection"
NEAR, FAR, MATURITY = "2027-01-20", "2027-06-16", "2031-12-20"
SMILES = {NEAR: {45: 0.38, 55: 0.42, 70: 0.52, 90: 0.63}, FAR: {45: 0.37, 55: 0.40, 70: 0.47, 90: 0.55}}
"""Made up."""


def option_case(name):
    if name in OURS:
        return json.loads((DATA / "options" / f"{name}.json").read_text())
    return outside(f"options/{name}.json")


def flat_market(spread_bp=55, **fields):
    """A made-up index of 125 equal names."""
    quotes = [{"maturity": MATURITY, "spread_bp": spread_bp}]
    body = {"date": "2026-10-15", "discount": {"rate": 0.035}, "pool": {"size": 125, "recovery": 0.4}}
    return Market.model_validate(body | {"index_quotes": quotes} | fields)


def quotes_of(smiles, strike="strike_bp", **fields):
    return [
        {"expiry": expiry, strike: float(level), "volatility": volatility, **fields}
        for expiry, smile in smiles.items()
        for level, volatility in smile.items()
    ]


def option(**terms):
    strike = {} if "strike_price_pct" in terms else {"strike_bp": 60}
    return IndexOption(**{"expiry": NEAR, "maturity": MATURITY, "right": PAYER, "running_bp": 100} | strike | terms)
