"""The parameters that a calibration may hold, and coordinates for searching the rest.

The search moves β / α and ζ = δ √(α² - β²), from which α follows, so that all its points have unit variance.
In place of ρ it moves a loading: how far a bad market shifts names, against the width of the lower tail of their own
factor. Prices depend mostly on that, and the same loading can mean a ρ of 0.3 or of 0.003.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError, model_validator

from pricing_core.calibration.search import Axis, Point
from pricing_core.errors import InvalidInput, pointer_to
from pricing_core.models.factor_copula.families import (
    LEAST_VG_LAMBDA,
    MOST_SKEW,
    Alpha,
    Beta,
    Dof,
    Factor,
    GhLambda,
    Normal,
    StudentT,
    mixing_moments,
    table_of,
)
from pricing_core.values import Flag, Frozen, Real

_MOST_CORRELATION = 0.999

Correlation = Annotated[Real, Field(ge=0, le=_MOST_CORRELATION, description="ρ, between two names' latent variables.")]

SIDES = ("market_factor", "name_factor")

_FIELDS = {
    "normal": (),
    "t": ("dof",),
    "nig": ("alpha", "beta"),
    "hyperbolic": ("alpha", "beta"),
    "vg": ("lambda", "alpha", "beta"),
    "gh": ("lambda", "alpha", "beta"),
}
_FACTOR: TypeAdapter[Factor] = TypeAdapter(Factor)
_NEARLY_NORMAL = 100.0  # little changes above this ζ, so all of that is squeezed into the end of its axis
_SUBCLASS = {"nig": -0.5, "hyperbolic": 1.0}


class FixedFactor(Frozen):
    """A family, and any of its parameters."""

    family: Literal["normal", "t", "nig", "hyperbolic", "vg", "gh"]
    """The family of the factor's distribution."""
    dof: Dof | None = None
    """For `t`: the degrees of freedom."""
    lambda_: GhLambda | None = Field(None, alias="lambda")
    """For `vg` and `gh`: λ."""
    alpha: Alpha | None = None
    """For the skewed families: the lower, the heavier the tails."""
    beta: Beta | None = None
    """For the skewed families: the skew, smaller in size than alpha."""

    @model_validator(mode="after")
    def _of_the_family(self) -> Self:
        own = _FIELDS[self.family]
        for field in self.model_dump(exclude_none=True, exclude={"family"}):
            if field not in own:
                raise ValueError(f"a {self.family} factor has no {field}; it takes {', '.join(own) or 'no parameters'}")
        if self.family == "vg" and self.lambda_ is not None and self.lambda_ < LEAST_VG_LAMBDA:
            raise ValueError(f"a vg factor's lambda must be at least {LEAST_VG_LAMBDA}")
        return self


class FixedFactorCopula(Frozen):
    """The parameters that a calibration may hold."""

    correlation: Correlation | None = None
    """ρ, between two names' latent variables."""
    market_factor: FixedFactor | None = None
    """The family of the factor that names share, by default `gh`, and any of its parameters."""
    name_factor: FixedFactor | None = None
    """The same for each name's own factor."""
    large_pool: Flag | None = None
    """Take the limit of infinitely many names."""


class Space:
    """The free parameters, given `fixed` ones that name both families."""

    def __init__(self, fixed: Mapping[str, Any]) -> None:
        self._fixed = fixed
        self.axes = [] if "correlation" in fixed else [Axis("loading", 0.05, 50.0, log=True)]
        for side in SIDES:
            self.axes += [Axis(f"{side}.{name}", *bounds) for name, bounds in _ranges(fixed[side]).items()]

    def neutral(self) -> Point:
        """A point with no skew and a low λ: if any point gives the fixed parameters unit variance, this one does."""
        point = {"loading": 1.0}
        for side in SIDES:
            index = 1.0 if self._fixed[side]["family"] == "vg" else -1.0
            own = {"spare_dof": 3.0, "lambda": index, "tilt": 0.0, "zeta": 1.0}
            point |= {f"{side}.{name}": value for name, value in own.items()}
        return {axis.name: point[axis.name] for axis in self.axes}

    def parameters(self, point: Point) -> dict[str, Any]:
        """Raises `InvalidInput` where the fixed parameters of a factor do not go with the point."""
        found = dict(self._fixed)
        for side in SIDES:
            own = {name.removeprefix(f"{side}."): value for name, value in point.items() if name.startswith(side)}
            found[side] = _validated(_factor(self._fixed[side], own), side)
        if "loading" in point:
            odds = (point["loading"] / _unit_loading(found)) ** 2
            found["correlation"] = min(odds / (1 + odds), _MOST_CORRELATION)
        return found

    def point(self, parameters: Mapping[str, Any]) -> Point:
        """The coordinates of whole parameters. They lack a factor's if it is of another family."""
        odds = parameters["correlation"] / (1 - parameters["correlation"])
        factors = {side: _validated(parameters[side], side) for side in SIDES}
        point = {"loading": math.sqrt(odds) * _unit_loading(factors)}
        for side in SIDES:
            if parameters[side]["family"] == self._fixed[side]["family"]:
                point |= {f"{side}.{name}": value for name, value in _coordinates(factors[side]).items()}
        return point


def _validated(factor: Mapping[str, Any], side: str) -> Factor:
    try:
        return _FACTOR.validate_python(factor)
    except ValidationError as error:
        first = error.errors()[0]
        pointer = pointer_to("model", "parameters", side, *first["loc"][1:])
        raise InvalidInput(first["msg"].removeprefix("Value error, "), pointer) from None


def _unit_loading(factors: Mapping[str, Factor]) -> float:
    market = table_of(factors["market_factor"]).quantiles(np.array([0.005, 0.7]))
    name = table_of(factors["name_factor"]).quantiles(np.array([0.003, 0.2]))
    return float((market[1] - market[0]) / (name[1] - name[0]))


def _ranges(fixed: Mapping[str, Any]) -> dict[str, tuple[float, float, bool]]:
    family, ranges = fixed["family"], {}
    free = set(_FIELDS[family]) - set(fixed)
    if "dof" in free:
        ranges["spare_dof"] = (0.01, 100.0, True)
    if "lambda" in free:
        ranges["lambda"] = (0.15, 30.0, True) if family == "vg" else (-4.0, 4.0, False)
    if "beta" in free or ("alpha" in free and family == "vg" and fixed["beta"]):
        ranges["tilt"] = (-3.0, 3.0, False)
    if "alpha" in free and family != "vg":
        ranges["zeta"] = (0.005, 0.999 * _NEARLY_NORMAL, True)
    return ranges


def _factor(fixed: Mapping[str, Any], at: Point) -> dict[str, Any]:
    factor = dict(fixed)
    if "spare_dof" in at:
        factor["dof"] = max(2 + at["spare_dof"], 2.01)
    if "lambda" in at:
        factor["lambda"] = at["lambda"]
    if "alpha" not in _FIELDS[factor["family"]]:
        return factor
    skew = math.tanh(at.get("tilt", 0.0))
    if "alpha" not in fixed:
        index = _SUBCLASS.get(factor["family"], factor.get("lambda", 0.0))
        zeta = at.get("zeta", 0.0) / (1 - at.get("zeta", 0.0) / _NEARLY_NORMAL)
        factor["alpha"] = min(max(_alpha(index, zeta, skew, fixed.get("beta")), 0.01), 1000.0)
    factor.setdefault("beta", skew * factor["alpha"])
    return factor


def _alpha(index: float, zeta: float, skew: float, beta: float | None) -> float:
    """For unit variance, at this `beta` if it is fixed and otherwise at this `skew`."""
    if beta and not zeta:  # variance gamma, where only the ratio matters
        return abs(beta) / max(abs(skew), 1e-9)
    mean, variance = mixing_moments(index, zeta)
    if beta is None:
        return math.sqrt(mean * (1 - skew**2) + variance * skew**2) / (1 - skew**2)
    square = mean / 2 + math.sqrt(mean**2 / 4 + variance * beta**2)
    return max(math.sqrt(square + beta**2), abs(beta) / (MOST_SKEW - 1e-9))


def _coordinates(factor: Factor) -> Point:
    if isinstance(factor, Normal | StudentT):
        return {"spare_dof": factor.dof - 2} if isinstance(factor, StudentT) else {}
    index, alpha, beta, delta = factor.standardised()
    zeta = delta * math.sqrt(alpha**2 - beta**2)
    return {"lambda": index, "tilt": math.atanh(beta / alpha), "zeta": zeta / (1 + zeta / _NEARLY_NORMAL)}
