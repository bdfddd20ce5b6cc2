"""What a fit reports beside its quotes."""

from typing import Any

import numpy as np

from pricing_core.market.state import MarketState
from pricing_core.models.structural_jump.model import StructuralJump
from pricing_core.models.structural_jump.name_fit import NameFit
from pricing_core.run import Run
from pricing_core.values import BP, Array

_MOST_PAIRED_NAMES = 1000  # the matrix of asset correlations grows with the square


def model_details(model: StructuralJump, market: MarketState, run: Run) -> dict[str, Any]:
    """Averages over the pool, the term structure of default correlation, and each listed name's own figures."""
    pool, rates = market.pool, model.local_default_rates(market)
    details: dict[str, Any] = {
        "local_default_rate": float(pool.weights @ rates),
        "short_end_spread_bp": float(pool.losses @ rates) / BP,
    }
    by_name = {"local_default_rate": rates, "short_end_spread_bp": (1 - pool.recoveries) * rates / BP}
    if 1 < pool.size <= _MOST_PAIRED_NAMES:
        by_name["asset_correlation"] = (model.asset_correlations(market).sum(axis=1) - 1) / (pool.size - 1)
        details["asset_correlation"] = float(by_name["asset_correlation"].mean())
    if pool.size > 1 and market.tranche_quotes:
        longest = max(market.legs(quote.maturity).schedule.maturity for quote in market.tranche_quotes)
        years = np.array([year for year in (1.0, 3.0, 5.0, 7.0, 10.0) if year <= max(1, longest + 0.5)])
        distributions = model.loss_distributions(market, years, run)
        details["default_correlations"] = {
            f"{year:g}Y": each.default_correlation for year, each in zip(years, distributions, strict=True)
        }
    if pool.names is not None:
        details["names"] = [
            {"name": label} | {field: float(values[row]) for field, values in by_name.items()}
            for row, label in enumerate(pool.labels)
        ]
    return details


def add_name_errors(details: dict[str, Any], fit: NameFit, terms: list[str], marginals: Array) -> None:
    """Add the errors on the names' own spreads, model less market, to what `model_details` returned."""
    errors = fit.errors(marginals) / BP
    details["name_error_bp"] = mean_size(errors)
    details["name_errors_bp"] = {term: mean_size(column) for term, column in zip(terms, errors.T, strict=True)}
    for entry, row in zip(details["names"], errors.tolist(), strict=True):
        entry["errors_bp"] = {term: error for term, error in zip(terms, row, strict=True) if not np.isnan(error)}


def mean_size(errors: Array) -> float | None:
    """The mean absolute value of what is not NaN."""
    known = errors[~np.isnan(errors)]
    return float(np.abs(known).mean()) if len(known) else None
