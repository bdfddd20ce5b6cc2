"""Trades under several models, beside the bounds that hold under any."""

import math
from collections.abc import Mapping, Sequence

from pricing_core.arbitrage.bands import Bands, free_recoveries
from pricing_core.arbitrage.programme import LossProgramme
from pricing_core.calculations.arguments import MarketLike, ModelLike, TradesLike, as_model, as_state, as_trades
from pricing_core.calculations.pricing import Pricing
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.cautions import Caution, prefixed
from pricing_core.errors import InvalidInput, PricingError
from pricing_core.models.warrant import Warrant
from pricing_core.products.book import Book
from pricing_core.products.catalogue import Index, Tranche
from pricing_core.products.pool_swaps import PoolSwapValuer
from pricing_core.products.results import TradeResult
from pricing_core.reports import Report
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, Frozen

_COMPARED = ("par_spread_bp", "upfront_pct", "pv", "price_bp")


class ModelRange(Frozen):
    """How far one figure differs between models."""

    low: float
    """The lowest value."""
    high: float
    """The highest value."""
    low_model: str
    """The parameter set that gives the lowest."""
    high_model: str
    """The parameter set that gives the highest."""


class Bound(Frozen):
    """The values of one figure that are free of arbitrage against the quotes."""

    low: float
    """The lower bound."""
    high: float | None = None
    """The upper bound. Left out where there is none."""


class TradeComparison(Frozen):
    """One trade under every model."""

    id: str
    """The trade's id, or else its position in the list."""
    prices: dict[str, TradeResult]
    """By the name of the parameter set."""
    refused: dict[str, str] | None = None
    """The sets that cannot price this trade, each with the reason."""
    range: dict[str, ModelRange]
    """Across `prices`, for `par_spread_bp`, `upfront_pct`, `pv` and `price_bp`."""
    bounds: dict[str, Bound] | None = None
    """For a tranche or an index: the `par_spread_bp` and `upfront_pct` that the quotes' bids and asks allow."""


class ComparisonReport(Report):
    """Each trade's prices across models, and its model-free bounds."""

    route = "comparisons"

    results: tuple[TradeComparison, ...]
    """In the order of the trades."""
    paths: int | None = None
    """The number of paths, where a simulation ran."""
    seed: int | None = None
    """The seed of that simulation."""


class Comparison:
    """The `Calculation` behind `compare`. A model that refuses a trade does not stop the others."""

    def __init__(
        self,
        market: MarketLike,
        trades: TradesLike,
        models: Mapping[str, ModelLike],
        simulation: Simulation | None = None,
    ) -> None:
        self._market, trades = as_state(market), as_trades(trades)
        if not isinstance(models, Mapping):
            raise InvalidInput("give the models as a dictionary, under names of your choice", "/models")
        self._trades = [trade.model_copy(update={"id": trade.id or str(k)}) for k, trade in enumerate(trades)]
        self._book = book = Book(self._market, self._trades)
        self._refused: list[dict[str, str]] = [{} for _ in trades]
        self._pricings: list[tuple[str, Sequence[int], Pricing]] = []
        for name, model in {name: as_model(model) for name, model in models.items()}.items():
            for valuer in book.valuers:
                try:
                    pricing = Pricing(self._market, valuer.trades, model, simulation)
                    self._pricings.append((name, valuer.positions, pricing))
                except PricingError as refusal:
                    for k in valuer.positions:
                        self._refused[k][name] = refusal.message
        self._bounded = {k: trade for k, trade in enumerate(book.trades) if isinstance(trade, Tranche | Index)}
        self._quotes = QuoteBook(self._market) if self._bounded else None
        self._unknowns = LossProgramme.unknowns(self._quotes.layers) if self._quotes and self._quotes.quotes else 0

    @property
    def seconds(self) -> float:
        bounds = 0.1 * len(self._bounded) * (self._unknowns / 300) ** 1.5
        return float(sum(pricing.seconds for _, _, pricing in self._pricings) + bounds)

    def run(self, run: Run | None = None) -> ComparisonReport:
        run, count = run or Run(), len(self._pricings)
        prices: list[dict[str, TradeResult]] = [{} for _ in self._trades]
        refused = [dict(reasons) for reasons in self._refused]
        warnings: list[str] = []
        paths = seed = None
        for number, (name, positions, pricing) in enumerate(self._pricings):
            try:
                report = pricing.run(run.part(0.7 * number / count, 0.7 * (number + 1) / count))
            except PricingError as refusal:
                for k in positions:
                    refused[k][name] = refusal.message
                continue
            for k, result in zip(positions, report.results, strict=True):
                prices[k][name] = result
            warnings += prefixed(name, (each for each in report.warnings or () if each not in self._market.warnings))
            if report.paths is not None:
                paths, seed = max(paths or 0, report.paths), report.seed
        results = []
        for k, trade in enumerate(self._trades):
            run.report(0.7 + 0.3 * k / len(self._trades))
            bounds = self._bounds(self._bounded[k], warnings) if k in self._bounded else None
            results.append(
                TradeComparison(
                    id=str(trade.id),
                    prices=prices[k],
                    refused=refused[k] or None,
                    range=_ranges(prices[k]),
                    bounds=bounds,
                )
            )
        comparison = ComparisonReport(results=tuple(results), paths=paths, seed=seed)
        return Warrant(self._market, None).signed(comparison, self._book).warned(*warnings)

    def _bounds(self, trade: Tranche | Index, warnings: list[str]) -> dict[str, Bound] | None:
        assert self._quotes is not None
        quotes, layers = self._quotes.quotes, PoolSwapValuer(self._market, [trade], [0]).layers
        if not quotes or layers.factor[0] == 0:
            return None
        bands = Bands(self._market, quotes, free_recoveries(self._market), layers)
        found = {"par_spread_bp": bands.spreads(len(quotes))}
        if trade.coupon_bp is not None:
            found["upfront_pct"] = bands.upfronts(len(quotes), BP * trade.coupon_bp)
        bounds = {
            field: Bound(low=pair[0], high=pair[1] if math.isfinite(pair[1]) else None)
            for field, pair in found.items()
            if pair is not None
        }
        if not bounds:
            message = "The quotes admit an arbitrage, so they imply no bounds. A quote check says where."
            warnings.append(Caution("quotes-conflict", message))
        return bounds or None


def compare(
    market: MarketLike, trades: TradesLike, models: Mapping[str, ModelLike], simulation: Simulation | None = None
) -> ComparisonReport:
    """Price trades under several models, and bound them by the market's quotes alone.

    Args:
        market: The quotes of one day.
        trades: One trade or several.
        models: Models or calibrations' results, under names of your choice.
        simulation: Paths and seed, for the models that simulate.

    Returns:
        For each trade its result under each model, the range across them, and the bounds that any model must obey.

    >>> import pricing_core as core
    >>> market = core.samples.load("itraxx-europe-s42-2025-03-28")
    >>> models = {"low": core.GaussianCopula(correlation=0.3), "high": core.GaussianCopula(correlation=0.6)}
    >>> report = core.compare(market, core.Tranche(maturity="5Y", attach_pct=0, detach_pct=3), models)
    >>> report.results[0].range["par_spread_bp"].high_model
    'low'
    """
    return Comparison(market, trades, models, simulation).run()


def _ranges(prices: Mapping[str, TradeResult]) -> dict[str, ModelRange]:
    ranges = {}
    for field in _COMPARED:
        values = sorted(
            (value, name) for name, result in prices.items() if (value := getattr(result, field)) is not None
        )
        if values:
            (low, low_model), (high, high_model) = values[0], values[-1]
            ranges[field] = ModelRange(low=low, high=high, low_model=low_model, high_model=high_model)
    return ranges
