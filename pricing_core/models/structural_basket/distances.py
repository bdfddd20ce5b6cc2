"""Where the names start: distances to default that are given, or implied by the market (section 6.1)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pricing_core.errors import InvalidInput, NoSolution, pointer_to
from pricing_core.market.legs import Legs, name_legs
from pricing_core.market.state import MarketState
from pricing_core.models.structural_basket.dynamics import Dynamics, Monitoring
from pricing_core.models.structural_basket.survival import Survival
from pricing_core.values import BP, Array

MAX_DISTANCE = 250.0

_SCORES = np.linspace(-6, 6, 601)
_PROBABILITIES = np.exp(-0.5 * _SCORES**2) / np.exp(-0.5 * _SCORES**2).sum()
_TINY = 1e-300
_UNNOTICED = 1e-3 * BP  # a spread this small is met by a name that is merely as safe as the grid allows


@dataclass(frozen=True, eq=False)
class Distances:
    medians: Array
    """One for each live name, or one that all of them share."""
    dispersion: float = 0.0
    """Round a shared median, each name's distance is a log-normal draw of its own, with this deviation in logs."""

    @property
    def shared(self) -> bool:
        return len(self.medians) == 1

    def spread_out(self, amounts: Array) -> tuple[Array, Array]:
        """Distances, and the mass at each, for an amount on each name."""
        if not self.shared:
            return self.medians, amounts
        if self.dispersion == 0:
            return self.medians, amounts.sum(keepdims=True)
        return np.minimum(
            self.medians * np.exp(self.dispersion * _SCORES), MAX_DISTANCE
        ), amounts.sum() * _PROBABILITIES


def given_distances(market: MarketState, given: tuple[float, ...]) -> Distances:
    pool = market.pool
    if len(given) in (1, pool.size):
        return Distances(np.array(given))
    if len(given) == pool.original_size:
        return Distances(np.array(given)[pool.positions])
    seasoned = f" or of its {pool.original_size} original names" if pool.original_size > pool.size else ""
    raise InvalidInput(
        f"there are {len(given)} distances to default: give one for each of the pool's {pool.size} live names"
        f"{seasoned}, or one for all",
        "/model/parameters/distances_to_default",
    )


def anchor_legs(market: MarketState, maturity: str | None) -> Legs:
    """The swap that sets the distances. By default it has the quoted maturity nearest to five years."""
    convention = market.convention
    if maturity is None:
        quoted = [quote.maturity for quote in market.index_quotes]
        if not quoted and market.has_name_spreads:
            quoted, convention = market.name_quotes.terms, market.name_convention
        maturity = min(quoted or ["5Y"], key=lambda term: abs(convention.maturity_time(term) - 5))
    convention.maturity_time(maturity, "/model/parameters/anchor_maturity")
    if not market.has_name_spreads:
        return market.legs(maturity)
    return name_legs(convention.schedule(maturity), market.discount, market.own_curves.knots)


class AnchorSwap:
    """A swap's legs as functions of the distance to default. `dynamics` reaches its maturity."""

    def __init__(self, legs: Legs, dynamics: Dynamics) -> None:
        self._legs = legs
        monitoring = Monitoring(legs.times, round(1 / dynamics.step))
        weights = np.zeros((2, monitoring.steps))
        weights[:, monitoring.dates - 1] = np.stack([legs.protection, legs.annuity]) @ monitoring.weights
        self._survival = Survival(dynamics, MAX_DISTANCE)
        self._table = self._survival.values(weights)
        self._nodes = self._survival.nodes[self._survival.nodes <= MAX_DISTANCE]

    def implied(self, market: MarketState, dispersion: float) -> Distances:
        defaults = market.curves.default_probabilities(self._legs.times)
        legs = np.stack([defaults @ self._legs.protection, defaults @ self._legs.annuity])
        if not market.has_name_spreads:
            return self._from_index(market, legs[:, 0], dispersion)
        rates = self._rates(legs)
        distances = self._at_rates(rates)
        missed = np.abs(self._rates(self._survival.at(self._table, distances)) - rates) > _UNNOTICED + 1e-4 * rates
        if missed.any():
            row = int(np.argmax(missed))
            spread = rates[row] * (1 - market.pool.recoveries[row])
            field = (market.pool.names or ())[row].form.name_field
            pointer = pointer_to("market", "pool", "names", int(market.pool.positions[row]), field)
            raise _unreachable(market.pool.labels[row], spread, distances[row] < 0, pointer)
        return Distances(distances[:1] if np.ptp(distances) == 0 else distances)

    def shifted(self, distances: Array, shift: float) -> Array:
        """The distances at which spreads are `1 + shift` times as wide. A name without risk stays where it is."""
        rates = self._rates(self._survival.at(self._table, distances))
        change = self._at_rates((1 + shift) * rates) - self._at_rates(rates)
        return np.clip(distances + np.where(rates > _UNNOTICED, change, 0), 1e-6, MAX_DISTANCE)

    def _rates(self, legs: Array) -> Array:
        """Par spreads per unit of loss given default."""
        return np.maximum(legs[0], _TINY) / np.maximum(self._legs.annuity.sum() - legs[1], 1e-9)

    def _at_rates(self, rates: Array) -> Array:
        """Invert the table, by chord steps from its linear interpolation. Stops at the ends of the grid."""
        curve = -np.log(self._rates(self._survival.on_nodes(self._table)[:, : len(self._nodes)]))
        curve = np.maximum.accumulate(np.minimum(curve, 25.0))
        nodes = self._nodes[: np.argmax(curve) + 1]
        curve, wanted = curve[: len(nodes)], np.minimum(-np.log(rates), curve[-1])
        distances = first = np.interp(wanted, curve, nodes)
        for _ in range(6):
            reached = -np.log(self._rates(self._survival.at(self._table, distances)))
            distances = np.clip(distances + first - np.interp(reached, curve, nodes), nodes[0], nodes[-1])
        return distances

    def _from_index(self, market: MarketState, legs: Array, dispersion: float) -> Distances:
        """The median at which the index is worth what its curve says, at the coupon with which it is quoted."""
        severity = 1 - market.pool.recovery
        spread = coupon = severity * float(self._rates(legs))
        for quote in market.index_quotes:
            if market.legs(quote.maturity).schedule.maturity == self._legs.schedule.maturity:
                coupon = quote.coupon
        terms = np.array([severity, coupon])
        table, wanted = terms @ self._table, float(terms @ legs)

        def excess(median: float) -> float:
            distances, masses = Distances(np.array([median]), dispersion).spread_out(np.ones(1))
            return float(self._survival.at(table, distances) @ masses) - wanted

        nearest = 1e-3 if dispersion else float(self._nodes[0])
        if excess(nearest) < 0:
            raise _unreachable("the index", spread, True, "/market/index_quotes")
        gap = excess(MAX_DISTANCE)
        if gap > _UNNOTICED:
            raise _unreachable("the index", spread, False, "/market/index_quotes")
        if gap >= 0:
            return Distances(np.array([MAX_DISTANCE]), dispersion)
        # The inverse hyperbolic sine is a logarithm that also admits a median under the barrier.
        root = brentq(lambda x: excess(math.sinh(x)), math.asinh(nearest), math.asinh(MAX_DISTANCE), xtol=1e-10)
        return Distances(np.array([math.sinh(root)]), dispersion)


def _unreachable(name: str, spread: float, too_wide: bool, pointer: str) -> NoSolution:
    reason = (
        "even a name at the barrier is safer; lower monitoring_per_year or dispersion"
        if too_wide
        else "drift and jumps alone are riskier; raise volatility or make the jumps smaller"
    )
    return NoSolution(f"no distance to default gives {name} its spread of {spread / BP:.4g} bp: {reason}", pointer)
