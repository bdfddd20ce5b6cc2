"""The correlations and jump sizes that each tranche quote implies on its own."""

import functools

import numpy as np

from pricing_core.errors import MissingData, PricingError
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.base_correlation.bootstrap import SCAN, QuoteEquation, bootstrap, label
from pricing_core.models.gaussian_copula.pool import CopulaSettings
from pricing_core.models.hazard_jump.implied import ImpliedJumps, implied_jump_seconds, implied_jump_sizes
from pricing_core.numerics.roots import all_roots
from pricing_core.run import Run
from pricing_core.values import Frozen


class ImpliedQuote(Frozen):
    """What one tranche quote implies. Wherever it implies nothing, or more than one thing, `notes` says so."""

    maturity: str
    attach_pct: float
    detach_pct: float
    base_correlation: float | None = None
    """At the detachment."""
    compound_correlations: tuple[float, ...]
    """Every single correlation from 0 to 1 at which the Gaussian copula reprices the quote, ascending."""
    jump_sizes: tuple[float, ...]
    """Every size at which `hazard_jump`, with equal jumps and no drift, reprices the quote, ascending."""
    notes: tuple[str, ...] = ()


class ImpliedReport(Frozen):
    results: tuple[ImpliedQuote, ...]
    """In the order of the market's tranche quotes."""


class ImpliedCorrelations:
    """The `Calculation` behind `implied_correlations`."""

    def __init__(self, market: Market | MarketState, copula: CopulaSettings | None = None) -> None:
        self._market, self._copula = MarketState.of(market), copula or CopulaSettings()
        self._quotes = self._market.inputs.tranche_quotes
        if not self._quotes:
            raise MissingData("the market has no tranche quotes to imply correlations from", "/market/tranche_quotes")
        self._equations = [QuoteEquation(self._market, quote, self._copula) for quote in self._quotes]

    @property
    def seconds(self) -> float:
        return sum(60 * equation.seconds() for equation in self._equations) + implied_jump_seconds(self._market)

    def run(self, run: Run | None = None) -> ImpliedReport:
        run = run or Run()
        steps = {step.quote: step for step in bootstrap(self._market, self._quotes, self._copula, {}, run.part(0, 0.2))}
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
        return ImpliedReport(results=tuple(results))

    def _jumps(self, run: Run) -> list[ImpliedJumps]:
        try:
            return implied_jump_sizes(self._market, run)
        except PricingError as refusal:
            return [ImpliedJumps(jump_sizes=(), note=f"no jump sizes: {refusal.message}")] * len(self._quotes)


def implied_correlations(market: Market, copula: CopulaSettings | None = None) -> ImpliedReport:
    """Base correlations, compound correlations and jump sizes for each of the market's tranche quotes."""
    return ImpliedCorrelations(market, copula).run()


def _compound(equation: QuoteEquation) -> tuple[tuple[float, ...], str | None]:
    """The roots, and a note unless there is exactly one."""
    error = functools.cache(lambda correlation: equation.error(equation.answer(correlation)))
    values, tranche = np.array([error(correlation) for correlation in SCAN.tolist()]), label(equation.quote)
    if np.ptp(values) < 1e-6:
        return (), f"{tranche} has no compound correlation: its value is the same at every correlation"
    found = all_roots(error, SCAN, values)
    if not found.roots:
        return (), f"no compound correlation reprices {tranche}: {equation.out_of_reach(found)}"
    return found.roots, None if len(found.roots) == 1 else f"{len(found.roots)} compound correlations reprice {tranche}"
