"""The factors' families, each scaled to unit variance as in section 3.1 of the paper.

A factor's location does not matter, since default thresholds are solved for, so the distributions keep μ at zero.
"""

import functools
import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import brentq
from scipy.special import kve

from pricing_core.models.factor_copula.table import Table, tabulate
from pricing_core.values import Array, Frozen, Real

MOST_SKEW = 0.999
"""Of |beta| / alpha."""
LEAST_VG_LAMBDA = 0.1

Dof = Annotated[Real, Field(ge=2.01, le=1e6, description="Degrees of freedom: the fewer, the heavier the tails.")]
Alpha = Annotated[Real, Field(ge=0.01, le=1000, description="Shape: the lower, the heavier the tails.")]
Beta = Annotated[Real, Field(ge=-1000, le=1000, description="Skew, smaller in size than alpha. Negative is downward.")]
VgLambda = Annotated[Real, Field(ge=LEAST_VG_LAMBDA, le=50, description="The lower, the sharper the peak.")]
GhLambda = Annotated[Real, Field(ge=-50, le=50, description="The subclass: -0.5 is nig, and 1 is hyperbolic.")]


class Normal(Frozen):
    """The standard normal distribution."""

    family: Literal["normal"]
    """The family of the factor's distribution."""

    def tabulate(self) -> Table:
        return tabulate(lambda x: -x * x / 2, peak_width=4.0, mean=0.0, reach=10.0)


class StudentT(Frozen):
    """Student's t."""

    family: Literal["t"]
    """The family of the factor's distribution."""
    dof: Dof

    def tabulate(self) -> Table:
        spread = self.dof - 2
        width = min(math.sqrt(spread), 4.0)
        return tabulate(lambda x: -(self.dof + 1) / 2 * np.log1p(x * x / spread), width, mean=0.0, reach=1e9)


class _Skewed(Frozen):
    """What the generalised hyperbolic families share."""

    family: str
    """The family of the factor's distribution."""
    alpha: Alpha
    beta: Beta

    @model_validator(mode="after")
    def _has_unit_variance(self) -> Self:
        if abs(self.beta) > MOST_SKEW * self.alpha:
            raise ValueError(f"beta ({self.beta:g}) must be at most {MOST_SKEW} of alpha ({self.alpha:g}) in size")
        self.standardised()
        return self

    def standardised(self) -> tuple[float, float, float, float]:
        """λ, α, β and δ at unit variance."""
        raise NotImplementedError

    def tabulate(self) -> Table:
        index, alpha, beta, delta = self.standardised()
        gamma = math.sqrt(alpha**2 - beta**2)
        # Near δ = 0 the density has a cusp like |x|^(2λ - 1), which matters only as far in as it holds probability.
        cusp = 1e-7 ** (0.5 / index) / alpha if index >= LEAST_VG_LAMBDA else 0.0
        core = max(delta, _least_argument(index) / alpha) if abs(index) > 10 else delta

        def log_density(x: Array) -> Array:
            radius = np.maximum(np.hypot(core, x), 1e-60)
            bessel = np.log(kve(index - 0.5, alpha * radius))
            return (index - 0.5) * np.log(radius) + bessel - alpha * (radius - core) + beta * x

        mean = beta * mixing_moments(index, delta * gamma)[0] / gamma**2
        reach = abs(mean) + 10 + (45 + 2 * max(index, 0)) / (alpha - abs(beta))
        return tabulate(log_density, min(max(delta, cusp), 4.0), mean, reach)


class Nig(_Skewed):
    """Normal inverse Gaussian."""

    family: Literal["nig"]
    """The family of the factor's distribution."""

    def standardised(self) -> tuple[float, float, float, float]:
        return -0.5, self.alpha, self.beta, (self.alpha**2 - self.beta**2) ** 1.5 / self.alpha**2


class Hyperbolic(_Skewed):
    """It has unit variance only where alpha is above √2, and more with skew."""

    family: Literal["hyperbolic"]
    """The family of the factor's distribution."""

    def standardised(self) -> tuple[float, float, float, float]:
        return 1.0, self.alpha, self.beta, _unit_delta(1.0, self.alpha, self.beta)


class VarianceGamma(_Skewed):
    """Only lambda and beta / alpha matter."""

    family: Literal["vg"]
    """The family of the factor's distribution."""
    lambda_: VgLambda = Field(alias="lambda")

    def standardised(self) -> tuple[float, float, float, float]:
        skew = self.beta / self.alpha
        alpha = _least_alpha(self.lambda_, skew)
        return self.lambda_, alpha, skew * alpha, 0.0


class GeneralisedHyperbolic(_Skewed):
    """The whole family, of which the other skewed ones are cases or limits."""

    family: Literal["gh"]
    """The family of the factor's distribution."""
    lambda_: GhLambda = Field(alias="lambda")

    def standardised(self) -> tuple[float, float, float, float]:
        return self.lambda_, self.alpha, self.beta, _unit_delta(self.lambda_, self.alpha, self.beta)


Factor = Annotated[
    Normal | StudentT | Nig | Hyperbolic | VarianceGamma | GeneralisedHyperbolic, Field(discriminator="family")
]


@functools.lru_cache(maxsize=64)
def table_of(factor: Factor) -> Table:
    return factor.tabulate()


def mixing_moments(index: float, zeta: float) -> tuple[float, float]:
    """The mean and variance of γ² W, where the factor is β W + √W times a normal, γ² = α² - β² and ζ = δ γ."""
    if zeta == 0:
        return 2 * index, 4 * index
    own, next_up, two_up = kve(index + np.arange(3), zeta).tolist()
    mean = zeta * next_up / own
    return mean, mean * (zeta * two_up / next_up - mean)


def _least_alpha(index: float, skew: float) -> float:
    """The α at which δ = 0, the variance gamma limit, has unit variance. `skew` is β / α."""
    return math.sqrt(2 * max(index, 0) * (1 + skew**2)) / (1 - skew**2)


@functools.lru_cache(maxsize=64)
def _unit_delta(index: float, alpha: float, beta: float) -> float:
    square = alpha**2 - beta**2

    def log_variance(log_zeta: float) -> float:
        mean, variance = mixing_moments(index, math.exp(log_zeta))
        return math.log(mean / square + variance * (beta / square) ** 2)

    low = math.log(_least_argument(index))
    if not log_variance(low) < 0:
        least = _least_alpha(index, beta / alpha)
        hint = f"above {least:.4g}" if least >= alpha else "higher"
        raise ValueError(f"no such factor has unit variance: at this ratio of beta to alpha, alpha must be {hint}")
    return math.exp(brentq(log_variance, low, math.log(2 * square + 200), xtol=1e-13)) / math.sqrt(square)


def _least_argument(index: float) -> float:
    """Above which Bessel functions of about this order do not overflow."""
    return 1e-4 if abs(index) > 10 else 1e-20
