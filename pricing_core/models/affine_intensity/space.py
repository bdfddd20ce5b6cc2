"""The parameters that a calibration leaves free, as a unit cube."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing_core.calibration.search import Axis, fractions_of
from pricing_core.models.affine_intensity.factors import FIELDS, Factors, FixedAffineFactor, decayed_time
from pricing_core.models.affine_intensity.parameters import AffineSettings
from pricing_core.values import Array

_SMALLEST = 1e-6
_RANGES = {
    "mean_reversion": (0.01, 20.0),
    "volatility": (0.003, 3.0),
    "jump_mean": (3e-4, 200.0),
    "jump_size": (1e-3, 10.0),
    "arrival_shape": (1e-3, 1e3),
    "arrival_scale": (1e-5, 100.0),  # searched as the mean arrival rate, which is shape × scale
    "arrival_rate": (1e-5, 100.0),
}


class Space:
    """An `ou` factor's volatility is searched as a share of the most that keeps losses growing for `years`.

    Correlations are searched as each `ou` factor's with the first, which explains all the others. An initial intensity
    stays near or below twice `hazard`, the pool's rough level: quotes say little about the first months, and a search
    left free gains a little by defaulting several names at once, which ruins the prices of short trades.
    """

    def __init__(self, fixed: AffineSettings, names: int, years: float, hazard: float) -> None:
        self._fixed, self.clock = fixed, fixed.clock_speeds
        self._years = years if self.clock is None else self.clock.cumulative(np.array([years])).item()
        ranges: dict[str, tuple[float, float]] = _RANGES | {
            "long_run_mean": (_SMALLEST, min(0.5 + 10 * hazard, 10.0)),
            "initial": (_SMALLEST, min(1e-3 + 2 * hazard, 10.0)),
        }
        count = len(fixed.correlation or (fixed.loadings[0].on_factors if fixed.loadings else ())) or 2
        self.factors = fixed.factors or (FixedAffineFactor(),) * count
        self._gaussian = [place for place, factor in enumerate(self.factors) if factor.kind == "ou"]
        self._crowd = names * len(self._gaussian)
        self.axes = [
            Axis(f"{place}.{name}", 0, 1)
            if (factor.kind, name) == ("ou", "volatility")
            else Axis(f"{place}.{name}", ranges[name][0], ranges[name][1], log=True)
            for place, factor in enumerate(self.factors)
            for name in FIELDS[factor.kind]
            if name not in factor.values
        ]
        if fixed.correlation is None:
            self.axes += [Axis(f"{place}.correlation", -1, 1) for place in self._gaussian[1:]]
        self._logs = np.array([axis.log for axis in self.axes], dtype=bool)
        ends = np.array([np.log((a.low, a.high)) if a.log else (a.low, a.high) for a in self.axes]).reshape(-1, 2)
        self._low, self._span = ends[:, 0], ends[:, 1] - ends[:, 0]

    def many_factors(self, x: Array) -> Factors:
        """For points shaped (rows, axes). A free parameter is shaped (rows, 1, 1)."""
        along = self._low + self._span * x
        columns = np.where(self._logs, np.exp(along), along).T[:, :, None, None]
        return self.factors_at({axis.name: column for axis, column in zip(self.axes, columns, strict=True)})

    def parameters(self, point: Mapping[str, float]) -> dict[str, Any]:
        """The model's `factors` and `correlation` at a point given along each axis."""
        found = self.factors_at(point)
        factors = [
            {"kind": kind} | {name: float(value) for name, value in values.items()}
            for kind, values in zip(found.kinds, found.values, strict=True)
        ]
        return {"factors": factors, "correlation": [[float(value) for value in row] for row in found.correlation]}

    def locate(self, given: AffineSettings) -> Array | None:
        """The nearest point to a full set of parameters, or None if its factors are of other kinds."""
        factors = given.factors or ()
        if [factor.kind for factor in factors] != [factor.kind for factor in self.factors]:
            return None
        point: dict[str, float] = {}
        for place, factor in enumerate(factors):
            values = factor.values
            if factor.kind != "cir":
                values["arrival_scale"] *= values["arrival_shape"]
            if factor.kind == "ou":
                values["volatility"] /= self._safe_volatility(values) + 1e-300
                values["correlation"] = given.correlation[place][self._gaussian[0]] if given.correlation else 0.0
            point |= {f"{place}.{name}": value for name, value in values.items()}
        return fractions_of(self.axes, point)

    def factors_at(self, point: Mapping[str, Any]) -> Factors:
        """At a point given along each axis, as numbers or as arrays."""
        factors = []
        for place, factor in enumerate(self.factors):
            fixed = factor.values
            values = {name: point.get(f"{place}.{name}", fixed.get(name)) for name in FIELDS[factor.kind]}
            if factor.kind != "cir" and "arrival_scale" not in fixed:
                values["arrival_scale"] = np.minimum(values["arrival_scale"] / (values["arrival_shape"] + 1e-300), 1e5)
            if factor.kind == "ou" and "volatility" not in fixed:
                values["volatility"] = values["volatility"] * self._safe_volatility(values)
            factors.append(values)
        size = range(len(factors))
        loads = [point.get(f"{place}.correlation", float(place in self._gaussian)) for place in size]
        correlation = self._fixed.correlation or [[1.0 if i == j else loads[i] * loads[j] for j in size] for i in size]
        return Factors([factor.kind for factor in self.factors], factors, correlation, self.clock)

    def _safe_volatility(self, values: Mapping[str, Any]) -> Any:
        """At this volatility, the mean intensity given no defaults at all has fallen to zero after `years`."""
        span = decayed_time(values["mean_reversion"], self._years)
        level = values["initial"] + (values["long_run_mean"] - values["initial"]) * values["mean_reversion"] * span
        return np.minimum(np.sqrt(2 * np.maximum(level, 0) / self._crowd) / span, 5.0)
