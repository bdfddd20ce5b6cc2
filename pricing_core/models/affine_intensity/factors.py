"""The three kinds of market factor, and the Laplace transform of their integrated sum.

The transform is Appendix A of Phetcharat (2014) at z = 0, rearranged to be accurate for complex arguments with a
positive real part. A calibration can pass many parameter sets at once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from pricing_core.market.hazard import HazardCurves
from pricing_core.models.affine_intensity.jumps import add_jumps
from pricing_core.values import Array, Frozen, Real, dense

ComplexArray = NDArray[np.complex128]
Kind = Literal["ou", "cir", "polya"]

_DIFFUSION = ("mean_reversion", "long_run_mean", "initial", "volatility")
_JUMPS = ("mean_reversion", "jump_mean", "arrival_shape", "arrival_scale")
FIELDS: dict[Kind, tuple[str, ...]] = {
    "ou": (*_DIFFUSION, "jump_mean", "arrival_shape", "arrival_scale"),
    "cir": (*_DIFFUSION, "jump_mean", "arrival_rate"),
    "polya": ("jump_size", "arrival_shape", "arrival_scale"),
}


class FixedAffineFactor(Frozen):
    """A factor's kind, and any of that kind's parameters."""

    kind: Kind = "ou"
    """`ou`: a Gaussian mean-reverting intensity with Gamma-Poisson jumps (Phetcharat). `cir`: a square-root intensity
    with Poisson jumps (Duffie and Gârleanu, Mortensen). `polya`: Gamma-Poisson jumps in cumulative intensity (Peng and
    Kou)."""
    mean_reversion: Annotated[Real, Field(ge=1e-3, le=100)] | None = None
    """k, a year. For `ou` and `cir`."""
    long_run_mean: Annotated[Real, Field(ge=0, le=10)] | None = None
    """θ, as an intensity. For `ou` and `cir`."""
    initial: Annotated[Real, Field(ge=0, le=10)] | None = None
    """The intensity today. For `ou` and `cir`."""
    volatility: Annotated[Real, Field(ge=0, le=5)] | None = None
    """σ, on dW for `ou` and on √X dW for `cir`."""
    jump_mean: Annotated[Real, Field(ge=0, le=1000)] | None = None
    """The mean of the exponential jumps in intensity. For `ou` and `cir`."""
    jump_size: Annotated[Real, Field(ge=0, le=100)] | None = None
    """Each jump in cumulative intensity. For `polya`."""
    arrival_shape: Annotated[Real, Field(ge=0, le=1e4)] | None = None
    """The shape of the Gamma distribution of the jumps' yearly rate. For `ou` and `polya`."""
    arrival_scale: Annotated[Real, Field(ge=0, le=1e5)] | None = None
    """The scale of that Gamma distribution. For `ou` and `polya`."""
    arrival_rate: Annotated[Real, Field(ge=0, le=1000)] | None = None
    """Jumps a year. For `cir`."""

    @property
    def values(self) -> dict[str, Any]:
        """The parameters that are given."""
        return {name: value for name, value in self if value is not None and name != "kind"}

    @model_validator(mode="after")
    def _only_its_kinds_fields(self) -> Self:
        if foreign := [name for name in self.values if name not in FIELDS[self.kind]]:
            raise ValueError(f"a factor of kind {self.kind} has no {foreign[0]}; it has {', '.join(FIELDS[self.kind])}")
        return self


class Factor(FixedAffineFactor):
    """One market factor, with every parameter of its kind."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if missing := [name for name in FIELDS[self.kind] if getattr(self, name) is None]:
            raise ValueError(f"a factor of kind {self.kind} needs {', '.join(missing)}")
        return self


@dataclass(frozen=True, eq=False)
class Factors:
    """The distribution of I(t), the factors' sum integrated to t: a Gaussian part, and one that is never negative."""

    kinds: Sequence[Kind]
    values: Sequence[Mapping[str, Any]]
    correlation: Any
    """Indexed [i][j]. Only the entries below the diagonal, between `ou` factors, are read."""
    clock: HazardCurves | None = None
    """One row: the years that pass for the factors in each year of the calendar."""

    def own_time(self, times: Array) -> Array:
        """The time that has passed for the factors."""
        return times if self.clock is None else self.clock.cumulative(times.ravel()).reshape(times.shape)

    def scaled(self, weights: Array) -> "Factors":
        """Each factor multiplied by its weight, which is again a factor of its kind."""
        if (weights == 1).all():
            return self
        scaled = []
        for kind, values, weight in zip(self.kinds, self.values, weights.tolist(), strict=True):
            scales = dict.fromkeys(("long_run_mean", "initial", "jump_mean", "jump_size"), weight)
            scales["volatility"] = weight**0.5 if kind == "cir" else weight
            scaled.append({name: value * scales.get(name, 1) for name, value in values.items()})
        return replace(self, values=scaled)

    def exponent(self, s: ComplexArray, times: Array) -> ComplexArray:
        """-log E[exp(-s I(t))], for `times` in a column and `s` in a row. Parameters may be shaped (rows, 1, 1)."""
        (mean, variance), own = self.gaussian_moments(times), self.own_time(times)
        given = (variance, *(value for values in self.values for value in values.values()))
        rows = [len(value) for value in given if _varies(value)]
        moments = np.empty((max(rows, default=1), len(times), 2))
        moments[..., :1], moments[..., 1:] = mean, variance
        total = (moments.reshape(-1, 2) @ np.array([s, s * s / -2]).view(float)).view(complex)
        total = total.reshape(len(moments), len(times), len(s))
        for kind, values in zip(self.kinds, self.values, strict=True):
            if kind != "ou":
                total += _other_exponent(kind, values, s, own)
                continue
            parameters = np.empty((len(_JUMPS), len(total), 1, 1))
            for row, name in zip(parameters, _JUMPS, strict=True):
                row[:] = values[name]
            add_jumps(parameters.reshape(len(_JUMPS), -1), dense(own.ravel()), np.array(s), total)
        return total if rows else total[0]

    def gaussian_moments(self, times: Array) -> tuple[Array, Array]:
        """The mean and variance of what the `ou` factors add to I(t) without their jumps."""
        times = self.own_time(times)
        mean = variance = np.zeros(times.shape)
        earlier: list[tuple[int, Any, Any, Array]] = []
        for i, (kind, factor) in enumerate(zip(self.kinds, self.values, strict=True)):
            if kind != "ou":
                continue
            k, level = factor["mean_reversion"], factor["long_run_mean"]
            span, scale = decayed_time(k, times), factor["volatility"] / k
            mean = mean + level * (times - span) + factor["initial"] * span
            earlier.append((i, k, scale, span))
            for j, other_k, other_scale, other_span in earlier:
                overlap = times - span - other_span + decayed_time(k + other_k, times)
                variance = variance + (1 if i == j else 2 * self.correlation[i][j]) * scale * other_scale * overlap
        return mean, np.maximum(variance, 0)


def decayed_time(rate: Any, times: Any) -> Array:
    """The integral of exp(-rate u) from 0 to each time."""
    return np.asarray(-np.expm1(-rate * times) / rate)


def _varies(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 3


def _other_exponent(kind: Kind, factor: Mapping[str, Any], s: ComplexArray, times: Array) -> ComplexArray:
    """A `cir` or `polya` factor's share of `Factors.exponent`. Rows that repeat the first are not worked out again."""
    exponent = _cir_exponent if kind == "cir" else _polya_exponent
    varied = {name: value for name, value in factor.items() if _varies(value)}
    if not varied:
        return exponent(factor, s, times)
    table = np.hstack(list(varied.values()))[:, :, 0]
    new = (table != table[0]).any(axis=1)
    new[0] = True
    distinct = {**factor, **{name: value[new] for name, value in varied.items()}}
    return np.asarray(exponent(distinct, s, times)[(np.cumsum(new) - 1) * new])


def transform(exponent: ComplexArray) -> ComplexArray:
    """exp(-exponent), through the tangent of half the phase: numpy's complex `exp` is several times slower."""
    size, half = np.exp(-np.minimum(exponent.real, 600.0)), np.tan(-0.5 * exponent.imag)
    size *= 2 / (1 + half * half)
    result = np.empty(exponent.shape, dtype=complex)
    result.real, result.imag = size * (1 - half * half) / 2, size * half
    return result


def _polya_exponent(factor: Mapping[str, Any], s: ComplexArray, times: Array) -> ComplexArray:
    per_arrival = -np.expm1(-factor["jump_size"] * s) * times
    return np.asarray(factor["arrival_shape"] * _log1p(factor["arrival_scale"] * per_arrival))


def _cir_exponent(factor: Mapping[str, Any], s: ComplexArray, times: Array) -> ComplexArray:
    k, variance, sized = factor["mean_reversion"], factor["volatility"] ** 2, 2 * factor["jump_mean"] * s
    root = np.sqrt(k * k + 2 * variance * s)
    excess = 2 * variance * s / (root + k)
    span = decayed_time(root, times)

    def integral(slope: ComplexArray) -> ComplexArray:
        z = slope * span / 2
        z[np.abs(z) < 1e-100] = 1e-100
        return np.asarray(times - span * _log1p(z) / z)

    return np.asarray(
        factor["initial"] * s * span / (1 - excess * span / 2)
        + k * factor["long_run_mean"] * (2 * s / (root + k)) * integral(-excess)
        + factor["arrival_rate"] * (sized / (root + k + sized)) * integral(sized - excess)
    )


def _log1p(z: ComplexArray) -> ComplexArray:
    """Accurate near zero, which numpy's complex `log1p` is not."""
    x, y = z.real.copy(), z.imag.copy()
    result = np.empty(z.shape, dtype=complex)
    result.real, result.imag = 0.5 * np.log1p(x * (2 + x) + y * y), np.arctan2(y, 1 + x)
    return result
