"""A risk answer, as its measures come in."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pricing_core.cautions import Caution
from pricing_core.errors import PricingError
from pricing_core.products.results import TradeResult
from pricing_core.risk.by_name import ByName, NameMeasure
from pricing_core.risk.hedges import IndexHedges
from pricing_core.risk.measures import Bump, Measure, Measures
from pricing_core.risk.parameters import is_correlation
from pricing_core.risk.position import Position
from pricing_core.risk.quotes import ToQuotes
from pricing_core.risk.refits import Refits
from pricing_core.risk.results import RiskReport, Sensitivities, Terms, TradeRisk
from pricing_core.risk.scenarios import Scenario
from pricing_core.risk.table import Table
from pricing_core.risk.threads import each
from pricing_core.run import Run, Simulation
from pricing_core.values import Array

PRICE_FIELDS = ("id", "maturity_date", "upfront_pct", "par_spread_bp", "price_bp")
_TERMS = frozenset(Terms.model_fields)


class Answer:
    """For a struck position worth `pv`, whose first `count` trades are the user's and whose others are hedges."""

    def __init__(self, position: Position, pv: Array, count: int, totals_only: bool) -> None:
        held = position.held()
        self._position, self._table = held.quickened(), Table(count, totals_only)
        self._known = pv if self._position is held else None
        trades = [trade for trade in position.book.trades if trade is not None]
        self._trades, self._indices = trades[:count], trades[count:]
        self._notionals = np.array([trade.signed_notional for trade in self._trades])
        self.omitted: dict[str, str] = {}
        self.warnings: list[str] = []
        self._table.add("pv", pv)

    def add_prices(self, prices: Sequence[TradeResult]) -> None:
        """With no rows to carry them, the trades' own warnings go to the whole answer, one of each kind."""
        kinds: dict[str, Caution] = {}
        for k, (trade, price) in enumerate(zip(self._trades, prices, strict=False)):
            if self._table.rows:
                row = self._table.rows[k]
                row.update({field: value for field, value in trade if field in _TERMS})
                row.update({field: getattr(price, field) for field in PRICE_FIELDS}, running_bp=trade.coupon_bp)
                row.update(warnings=price.warnings, warning_codes=price.warning_codes)
                continue
            for code, text in zip(price.warning_codes or (), price.warnings or (), strict=True):
                kinds.setdefault(code, Caution(code, f"Trade {price.id} (and perhaps others): {text}"))
        self.warnings += kinds.values()

    def add_bumps(self, chosen: Sequence[Measure], run: Run) -> Array | None:
        """Returns the CS01 of the trades and the hedges, if that was measured."""
        if not chosen:
            return None
        measures = Measures(self._position, self._base(run))
        bumps = [(measure, bump) for measure in chosen for bump in measures.bumps(measure)]
        results = each([partial(_attempt, bump) for _, bump in bumps], run, simulated=self._position.simulated)
        for (measure, _), result in zip(bumps, results, strict=True):
            if isinstance(result, PricingError):
                self.omitted.setdefault(measure, result.message)
        single: dict[str, Array] = {}
        keyed: dict[str, dict[str, Array]] = {}
        for (measure, bump), result in zip(bumps, results, strict=True):
            if isinstance(result, np.ndarray) and measure not in self.omitted:
                (single if bump.key is None else keyed.setdefault(bump.field, {}))[bump.key or bump.field] = result
        if correlations := [change for path, change in keyed.get("parameters", {}).items() if is_correlation(path)]:
            single["correlation01"] = np.sum(correlations, axis=0)
        if "theta" in single:
            single["carry"] = np.array([[trade.carry(self._position.market) for trade in self._trades]])
        for field, batches in single.items():
            self._table.add(field, batches)
        for field, table in keyed.items():
            self._table.add_keyed(field, list(table), np.array([batches.mean(axis=0) for batches in table.values()]))
        self.warnings += sorted(measures.warnings)  # threads leave them in any order
        return single["cs01"].mean(axis=0) if "cs01" in single else None

    def add_hedges(self, hedges: IndexHedges, cs01: Array) -> None:
        count = len(self._trades)
        notionals = hedges.notionals(cs01[:count], cs01[count:])
        coupons = np.array([index.coupon_bp for index in self._indices], dtype=float)[hedges.places]
        self._table.add_some("hedge_notional", notionals, totalled=True)
        self._table.add_some("delta", notionals / self._notionals)
        self._table.add_some("hedge_running_bp", np.where(np.isnan(notionals), np.nan, coupons))

    def add_names(self, chosen: Sequence[NameMeasure], run: Run) -> None:
        if not chosen:
            return
        position = self._position
        for measure, changes in ByName(position, len(self._trades)).changes(chosen, run).items():
            if isinstance(changes, PricingError):
                self.omitted[measure] = changes.message
            else:
                self._table.add_keyed(measure, position.market.pool.labels, changes)

    def add_quotes(self, to_quotes: ToQuotes, run: Run) -> None:
        try:
            risks = to_quotes.run(run)
        except PricingError as refusal:
            self.omitted["quotes"] = refusal.message
            return
        self._table.add_quotes(risks)
        self._table.add_some("market_delta", risks.market_notionals / self._notionals)
        self.warnings += risks.warnings

    def add_scenarios(self, scenarios: Sequence[Scenario], refits: Refits | None, run: Run) -> None:
        if not scenarios:
            return
        position = self._position
        base = refitted = self._base(run).mean(axis=0)
        shifting = [number for number, scenario in enumerate(scenarios) if scenario.quote_shifts]
        if refits is not None and shifting:
            try:
                start = run.part(0, 0)
                refitted = refits.applied(position, refits.market, refits.base(start)).pv(start).mean(axis=0)
                self.warnings += refits.cautions(start)
            except PricingError as refusal:
                raise _of_scenario(refusal, scenarios, shifting[0]) from None

        def change(number: int, run: Run) -> tuple[Array, list[Caution]]:
            scenario = scenarios[number]
            try:
                moved, warnings = scenario.applied(position, refits, run)
                return moved.pv(run).mean(axis=0) - (refitted if scenario.quote_shifts else base), warnings
            except PricingError as refusal:
                raise _of_scenario(refusal, scenarios, number) from None

        results = each([partial(change, k) for k in range(len(scenarios))], run, simulated=position.simulated)
        names = [scenario.name for scenario in scenarios]
        self._table.add_keyed("scenarios", names, np.array([changes for changes, _ in results]))
        self.warnings += [warning for _, warnings in results for warning in warnings]

    def report(self, simulation: Simulation | None) -> RiskReport:
        return RiskReport(
            results=tuple(map(TradeRisk.model_validate, self._table.rows)),
            totals=Sensitivities.model_validate(self._table.totals),
            omitted=self.omitted or None,
            paths=None if simulation is None else simulation.paths,
            seed=None if simulation is None else simulation.seed,
            warnings=tuple(self.warnings) or None,
        )

    def _base(self, run: Run) -> Array:
        """The value from which changes are taken."""
        if self._known is None:
            self._known = self._position.pv(run.part(0, 0))
        return self._known


def _attempt(bump: Bump, run: Run) -> Array | PricingError | None:
    try:
        return bump.change(run)
    except PricingError as refusal:
        return refusal


def _of_scenario(refusal: PricingError, scenarios: Sequence[Scenario], number: int) -> PricingError:
    return type(refusal)(f"scenario {scenarios[number].name!r}: {refusal.message}", f"/scenarios/{number}")
