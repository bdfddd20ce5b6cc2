"""Markets for tests and benchmarks."""

import numpy as np

from pricing_core import Market
from tests.support.cases import outside


def made_up_names(count=20, seed=0, *, unequal=True, **fields):
    """A made-up pool of names with upward-sloping curves and, if `unequal`, different weights and recoveries."""
    rng = np.random.default_rng(seed)
    names = []
    for k in range(count):
        level = float(rng.lognormal(np.log(70), 0.6))
        name = {"name": f"N{k}", "recovery": 0.4, "sector": f"S{k % 3}"}
        name["spreads_bp"] = {"3Y": 0.7 * level, "5Y": level, "7Y": 1.15 * level, "10Y": 1.25 * level}
        if unequal:
            name |= {"weight": float(rng.choice([1, 1, 2])), "recovery": float(rng.choice([0.25, 0.4, 0.4, 0.55]))}
        names.append(name)
    return Market.model_validate({"date": "2024-05-15", "discount": {"rate": 0.03}, "pool": {"names": names}} | fields)


def changed(market, **fields):
    """`market` with some fields replaced, validated anew."""
    return Market.model_validate(market.model_dump(mode="json", exclude_none=True) | fields)


def cdx_ig_43(**fields):
    """CDX IG 43 on 2025-02-10, from the Open Source Risk Engine's example data."""
    data = outside("ore_cdx_ig43_2025-02-10.json")
    names = [
        {
            "name": row["id"],
            "weight": row["weight"],
            "recovery": row["recovery"],
            "spreads_bp": {tenor: 1e4 * spread for tenor, spread in row["spreads"].items()},
        }
        for row in data["constituents"]
    ]
    market = {
        "date": data["asof"],
        "discount": {"ois_rates": data["short_ois"] | data["sofr_swaps"]},
        "pool": {"names": names},
        "index_quotes": [{"maturity": t, "spread_bp": 1e4 * s} for t, s in data["index_spreads"].items()],
    }
    return Market.model_validate(market | fields)


def every_form(**fields):
    """A small, wide, made-up market whose names and index are quoted in every form."""
    names = [
        {"spreads_bp": {"1Y": 90, "3Y": 130, "5Y": 170, "7Y": 190}},
        {"quoted_spreads_bp": {"1Y": 150, "3Y": 200, "5Y": 250}, "running_bp": 100},
        {"upfronts_pct": {"1Y": 4.5, "3Y": 15.0, "5Y": 23.5, "7Y": 28.0}, "running_bp": 500, "recovery": 0.25},
        {"prices_pct": {"3Y": 107.0, "5Y": 108.5}, "running_bp": 500},
        {"spreads_bp": {"5Y": 320}},
        {"spreads_bp": {"3Y": 60, "5Y": 85}},
        {"quoted_spreads_bp": {"3Y": 500, "5Y": 560}, "running_bp": 500},
    ]
    market = {
        "date": "2026-02-18",
        "discount": {"ois_rates": {"1Y": 0.035, "3Y": 0.034, "7Y": 0.037}},
        "pool": {"names": [{"name": f"N{k}", "recovery": 0.4} | name for k, name in enumerate(names)]},
        "index_quotes": [
            {"maturity": "3Y", "spread_bp": 330},
            {"maturity": "5Y", "quoted_spread_bp": 380, "running_bp": 500},
            {"maturity": "7Y", "price_pct": 105.2, "running_bp": 500},
        ],
        "tranche_quotes": [{"maturity": "5Y", "attach_pct": 0, "detach_pct": 15, "upfront_pct": 45, "running_bp": 500}],
    }
    return Market.model_validate(market | fields)
