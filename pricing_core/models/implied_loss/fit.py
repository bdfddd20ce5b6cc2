"""The fit for one rule of recovery: find the prior's shape, and then tilt it onto the quotes."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricing_core.calibration import objectives
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.calibration.search import Axis, Effort, Point, search
from pricing_core.market.state import MarketState
from pricing_core.models.implied_loss import entropy, prior
from pricing_core.models.implied_loss.process import Process, features, interpolation, loss_levels
from pricing_core.products.valuer import SwapValues
from pricing_core.run import Run
from pricing_core.values import BP, PCT, Array

MOST_STRAIN = 1.5
"""In nats. Beyond it, the timing of the index curve does not suit the quotes."""

_STIFFNESSES = (0.003, 0.03, 0.3, 3.0, 30.0)
_LOCAL_STIFFNESSES = _STIFFNESSES[:3]
# A few quotes cannot settle the prior's whole shape, so it is pulled gently toward these values.
_USUAL = {"tail_dof": 15.0, "skew": 0.5, "steepness": 1.0}
_PULL = 0.03
_GUIDE_EVERY = 2  # periods
_TIMING = 0.03  # to be this share of the way too early or too late, at one guide, costs half a nat
_AT_MID = 0.002  # of a bid-ask width


@dataclass(frozen=True, eq=False)
class Candidate:
    """One tilted process."""

    parameters: dict[str, Any]
    worst: float
    """The largest error, in bid-ask widths."""
    relative_entropy: float
    mistiming: float
    """What the misses of the guides cost, in nats."""
    converged: bool
    guided: bool
    """Whether the timing of losses was held near the prior's."""
    steepness: float = 1.0
    """Up to the first maturity, the prior's expected loss is the index curve's times (t / maturity)^(steepness - 1)."""

    @property
    def strain(self) -> float:
        """In nats: how far the quotes have bent the prior, and its timing."""
        return self.relative_entropy + self.mistiming


class TiltFit:
    """The fits to the quotes in `book`, with these `weights`, at one `decay` of recovery."""

    def __init__(self, market: MarketState, book: QuoteBook, weights: Array, decay: float) -> None:
        self._market, self._book, self._weights, self._decay = market, book, weights, decay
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

    def candidates(self, fixed: dict[str, Any], run: Run, *, on_the_curve: bool) -> list[Candidate]:
        """Ever stiffer fits, each begun from the last.

        `on_the_curve` keeps the timing of losses near the index curve's, and gives up once that strains the fit.
        """
        held = fixed | {"steepness": 1.0} if on_the_curve and self._market.has_curves else fixed
        shape = self._prior_shape(held, run.part(0, 0.2))
        _, hazards, catastrophes = self._prior(shape, self._times)
        lengths = np.diff(self._times, prepend=0)
        untilted = Process(
            pool_size=self._market.pool.size,
            recovery=self._market.pool.recovery,
            recovery_decay=self._decay,
            dispersion=shape["dispersion"],
            tail_dof=shape["tail_dof"],
            skew=shape["skew"],
            times=self._times.tolist(),
            prior_hazards=(np.diff(hazards, prepend=0) / lengths).tolist(),
            catastrophe_rates=(np.diff(catastrophes, prepend=0) / lengths).tolist(),
        )
        found: list[Candidate] = []
        for candidate in self._tilted(untilted, _STIFFNESSES, run.part(0.2, 1), guided=on_the_curve):
            found.append(replace(candidate, steepness=shape["steepness"]))
            stuck = len(found) > 2 and candidate.worst > max(0.5, 0.9 * found[-2].worst)
            strained = on_the_curve and candidate.strain > MOST_STRAIN
            if candidate.worst < _AT_MID or stuck or strained or not candidate.converged:
                break
        return found

    def retilted(self, start: Process, run: Run) -> Candidate | None:
        """An earlier fit's prior, tilted afresh with no choice left to make. None if it is for another pool or grid."""
        same_grid = len(start.times) == len(self._times) and np.allclose(start.times, self._times)
        if not same_grid or (start.pool_size, start.recovery) != (self._market.pool.size, self._market.pool.recovery):
            return None
        return list(self._tilted(start, _LOCAL_STIFFNESSES, run, guided=True))[-1]

    def _tilted(self, process: Process, stiffnesses: Sequence[float], run: Run, guided: bool) -> Iterator[Candidate]:
        """The process's prior, tilted onto the quotes at each stiffness in turn."""
        log_prior = process.log_prior()
        base = process.model_dump(exclude={"intensity_scale", "new_defaults"}) | {"strikes": self._strikes.tolist()}
        book, layers = self._book, self._book.layers
        owed = book.coupons * layers.riskless_annuity + layers.factor * [quote.upfront for quote in book.quotes]
        coefficients = np.einsum("qt,qf->tfq", self._protection, self._lost)
        coefficients += np.einsum("qt,qf->tfq", book.coupons[:, None] * self._annuity, self._written_down)
        counts = entropy.marginals(np.exp(log_prior))
        guides = self._guides(counts)[:, :, : None if guided else 0]
        coefficients = np.concatenate([coefficients, guides], axis=2)
        payoffs = np.einsum("tfq,fn->tnq", coefficients, self._features)
        payoffs[0, :, : len(owed)] -= owed

        multipliers, ones = np.zeros(payoffs.shape[2]), np.ones(guides.shape[2])
        for number, stiffness in enumerate(stiffnesses):
            annuities = np.maximum(self._values(counts).annuity[0], 0.01)
            units = np.append(book.widths * np.where(book.in_bp, BP * annuities, PCT * layers.factor), ones)
            dual = entropy.Dual(log_prior, payoffs / units, np.append(stiffness * self._weights, ones), len(ones))
            stage = run.part(number / len(stiffnesses), 1)
            solved, converged = dual.solve(multipliers * units, functools.partial(stage.report, 0))
            multipliers = solved / units
            potentials = payoffs @ multipliers
            transitions, log_weight = entropy.tilted(log_prior, potentials)
            counts = entropy.marginals(transitions)
            worst = float(np.nan_to_num(np.abs(self._errors(counts) / book.widths), nan=np.inf).max())
            parameters = base | {"tilts": (coefficients @ multipliers).tolist()}
            relative_entropy = float(np.sum(counts * potentials)) - log_weight
            mistiming = float(np.sum(np.einsum("tf,tfg->g", counts @ self._features.T, guides) ** 2)) / 2
            yield Candidate(parameters, worst, relative_entropy, mistiming, converged, guided)

    def _guides(self, prior_counts: Array) -> Array:
        """Sums of the features, shaped (times, features, guides), whose means are zero if timing is as the prior's.

        No quote says when losses come between two maturities, but discounting gives their timing a slight effect on
        every quote. Left free, the tilt would use that to meet a quote, and move short trades a long way. So at some
        times between, the loss of the pool and of its equity should have come as far as in the prior.
        """
        means = np.vstack([np.zeros(len(self._strikes)), prior_counts @ self._features[: len(self._strikes)].T])
        maturities = np.array([legs.schedule.maturity for legs in self._book.layers.legs])
        times, guides = np.append(0.0, self._times), []
        for strike, quoted in ((-1, maturities), (0, maturities[self._book.is_tranche])):
            feature = strike % len(self._strikes)
            for first, last in itertools.pairwise(np.searchsorted(times, np.union1d(0.0, quoted)).tolist()):
                rise = means[last, feature] - means[first, feature]
                for between in range(first + 1, last, _GUIDE_EVERY) if rise > 1e-9 else ():
                    share = (means[between, feature] - means[first, feature]) / rise
                    guide = np.zeros((len(times), len(self._features)))
                    guide[[first, between, last], feature] = np.array([share - 1, 1, -share]) / (_TIMING * rise)
                    guides.append(guide[1:])
        return np.stack(guides, axis=2) if guides else np.empty((len(self._times), len(self._features), 0))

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
