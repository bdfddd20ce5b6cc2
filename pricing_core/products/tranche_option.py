"""European options on tranches: Hull and White (2008), section IV.B."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from pricing_core.cautions import Caution
from pricing_core.errors import NoSolution, Unsupported
from pricing_core.losses.lattice import Lattice, Lattices
from pricing_core.market.legs import Legs
from pricing_core.market.option_forward import expiry_time
from pricing_core.market.option_models import BLACK, implied_deviations
from pricing_core.market.state import MarketState
from pricing_core.products import slips
from pricing_core.products.option import Option
from pricing_core.products.results import TradeResult
from pricing_core.products.slices import Slices, require_agreement
from pricing_core.products.tranche import OnTranche
from pricing_core.products.valuer import Valuation, Valuer
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, Array, SpreadBp

_TRANCHES_AT_ONCE = 16
_UNKNOWN_AXES = {"jumps_and_defaults": (), "jumps": (1,), "defaults": (0,)}
_GONE = Caution(
    "no-forward-spread", "The tranche is all but certain to be gone by expiry, so it has no forward spread."
)
_NO_VOLATILITY = Caution("no-implied-volatility", "There is no Black volatility that gives this price.")


class TrancheOption(OnTranche, Option):
    """A European option to enter what is left of a tranche at `expiry`. Losses before then are not paid for."""

    type: Literal["tranche_option"] = "tranche_option"
    """The kind of trade."""
    strike_bp: SpreadBp | None = None
    """The running spread of the tranche entered. By default, the forward spread."""
    exercise_on: Literal["jumps_and_defaults", "jumps", "defaults"] = "jumps_and_defaults"
    """What the holder knows at expiry: the number of common jumps, the number of defaults, or both."""

    @property
    def is_struck(self) -> bool:
        return self.strike_bp is not None

    def cautions(self, market: MarketState) -> list[Caution]:
        return slips.of_strikes(*self.strikes_pct) + slips.of_spread("strike", self.strike_bp, least=0.11)

    def struck(self, result: TradeResult) -> Self:
        return self._with(strike_bp=result.strike_bp)


@dataclass(frozen=True, eq=False)
class _Group:
    """Options on some tranches with one expiry and one maturity."""

    slices: Slices
    columns: dict[int, int]
    """Each trade's tranche."""

    def lattice(self, model: Lattices) -> Lattice:
        return model.lattice(self.slices.layers.market, np.union1d([0.0], self.slices.legs.times))


class TrancheOptionValuer(Valuer[TrancheOption]):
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
        super().check(model)
        lattice = self._groups[0].lattice(model)
        if lattice.degenerate is not None:
            raise NoSolution(f"{lattice.degenerate}.", "/model/parameters")
        for k, trade in enumerate(self.trades):
            if trade.exercise_on == "jumps" and not lattice.has_factor:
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
            require_agreement(sums, _legs_at_one_maturity(group.slices, model) if model.per_maturity else plain)
            # Scaled to the plain forward's legs, so that put-call parity is exact whatever the lattice's grid.
            states *= np.divide(plain, sums, out=np.ones(sums.shape), where=sums > 1e-6)[:, :, None, None]
            rows |= {k: self._result(k, *states[:, column]) for k, column in group.columns.items()}
            warnings += [*forwards.warnings, *lattice.warnings]
        results = [rows[k] for k in range(len(self.trades))]
        pv = np.array([[result.pv for result in results]], dtype=float)
        return Valuation(pv, lambda: results, tuple(dict.fromkeys(warnings)))

    def _legs(self, k: int) -> Legs:
        trade, pointer = self.trades[k], self.pointer(k)
        expiry_time(self.market.convention, trade.expiry, trade.maturity, pointer)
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
        expiry, volatility = self.market.convention.time(trade.expiry), None
        if forward is not None and expiry > 0 and min(call, put) > 1e-13:
            deviation = implied_deviations(
                BLACK, forward, np.array([strike]), np.array([min(call, put) / risky_annuity])
            )
            volatility = None if np.isnan(deviation[0]) else deviation[0] / math.sqrt(expiry)
        return self.result(
            k,
            maturity_date=self._legs(k).schedule.maturity_date,
            price_bp=price / BP,
            pv=price * trade.signed_notional * self._legs(k).settlement_factor,
            strike_bp=strike / BP if trade.strike_bp is None else trade.strike_bp,
            forward_spread_bp=None if forward is None else forward / BP,
            implied_volatility=volatility,
            protection_leg=protection_leg,
            risky_annuity=risky_annuity,
            warnings=(_GONE,) if forward is None else (_NO_VOLATILITY,) if volatility is None and expiry > 0 else (),
        )


def _legs_at_one_maturity(slices: Slices, model: Any) -> Array:
    """The forwards' legs with all their dates seen from the maturity, as the lattice sees them."""
    layers = slices.layers
    changes = [block.changes(model.expected_losses(layers.market, block.question, Run())) for block in layers.blocks()]
    forwards = layers.assemble(layers.blocks(), changes)
    return np.concatenate([forwards.protection, forwards.annuity])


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
