"""Calibration: fit the prior's shape, then tilt it onto the quotes, letting recovery fall if it must."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricing_core.calibration import objectives
from pricing_core.calibration.problem import Problem
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.calibration.search import Axis, Effort, Point, search
from pricing_core.market.quotes import IndexQuote
from pricing_core.market.state import MarketState
from pricing_core.models.implied_loss import entropy, prior
from pricing_core.models.implied_loss.process import features, interpolation, loss_levels
from pricing_core.products.valuer import SwapValues
from pricing_core.run import Run
from pricing_core.values import BP, PCT, Array

_DECAYS = (0.0, 2.0, 8.0, 40.0)
_STIFFNESSES = (0.003, 0.03, 0.3, 3.0, 30.0)
# A few quotes cannot settle the prior's whole shape, so it is pulled gently toward these values.
_USUAL = {"tail_dof": 15.0, "skew": 0.5, "steepness": 1.0}
_PULL = 0.03
_AT_MID = 0.002  # of a bid-ask width


@dataclass(frozen=True, eq=False)
class Candidate:
    parameters: dict[str, Any]
    worst: float
    """The largest error, in bid-ask widths."""
    relative_entropy: float
    converged: bool
    steepness: float
    """Up to the first maturity, the prior's expected loss is the index curve's times (t / maturity)^(steepness - 1)."""

    @property
    def cost(self) -> float:
        """In nats. Quotes at the edge of what is possible are met only by a contorted process, far from any prior.

        A tenth of a width is then worth giving up for two nats. A fixed recovery is worth a tenth of one.
        """
        return self.relative_entropy + 20 * self.worst + _cost_of_decay(self.parameters["recovery_decay"])


def targets(problem: Problem) -> tuple[QuoteBook, Array]:
    """The quotes to fit, and their weights. Where only names are quoted, their intrinsic index stands in."""
    market, weights = problem.market, problem.objective.weights
    quotes = [quote for quote, weight in zip(problem.quotes.quotes, weights, strict=True) if weight > 0]
    if market.has_curves and not market.index_quotes:
        terms = {market.convention.maturity_time(quote.maturity): quote.maturity for quote in quotes}.values()
        quotes += [IndexQuote(maturity=term, spread_bp=market.index_spread(term) / BP) for term in terms]
    return QuoteBook(market, quotes), np.append(weights[weights > 0], np.ones(len(quotes) - np.count_nonzero(weights)))


def fit(problem: Problem) -> Candidate:
    """The least costly process that puts every quote within its band, or else the nearest."""
    book, weights = targets(problem)
    # A gap between tranches would soak up whatever loss a fixed recovery cannot fit above them, and hide the need.
    decays: tuple[float, ...] = _DECAYS[1:] if _has_gap(book) else _DECAYS
    if "recovery_decay" in problem.fixed:
        decays = (problem.fixed["recovery_decay"],)
    candidates: list[Candidate] = []
    for number, decay in enumerate(decays):
        run = problem.run.part(number / len(decays), (number + 1) / len(decays))
        candidates += _Fit(problem.market, book, decay).candidates(problem.fixed, weights, run)
        costs = [candidate.cost for candidate in candidates if candidate.worst <= 0.5]
        if costs and all(min(costs) < _cost_of_decay(steeper) + 0.03 for steeper in decays[number + 1 :]):
            break
    nearest = min(candidate.worst for candidate in candidates)
    good = [candidate for candidate in candidates if candidate.worst <= (0.5 if nearest <= 0.5 else 1.05 * nearest)]
    return min(good, key=lambda candidate: candidate.cost)


def _has_gap(book: QuoteBook) -> bool:
    """Whether, at some maturity, a slice of the pool lies between two quoted tranches and in neither."""
    tops: dict[float, float] = {}
    tranches = zip(book.layers.strikes, book.layers.legs, strict=True)
    for (attach, detach), maturity in sorted((pair, legs.schedule.maturity) for pair, legs in tranches if pair):
        if attach > tops.get(maturity, attach):
            return True
        tops[maturity] = max(detach, tops.get(maturity, detach))
    return False


def _cost_of_decay(decay: float) -> float:
    return 0.1 * float(np.log1p(decay))


class _Fit:
    """The fit for one rule of recovery."""

    def __init__(self, market: MarketState, book: QuoteBook, decay: float) -> None:
        self._market, self._book, self._decay = market, book, decay
        layers, pool = book.layers, market.pool
        maturities = np.unique([legs.schedule.maturity for legs in layers.legs])
        quarters = max(layers.legs, key=lambda legs: legs.schedule.maturity).times[1:]
        self._times = np.union1d(maturities, quarters[np.abs(quarters[:, None] - maturities).min(axis=1) > 0.02])
        dates = np.unique(np.concatenate([legs.times[1:] for legs in layers.legs]))
        onto_grid = interpolation(dates, np.append(0, self._times))[:, 1:]
        self._protection, self._annuity = (weights @ onto_grid for weights in layers.leg_weights(dates))

        self._strikes = np.unique(np.append(layers.loss_bounds, 0))[1:]
        levels = loss_levels(pool.size, pool.recovery, decay)
        self._features = features(levels, self._strikes)
        self._severity = levels[-1] / (1 - pool.recovery)  # of a catastrophe, against defaults at the quoted recovery
        cuts, scale = np.append(0, self._strikes), (pool.factor / layers.widths)[:, None]
        between = scale * ((cuts == layers.loss_bounds[:, 1:]) * 1.0 - (cuts == layers.loss_bounds[:, :1]))
        amortises = layers.recovery_bounds[:, 1:] > layers.recovery_bounds[:, :1]
        # Each contract's loss, and its fall in notional, as combinations of the features.
        self._lost = np.hstack([between[:, 1:], 0 * between])
        self._written_down = np.hstack([between[:, 1:], -between * amortises])

    def candidates(self, fixed: dict[str, Any], weights: Array, run: Run) -> list[Candidate]:
        """Ever stiffer fits, each begun from the last."""
        shape = self._prior_shape(fixed, run.part(0, 0.2))
        frailty, hazards, catastrophes = self._prior(shape, self._times)
        log_prior = prior.log_transitions(self._market.pool.size, frailty, hazards, catastrophes)
        lengths = np.diff(self._times, prepend=0)
        base = {
            "pool_size": self._market.pool.size,
            "recovery": self._market.pool.recovery,
            "recovery_decay": self._decay,
            "dispersion": shape["dispersion"],
            "tail_dof": shape["tail_dof"],
            "skew": shape["skew"],
            "times": self._times.tolist(),
            "prior_hazards": (np.diff(hazards, prepend=0) / lengths).tolist(),
            "catastrophe_rates": (np.diff(catastrophes, prepend=0) / lengths).tolist(),
            "strikes": self._strikes.tolist(),
        }
        book, layers = self._book, self._book.layers
        owed = book.coupons * layers.riskless_annuity + layers.factor * [quote.upfront for quote in book.quotes]
        coefficients = np.einsum("qt,qf->tfq", self._protection, self._lost)
        coefficients += np.einsum("qt,qf->tfq", book.coupons[:, None] * self._annuity, self._written_down)
        payoffs = np.einsum("tfq,fn->tnq", coefficients, self._features)
        payoffs[0] -= owed

        counts, multipliers, candidates = entropy.marginals(np.exp(log_prior)), np.zeros(len(owed)), []
        for number, stiffness in enumerate(_STIFFNESSES):
            annuities = np.maximum(self._values(counts).annuity[0], 0.01)
            per_width = self._book.widths * np.where(book.in_bp, BP * annuities, PCT * layers.factor)
            dual = entropy.Dual(log_prior, payoffs / per_width, stiffness * weights)
            stage = run.part(0.2 + 0.8 * number / len(_STIFFNESSES), 1)
            solved, converged = dual.solve(multipliers * per_width, functools.partial(stage.report, 0))
            multipliers = solved / per_width
            potentials = payoffs @ multipliers
            transitions, log_weight = entropy.tilted(log_prior, potentials)
            counts = entropy.marginals(transitions)
            worst = float(np.nan_to_num(np.abs(self._errors(counts) / self._book.widths), nan=np.inf).max())
            parameters = base | {"tilts": (coefficients @ multipliers).tolist()}
            relative_entropy = float(np.sum(counts * potentials)) - log_weight
            candidates.append(Candidate(parameters, worst, relative_entropy, converged, shape["steepness"]))
            stuck = number > 1 and worst > max(0.5, 0.9 * candidates[-2].worst)
            if worst < _AT_MID or stuck or not converged:
                break
        return candidates

    def _prior_shape(self, fixed: dict[str, Any], run: Run) -> Point:
        """The nearer the prior is to the quotes, the less the tilt has to bend it between their strikes."""
        axes = [
            Axis("dispersion", 0.15, 3, log=True),
            Axis("tail_dof", 1.5, 30, log=True),
            Axis("skew", 0.2, 6, log=True),
            Axis("catastrophe_share", 0, 0.9),
            Axis("steepness", 0.6, 2.5, log=True),
        ]
        if not self._market.has_curves:
            axes.append(Axis("hazard", 1e-4, 0.5, log=True))
        held = {axis.name: fixed[axis.name] for axis in axes if axis.name in fixed}
        some = np.unique(np.append(np.arange(len(self._times) - 1, -1, -3), 0))
        onto_all = interpolation(self._times, self._times[some])

        def errors(point: Point) -> Array:
            shape = held | point
            counts = prior.count_distributions(self._market.pool.size, *self._prior(shape, self._times[some]))
            return np.append(
                self._errors(onto_all @ counts), [np.log(shape[name] / usual) for name, usual in _USUAL.items()]
            )

        relative = objectives.objective("relative", self._book.quotes, np.ones(len(self._book.widths)))
        objective = replace(relative, scales=np.append(relative.scales, [_PULL] * len(_USUAL)))
        effort = Effort(samples=32, starts=2, finalists=1, brief_steps=10, final_steps=10)
        return (
            held | search(errors, [axis for axis in axes if axis.name not in held], objective, run, effort=effort).point
        )

    def _prior(self, shape: Point, times: Array) -> tuple[Array, Array, Array]:
        """The frailty's weights and both cumulative hazards. The catastrophe causes its share of the expected loss."""
        frailty = prior.frailty_weights(shape["dispersion"], shape["tail_dof"], shape["skew"])
        if "hazard" in shape:
            defaulted = -np.expm1(-shape["hazard"] * times)
        else:
            defaulted = np.minimum(np.add(*self._market.expected_loss(times)), 0.99)
        # No quote says how defaults are spread before the first maturity.
        first = min(legs.schedule.maturity for legs in self._book.layers.legs)
        defaulted *= np.minimum(times / first, 1) ** (shape["steepness"] - 1)
        struck = shape["catastrophe_share"] * defaulted / self._severity
        others = (1 - shape["catastrophe_share"]) * defaulted / (1 - struck)
        return frailty, np.maximum.accumulate(prior.hazards_for(frailty, others)), -np.log1p(-struck)

    def _values(self, counts: Array) -> SwapValues:
        means, layers = counts @ self._features.T, self._book.layers
        protection = np.sum((self._protection @ means) * self._lost, axis=1)
        annuity = layers.riskless_annuity - np.sum((self._annuity @ means) * self._written_down, axis=1)
        return SwapValues(protection[None], annuity[None], protection[None], layers.factor)

    def _errors(self, counts: Array) -> Array:
        return self._book.in_quoted_units(self._values(counts))[0] - self._book.quoted
