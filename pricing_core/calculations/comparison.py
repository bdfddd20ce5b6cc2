"""Trades under several models, beside the bounds that hold under any."""

import math
from collections.abc import Mapping, Sequence

from pricing_core.arbitrage.bands import Bands, free_recoveries
from pricing_core.arbitrage.programme import LossProgramme
from pricing_core.calculations.pricing import Pricing
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.cautions import Warned
from pricing_core.errors import PricingError
from pricing_core.losses.model import Model
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.products.book import Book
from pricing_core.products.catalogue import Trade
from pricing_core.products.results import TradeResult
from pricing_core.products.trades import Index, Tranche
from pricing_core.products.tranches import TrancheValuer
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, Frozen

_COMPARED = ("par_spread_bp", "upfront_pct", "pv", "price_bp")


class ModelRange(Frozen):
    low: float
    high: float
    low_model: str
    high_model: str


class Bound(Frozen):
    low: float
    high: float | None = None
    """Left out where there is no upper bound."""


class TradeComparison(Frozen):
    id: str
    prices: dict[str, TradeResult]
    """By the name of the parameter set."""
    refused: dict[str, str] | None = None
    """The sets that cannot price this trade, each with the reason."""
    range: dict[str, ModelRange]
    """Across `prices`, for `par_spread_bp`, `upfront_pct`, `pv` and `price_bp`."""
    bounds: dict[str, Bound] | None = None
    """For a tranche or an index: the `par_spread_bp` and `upfront_pct` that the quotes' bids and asks allow."""


class ComparisonReport(Warned):
    results: tuple[TradeComparison, ...]
    paths: int | None = None
    seed: int | None = None


class Comparison:
    """The `Calculation` behind `compare`. A model that refuses a trade does not stop the others."""

    def __init__(
        self,
        market: Market | MarketState,
        trades: Sequence[Trade],
        models: Mapping[str, Model],
        simulation: Simulation | None = None,
    ) -> None:
        self._market = MarketState.of(market)
        self._trades = [trade.model_copy(update={"id": trade.id or str(k)}) for k, trade in enumerate(trades)]
        book = Book(self._market, self._trades)
        self._refused: list[dict[str, str]] = [{} for _ in trades]
        self._pricings: list[tuple[str, Sequence[int], Pricing]] = []
        for name, model in models.items():
            for valuer in book.valuers:
                try:
                    pricing = Pricing(self._market, valuer.trades, model, simulation)
                    self._pricings.append((name, valuer.positions, pricing))
                except PricingError as refusal:
                    for k in valuer.positions:
                        self._refused[k][name] = refusal.message
        self._bounded = {k: trade for k, trade in enumerate(self._trades) if isinstance(trade, Tranche | Index)}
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
            warnings += [f"{name}: {warning}" for warning in report.warnings or ()]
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
        return ComparisonReport(
            results=tuple(results), paths=paths, seed=seed, warnings=tuple(dict.fromkeys(warnings)) or None
        )

    def _bounds(self, trade: Tranche | Index, warnings: list[str]) -> dict[str, Bound] | None:
        assert self._quotes is not None
        quotes, layers = self._quotes.quotes, TrancheValuer(self._market, [trade], [0]).layers
        if not quotes or layers.factor[0] == 0:
            return None
        bands = Bands(self._market, quotes, free_recoveries(self._market), layers)
        found = {"par_spread_bp": bands.spreads(len(quotes))}
        if trade.running_bp is not None:
            found["upfront_pct"] = bands.upfronts(len(quotes), BP * trade.running_bp)
        bounds = {
            field: Bound(low=pair[0], high=pair[1] if math.isfinite(pair[1]) else None)
            for field, pair in found.items()
            if pair is not None
        }
        if not bounds:
            warnings.append("the quotes admit an arbitrage, so they imply no bounds; a quote check says where")
        return bounds or None


def compare(
    market: Market, trades: Sequence[Trade], models: Mapping[str, Model], simulation: Simulation | None = None
) -> ComparisonReport:
    """Price `trades` under each named model, and bound them by the market's quotes alone."""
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
