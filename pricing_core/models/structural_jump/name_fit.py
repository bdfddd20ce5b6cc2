"""The first stage of calibration: each name's marginal from its own CDS spreads, all names at once.

As in the paper, up and down jumps are equally likely and equally large, which leaves four numbers for a name. They are
found in units of its distance to default: leverage sets their scale, and changes no spread.
"""

from dataclasses import dataclass

import numpy as np

from pricing_core.market.name_curves import NameQuotes
from pricing_core.models.structural_jump import first_passage
from pricing_core.models.structural_jump.first_passage import Inversion
from pricing_core.numerics.least_squares import Descents, LevenbergMarquardt, sobol_starts
from pricing_core.run import Run
from pricing_core.values import BP, Array, Indices

_CANDIDATES = 1024
_STARTS = 4
_BRIEF_STEPS, _FINAL_STEPS = 6, 30
_DIFFERENCE, _DAMPING = 1e-5, 4.0
_NAMES_AT_ONCE = 250
_LIQUID_YEARS = (0.6, 10.6)  # 1Y to 10Y under any convention
_ILLIQUID_WEIGHT = 0.1
# A faint pull towards a typical shape settles whatever the quotes leave open. Volatility, the level, is left free.
_TYPICAL, _PULL = np.array([0.5, 0.5, 0.75, 0.6]), np.array([0.01, 0, 0.01, 0.01])


@dataclass(frozen=True, eq=False)
class _Targets:
    """For each search: the spreads and then the typical point, and the factors on their errors."""

    values: Array
    scales: Array

    def __getitem__(self, rows: Indices) -> "_Targets":
        return _Targets(self.values[rows], self.scales[rows])


class NameFit:
    """A search over the unit cube of drift over volatility, volatility, jump intensity and decay."""

    def __init__(self, quotes: NameQuotes, most_intensity: float) -> None:
        self._quotes, self._most_intensity = quotes, most_intensity
        self._times = np.unique(np.concatenate([legs.times[1:] for legs in quotes.legs]))
        self._legs = np.zeros((len(self._times), 2 * len(quotes.legs)))
        for k, legs in enumerate(quotes.legs):
            rows = np.searchsorted(self._times, legs.times[1:])
            self._legs[rows, 2 * k], self._legs[rows, 2 * k + 1] = legs.protection[1:], legs.annuity[1:]
        self._riskless = np.array([legs.annuity.sum() for legs in quotes.legs])
        # The legs are smooth sums over the curve, so a short series serves the search. `errors` uses the full one.
        self._quick = Inversion.at(self._times, terms=32, band=6, damping=12).then(self._legs)
        self._axes = 4 if most_intensity > 0 else 2

    def marginals(self, run: Run) -> Array:
        candidates = sobol_starts(self._axes, _CANDIDATES)
        curves, everything, found = self._values(candidates), self._targets(), []
        count = len(everything.values)
        # The best few candidates tend to share a valley, so each band of jump intensity (or drift) gives one start.
        bands = np.split(np.argsort(candidates[:, 2 % self._axes]), _STARTS)
        for rows in np.array_split(np.arange(count), count // _NAMES_AT_ONCE + 1):
            part, targets = run.part(rows[0] / count, (rows[-1] + 1) / count), everything[rows]
            misses = np.array(
                [
                    np.abs(curves - values) @ scales
                    for values, scales in zip(targets.values, targets.scales, strict=True)
                ]
            )
            starts = candidates[np.column_stack([some[misses[:, some].argmin(axis=1)] for some in bands]).ravel()]
            repeated = everything[np.repeat(rows, _STARTS)]
            points, costs = self._descend(starts, repeated, _BRIEF_STEPS, 1.0, part.part(0, 0.5))
            best = _STARTS * np.arange(len(rows)) + costs.reshape(-1, _STARTS).argmin(axis=1)
            found.append(self._descend(points[best], targets, _FINAL_STEPS, 0.002, part.part(0.5, 1))[0])
        return self._margins(np.concatenate(found))

    def errors(self, marginals: Array) -> Array:
        """Model less market as decimals, shaped as the quotes are."""
        spreads = self._spreads(first_passage.default_probabilities(marginals, self._times) @ self._legs)
        return spreads * (1 - self._quotes.pool.recoveries[:, None]) - self._quotes.spreads

    def _targets(self) -> _Targets:
        """Errors count against the name's average spread, so the short end does not outweigh the rest."""
        spreads = self._quotes.spreads / (1 - self._quotes.pool.recoveries[:, None])
        years = np.array([legs.schedule.maturity for legs in self._quotes.legs])
        weights = ~np.isnan(spreads) * np.where(years == years.clip(*_LIQUID_YEARS), 1, _ILLIQUID_WEIGHT)
        scales = weights / weights.max(axis=1, keepdims=True) / (np.nanmean(spreads, axis=1, keepdims=True) + BP)
        typical, pull = (np.tile(row[: self._axes], (len(spreads), 1)) for row in (_TYPICAL, _PULL))
        return _Targets(np.hstack([np.nan_to_num(spreads), typical]), np.hstack([scales, pull]))

    def _descend(self, points: Array, targets: _Targets, steps: int, knee: float, run: Run) -> tuple[Array, Array]:
        """The points reached and their costs: the errors' squares below the `knee`, and their sizes above it."""
        solver = LevenbergMarquardt(
            lambda trials, searches: self._misses(trials, targets[searches]),
            difference=_DIFFERENCE,
            knee=knee,
            damping_factors=(0.25,),
        )
        found = solver.descend(Descents.starting_at(points, _DAMPING), steps, run.report)
        return found.points, found.costs

    def _margins(self, points: Array) -> Array:
        volatility = 0.01 * 400 ** points[:, 1]
        drift = volatility * np.sinh(4 * points[:, 0] - 2) / 2
        intensity, decay = np.zeros(len(points)), np.ones(len(points))
        if self._most_intensity > 0:
            intensity, decay = self._most_intensity * 1e-3 ** (1 - points[:, 2]), 0.3 * 100 ** points[:, 3]
        return np.column_stack([drift, volatility, intensity, np.full(len(points), 0.5), decay, decay])

    def _misses(self, points: Array, targets: _Targets) -> Array:
        return (self._values(points) - targets.values) * targets.scales

    def _values(self, points: Array) -> Array:
        return np.hstack([self._spreads(self._quick(self._margins(points))), points])

    def _spreads(self, legs: Array) -> Array:
        """Per unit of loss given default."""
        return legs[:, ::2] / np.maximum(self._riskless - legs[:, 1::2], 1e-6)
