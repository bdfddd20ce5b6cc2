"""The valuer of tranches and indices, spot and forward, which also gives their values as a linear map."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from pricing_core.cautions import Caution
from pricing_core.losses.model import Model
from pricing_core.market.legs import Legs
from pricing_core.market.state import MarketState
from pricing_core.products import slips
from pricing_core.products.cash_flows import CashFlow, swap_flows
from pricing_core.products.index import Index
from pricing_core.products.layers import Block, Layers
from pricing_core.products.swap import SwapTerms, swap_valuation
from pricing_core.products.tranche import Tranche
from pricing_core.products.valuer import Valuation, Valuer
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, Array

_NEGATIVE_FORWARD = Caution(
    "negative-forward",
    "The model gives the long tranche less protection than the short one, so this forward's is worth less than "
    "nothing. That is an arbitrage between the two maturities.",
)


class PoolSwapValuer(Valuer[Tranche | Index]):
    """Each `pv` is linear in the model's answers. Without a model, indices follow the market's curves."""

    def __init__(self, market: MarketState, trades: Sequence[Tranche | Index], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        self._terms = SwapTerms(self.trades)
        self._contracts: dict[tuple[str, str | None], list[int]] = {}
        for k, trade in enumerate(self.trades):
            self._contracts.setdefault((trade.maturity, trade.start), []).append(k)
        self._which = np.empty(len(trades), dtype=np.int64)
        for place, group in enumerate(self._contracts.values()):
            self._which[group] = place
        self.layers = Layers(market, self._place(market), [trade.strikes_pct for trade in self.trades], self._which)

    def on(self, market: MarketState) -> Self:
        other = copy.copy(self)
        other.layers = self.layers.on(market, other._place(market), self._which)
        return other

    def first_needing_model(self) -> int | None:
        return None if self.layers.is_index.all() else int(np.argmin(self.layers.is_index))

    def check(self, model: Model | None) -> None:
        super().check(model)
        if model is None:
            self.market.index_expected_loss(np.ones(1))

    def seconds(self, model: Model | None, simulation: Simulation) -> float:
        return (1e-3 if model is None else self.layers.seconds(model, simulation)) + 1e-5 * len(self.trades)

    def value(self, model: Model | None, run: Run) -> Valuation:
        values = self.layers.values(model, run)
        return swap_valuation(self, self.layers.legs, values, self._amend, (self._terms.coupons, self._today))

    def cash_flows(self, model: Model | None, run: Run) -> list[list[CashFlow]]:
        profiles, beyond = self.layers.profiles(model, run)
        terms = zip(self._terms.coupons.tolist(), self._terms.notionals.tolist(), beyond.tolist(), strict=True)
        return [
            swap_flows(self.market, legs, profile, coupon, notional, earlier)
            for legs, profile, (coupon, notional, earlier) in zip(self.layers.legs, profiles, terms, strict=True)
        ]

    def blocks(self, model: Model) -> list[Block]:
        """The questions that these trades put to `model`."""
        return self.layers.blocks(model.per_maturity)

    def pv_changes_of_sums(self, block: Block, losses: Array, recoveries: Array) -> Array:
        """What a change in the answer to a block's question does to each `pv`, shaped (batches, trades).

        The change comes summed over its times with `block.weights`, shaped (batches, rows, strikes). The map is linear,
        so the batches may be derivatives or differences. Add it up over all `blocks`.
        """
        protection, annuity = block.changes_of_sums(losses, recoveries)
        changes = np.zeros((len(protection), len(self.trades)))
        contracts = block.contracts
        changes[:, contracts] = (protection - self._terms.coupons[contracts] * annuity) * self._today[contracts]
        return changes

    def paid_on_default(self) -> Array:
        """For each live name's default now, shaped (names, trades): what `pv_changes_of_sums` leaves out.

        An answer begins after today, and so puts a spot trade's loss into its first period. This moves it to today.
        """
        layers, pool = self.layers, self.market.pool
        spot = [(legs.protection[0], legs.annuity[0], 1.0) if legs.times[0] == 0 else (0, 0, 0) for legs in self._legs]
        protection, annuity, paid = np.array(spot)[self._which].T * pool.factor / layers.widths
        lost = _within(pool.losses, layers.loss_bounds)
        written_down = lost + _within(pool.weights - pool.losses, layers.recovery_bounds)
        legs = lost * protection + written_down * (self._terms.coupons * annuity)
        return lost * (paid * self._terms.notionals) + legs * self._today

    def _place(self, market: MarketState) -> list[Legs]:
        """Take the legs of each distinct contract from `market`."""
        self.market = market
        self._legs = [market.legs(*terms, self.pointer(group[0])) for terms, group in self._contracts.items()]
        self._today = self._terms.notionals * np.array([legs.settlement_factor for legs in self._legs])[self._which]
        return self._legs

    def _suspects(self) -> list[int]:
        suspect = slips.may_be_mistyped(self.layers.widths, self._terms.coupons)
        for (maturity, _), group in self._contracts.items():
            if slips.of_maturity(maturity, self.market):
                suspect[group] = True
        return [int(k) for k in suspect.nonzero()[0]]

    def _amend(self, rows: list[dict[str, Any]]) -> None:
        for (maturity, start), group in self._contracts.items():
            if start is None:
                self._add_quoted_spreads(maturity, {k: rows[k] for k in group if self.layers.strikes[k] is None})
                continue
            for k in group:
                if rows[k]["protection_leg"] < -1e-6:
                    rows[k]["warnings"] = (*rows[k].get("warnings", ()), _NEGATIVE_FORWARD)

    def _add_quoted_spreads(self, maturity: str, rows: dict[int, dict[str, Any]]) -> None:
        """An index with no coupon is converted at the standard one, or else at par."""
        known: dict[float, float] = {}
        for k, row in rows.items():
            coupon_bp = self.trades[k].coupon_bp
            if coupon_bp is None:
                coupon_bp = self.market.standard_coupon_bp(maturity, None) or row["par_spread_bp"] or 0.0
            if coupon_bp not in known:
                upfront = (row["protection_leg"] - BP * coupon_bp * row["risky_annuity"]) / row.get("factor", 1.0)
                known[coupon_bp] = float(self.market.flat_quotes(maturity).spread(upfront, BP * coupon_bp)) / BP
            row["quoted_spread_bp"] = known[coupon_bp] if np.isfinite(known[coupon_bp]) else None


def _within(amounts: Array, bounds: Array) -> Array:
    return np.clip(amounts[:, None], bounds[:, 0], bounds[:, 1]) - bounds[:, 0]
