"""Arrays of figures, laid out as a row for each trade and one for their total."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pricing_core.products.valuer import standard_error
from pricing_core.risk.quotes import QuoteRisks
from pricing_core.values import Array


class Table:
    """Figures come with a column for each trade, and perhaps further columns for hedges, which are left out."""

    def __init__(self, count: int, totals_only: bool) -> None:
        self._count = count
        self.rows: list[dict[str, Any]] = [] if totals_only else [{} for _ in range(count)]
        self.totals: dict[str, Any] = {}

    def add(self, field: str, batches: Array) -> None:
        """A field of one number, from figures shaped (batches, trades)."""
        batches = self._columns(batches)
        for row, mean in zip(self._all, batches.mean(axis=0).tolist(), strict=True):
            row[field] = mean
        if len(batches) > 1:
            for row, error in zip(self._all, standard_error(batches).tolist(), strict=True):
                row.setdefault("standard_error", {})[field] = error

    def add_keyed(self, field: str, keys: Sequence[str], figures: Array) -> None:
        """A field with a number for each key, from figures shaped (keys, trades)."""
        for row, column in zip(self._all, self._columns(figures).T.tolist(), strict=True):
            row[field] = dict(zip(keys, column, strict=True))

    def add_some(self, field: str, figures: Array, *, totalled: bool = False) -> None:
        """A field that is left out for the trades whose figure is NaN."""
        for row, figure in zip(self.rows, figures.tolist(), strict=False):
            if figure == figure:
                row[field] = figure
        if totalled and not np.isnan(figures).all():
            self.totals[field] = float(np.nansum(figures))

    def add_quotes(self, risks: QuoteRisks) -> None:
        market = risks.market
        contracts = [
            quote.model_dump(include={"maturity", "attach_pct", "detach_pct"})
            | {"maturity_date": market.maturity_date(quote), "unit": quote.unit, "running_bp": contract.coupon_bp}
            for quote, contract in zip(market.quotes, risks.contracts, strict=False)
        ]
        hedges, changes = (self._columns(each).T.tolist() for each in (risks.hedge_notionals, risks.pv_changes))
        for row, *columns in zip(self._all, hedges, changes, strict=True):
            row["quote_risk"] = [
                {**contract, "hedge_notional": hedge, "pv_change": change}
                for contract, hedge, change in zip(contracts, *columns, strict=True)
            ]

    @property
    def _all(self) -> list[dict[str, Any]]:
        return [*self.rows, self.totals]

    def _columns(self, figures: Array) -> Array:
        total = figures[:, : self._count].sum(axis=1, keepdims=True)
        return np.concatenate([figures[:, : len(self.rows)], total], axis=1)
