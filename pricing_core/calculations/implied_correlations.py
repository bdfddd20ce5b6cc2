"""The correlations and jump sizes that each tranche quote implies on its own."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing_core.calculations.arguments import MarketLike, as_state
from pricing_core.errors import MissingData, PricingError
from pricing_core.models.base_correlation.bootstrap import SCAN, bootstrap
from pricing_core.models.base_correlation.equation import QuoteEquation, equations
from pricing_core.models.fitted import validated
from pricing_core.models.gaussian_copula.pool import CopulaSettings
from pricing_core.models.hazard_jump.implied import ImpliedJumps, implied_jump_seconds, implied_jump_sizes
from pricing_core.models.warrant import Warrant
from pricing_core.numerics.roots import all_roots
from pricing_core.reports import Report
from pricing_core.run import Run
from pricing_core.values import Frozen


class ImpliedQuote(Frozen):
    """What one tranche quote implies. Wherever it implies nothing, or more than one thing, `notes` says so."""

    maturity: str
    """The quote's tenor or maturity date."""
    attach_pct: float
    """The quote's attachment, in percent of the original pool."""
    detach_pct: float
    """The quote's detachment, in percent of the original pool."""
    base_correlation: float | None = None
    """The correlation of the base tranche from 0% to `detach_pct`."""
    compound_correlations: tuple[float, ...]
    """Every single correlation from 0 to 1 at which the Gaussian copula reprices the quote, ascending."""
    jump_sizes: tuple[float, ...]
    """Every size at which `hazard_jump`, with equal jumps and no drift, reprices the quote, ascending."""
    notes: tuple[str, ...] = ()
    """Why a figure is missing, or has more than one value."""


class ImpliedReport(Report):
    """What each of a market's tranche quotes implies."""

    route = "implied-correlations"

    results: tuple[ImpliedQuote, ...]
    """In the order of the market's tranche quotes."""


class ImpliedCorrelations:
    """The `Calculation` behind `implied_correlations`."""

    def __init__(self, market: MarketLike, copula: CopulaSettings | Mapping[str, Any] | None = None) -> None:
        self._market = as_state(market)
        settings = copula if isinstance(copula, CopulaSettings) else validated(CopulaSettings, copula or {}, "copula")
        self._quotes = self._market.tranche_quotes
        if not self._quotes:
            raise MissingData("the market has no tranche quotes to imply correlations from", "/market/tranche_quotes")
        self._equations = equations(self._market, self._quotes, settings)

    @property
    def seconds(self) -> float:
        return sum(100 * equation.seconds() for equation in self._equations) + implied_jump_seconds(self._market)

    def run(self, run: Run | None = None) -> ImpliedReport:
        run = run or Run()
        steps = {step.quote: step for step in bootstrap(self._market, self._equations, run.part(0, 0.2))}
        jumps, results = self._jumps(run.part(0.2, 0.5)), []
        for done, equation in enumerate(self._equations):
            run.report(0.5 + 0.5 * done / len(self._equations))
            step, (compound, compound_note) = steps[equation.quote], _compound(equation)
            notes = (step.note, step.failure and step.failure.message, compound_note, jumps[done].note)
            results.append(
                ImpliedQuote(
                    **equation.quote.model_dump(include={"maturity", "attach_pct", "detach_pct"}),
                    base_correlation=step.correlation,
                    compound_correlations=compound,
                    jump_sizes=jumps[done].jump_sizes,
                    notes=tuple(note for note in notes if note),
                )
            )
        return Warrant(self._market, None).signed(ImpliedReport(results=tuple(results)))

    def _jumps(self, run: Run) -> list[ImpliedJumps]:
        try:
            return implied_jump_sizes(self._market, run)
        except PricingError as refusal:
            return [ImpliedJumps(jump_sizes=(), note=f"no jump sizes: {refusal.message}")] * len(self._quotes)


def implied_correlations(market: MarketLike, copula: CopulaSettings | Mapping[str, Any] | None = None) -> ImpliedReport:
    """Base correlations, compound correlations and jump sizes for each of a market's tranche quotes.

    Args:
        market: With tranche quotes, and index quotes or names with spreads.
        copula: The Gaussian copula's settings, such as `{"stochastic_recovery": True}`.

    Returns:
        A result for each quote, with notes on whatever it does not imply.

    >>> from pricing_core import samples
    >>> equity = implied_correlations(samples.load("itraxx-europe-s1-2004-08-04")).results[0]
    >>> round(equity.base_correlation, 2), len(equity.compound_correlations)
    (0.23, 1)
    """
    return ImpliedCorrelations(market, copula).run()


def _compound(equation: QuoteEquation) -> tuple[tuple[float, ...], str | None]:
    """The roots, and a note unless there is exactly one."""
    error = functools.cache(lambda correlation: equation.error(equation.compound(correlation)))
    values, tranche = np.array([error(correlation) for correlation in SCAN.tolist()]), equation.label
    if np.ptp(values) < 1e-6:
        return (), f"{tranche} has no compound correlation: its value is the same at every correlation"
    found = all_roots(error, SCAN, values)
    if not found.roots:
        return (), f"no compound correlation reprices {tranche}: {equation.out_of_reach(found)}"
    return found.roots, None if len(found.roots) == 1 else f"{len(found.roots)} compound correlations reprice {tranche}"
