"""European options on tranches: Hull and White (2008), section IV.B."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing_core.errors import InvalidInput, Unsupported
from pricing_core.losses.lattice import Lattice, Lattices
from pricing_core.market.legs import Legs
from pricing_core.market.state import MarketState
from pricing_core.products.dynamic.black import implied_volatility
from pricing_core.products.dynamic.slices import Slices, require_agreement
from pricing_core.products.dynamic.trades import TrancheOption
from pricing_core.products.results import TradeResult
from pricing_core.products.valuer import Valuation, Valuer
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, Array

_TRANCHES_AT_ONCE = 16
_UNKNOWN_AXES = {"jumps_and_defaults": (), "jumps": (1,), "defaults": (0,)}
_GONE = "the tranche is all but certain to be gone by expiry, so it has no forward spread"
_NO_VOLATILITY = "no Black volatility gives this price"


@dataclass(frozen=True, eq=False)
class _Group:
    """Options on some tranches with one expiry and one maturity."""

    slices: Slices
    columns: dict[int, int]
    """Each trade's tranche."""

    def lattice(self, model: Lattices) -> Lattice:
        return model.lattice(self.slices.layers.market, np.union1d([0.0], self.slices.legs.times))


class OptionValuer(Valuer[TrancheOption]):
    ability = Lattices

    def __init__(self, market: MarketState, trades: Sequence[TrancheOption], positions: Sequence[int]) -> None:
        super().__init__(market, trades, positions)
        shared: dict[Legs, dict[tuple[float, float], list[int]]] = {}
        for k, trade in enumerate(trades):
            shared.setdefault(self._legs(k), {}).setdefault((trade.attach_pct, trade.detach_pct), []).append(k)
        self._groups = []
        for legs, tranches in shared.items():
            for first in range(0, len(tranches), _TRANCHES_AT_ONCE):
                strikes = list(tranches)[first : first + _TRANCHES_AT_ONCE]
                columns = {k: column for column, pair in enumerate(strikes) for k in tranches[pair]}
                self._groups.append(_Group(Slices(market, legs, strikes), columns))

    def check(self, model: Any) -> None:
        has_factor = self._groups[0].lattice(model).has_factor
        for k, trade in enumerate(self.trades):
            if trade.exercise_on == "jumps" and not has_factor:
                message = f"{model.type_name} has no jumps to exercise on: its only state is the number of defaults"
                raise Unsupported(message, f"{self.pointer(k)}/exercise_on")

    def seconds(self, model: Any, simulation: Simulation) -> float:
        return 2e-4 * len(self.trades) + sum(
            group.lattice(model).seconds(2 * len(group.slices.layers.legs))
            + group.slices.layers.seconds(model, simulation)
            for group in self._groups
        )

    def value(self, model: Any, run: Run) -> Valuation:
        rows: dict[int, TradeResult] = {}
        warnings: list[str] = []
        for number, group in enumerate(self._groups):
            part = run.part(number / len(self._groups), (number + 1) / len(self._groups))
            forwards = group.slices.layers.values(model, part.part(0, 0.1))
            lattice = group.lattice(model)
            states = _legs_by_state(lattice, group.slices, part.part(0.1, 1))
            plain, sums = np.concatenate([forwards.protection, forwards.annuity]), states.sum(axis=(2, 3))
            require_agreement(sums, plain)
            # Scaled to the plain forward's legs, so that put-call parity is exact whatever the lattice's grid.
            states *= np.divide(plain, sums, out=np.ones(sums.shape), where=sums > 1e-6)[:, :, None, None]
            rows |= {k: self._result(k, *states[:, column]) for k, column in group.columns.items()}
            warnings += [*forwards.warnings, *lattice.warnings]
        results = [rows[k] for k in range(len(self.trades))]
        pv = np.array([[result.pv for result in results]], dtype=float)
        return Valuation(pv, lambda: results, tuple(dict.fromkeys(warnings)))

    def _legs(self, k: int) -> Legs:
        trade, convention, pointer = self.trades[k], self.market.convention, self.pointer(k)
        maturity = convention.maturity_time(trade.maturity, f"{pointer}/maturity")
        if convention.future_time(trade.expiry, f"{pointer}/expiry") >= maturity:
            raise InvalidInput(f"expiry {trade.expiry} must be before maturity {trade.maturity}", f"{pointer}/expiry")
        return self.market.legs(trade.maturity, trade.expiry, pointer)

    def _result(self, k: int, protection: Array, annuity: Array) -> TradeResult:
        """From the two legs in each state at expiry, times the state's probability."""
        trade = self.trades[k]
        protection_leg, risky_annuity = max(float(protection.sum()), 0.0), max(float(annuity.sum()), 0.0)
        forward = protection_leg / risky_annuity if risky_annuity > 1e-10 else None
        strike = (forward or 0.0) if trade.strike_bp is None else BP * trade.strike_bp
        gains = (protection - strike * annuity).sum(axis=_UNKNOWN_AXES[trade.exercise_on])
        call, put = float(np.maximum(gains, 0).sum()), float(np.maximum(-gains, 0).sum())
        price = call if trade.right == "buy_protection" else put
        volatility = None
        if forward is not None and min(call, put) > 1e-13:
            expiry = self.market.convention.time(trade.expiry)
            volatility = implied_volatility(min(call, put) / risky_annuity, forward, strike, expiry)
        return TradeResult(
            id=self.result_id(k),
            maturity_date=self._legs(k).schedule.maturity_date,
            price_bp=price / BP,
            pv=price * trade.signed_notional,
            strike_bp=strike / BP if trade.strike_bp is None else trade.strike_bp,
            forward_spread_bp=None if forward is None else forward / BP,
            implied_volatility=volatility,
            protection_leg=protection_leg,
            risky_annuity=risky_annuity,
            warnings=(_GONE,) if forward is None else (_NO_VOLATILITY,) if volatility is None else None,
        )


def _legs_by_state(lattice: Lattice, slices: Slices, run: Run) -> Array:
    """Each state's part in the forwards' protection legs and annuities, shaped (2, tranches, *lattice.shape)."""
    legs = slices.legs
    dates = np.searchsorted(lattice.times, legs.times)

    def amounts(place: int) -> Array:
        run.report(0)
        lost, left = slices.states(lattice, dates[place : place + 1])
        return np.concatenate([legs.protection[place] * lost[0], legs.annuity[place] * left[0]])

    values = lattice.expected_sum(dates.tolist(), amounts) * lattice.probabilities(int(dates[0]))
    return values.reshape(2, -1, *lattice.shape)
