"""Equation 9 of Phetcharat (2014) in mpmath, and random parameters for `affine_intensity`."""

import math

import mpmath as mp
import numpy as np

from pricing_core.models.affine_intensity.factors import FIELDS


def laplace_transform(parameters, u, t):
    """Appendix A as printed, at z = 0, for `ou` factors."""
    factors = [{name: mp.mpf(v) for name, v in factor.items() if name != "kind"} for factor in parameters["factors"]]
    exponent, jumps = 0, 1
    for i, factor in enumerate(factors):
        k, mu = factor["mean_reversion"], factor["jump_mean"]
        decay = mp.exp(-k * t) - 1
        b = u / k * decay
        c = (t + mp.log(1 - mu * b) / k) / (1 + mu * u / k) - t
        exponent += b * factor["initial"] - factor["long_run_mean"] * (b + t * u)
        jumps *= (1 - c * factor["arrival_scale"]) ** -factor["arrival_shape"]
        for j, other in enumerate(factors):
            h = other["mean_reversion"]
            bracket = t + decay / k + (mp.exp(-h * t) - 1) / h - (mp.exp(-(k + h) * t) - 1) / (k + h)
            covariance = parameters["correlation"][i][j] * factor["volatility"] * other["volatility"]
            exponent += covariance * u * u / (k * h) * bracket / 2
    return mp.exp(exponent) * jumps


def equation_9(parameters, names, times, transform=laplace_transform):
    """P(N = l) at 256 bits, shaped (times, names + 1). The coefficients are worked out once, as exact dot products."""
    with mp.workprec(256):
        signed = [
            [mp.mpf((-1) ** (n - i) * math.comb(names, n) * math.comb(n, i)) for i in range(n + 1)]
            for n in range(names + 1)
        ]
        rows = []
        for t in times:
            values = [transform(parameters, mp.mpf(names - i), mp.mpf(float(t))) for i in range(names + 1)]
            rows.append([float(mp.fdot(row, values)) for row in signed])
    return np.array(rows)


def random_parameters(rng, kinds=("ou", "cir", "polya")):
    """Each field is at one of its bounds now and then, and otherwise anywhere in the seven decades below its top."""
    tops = {"mean_reversion": 100, "long_run_mean": 10, "initial": 10, "volatility": 5, "jump_mean": 1e3}
    tops |= {"jump_size": 100, "arrival_shape": 1e4, "arrival_scale": 1e5, "arrival_rate": 1e3}

    def draw(name):
        share = rng.choice([0, 1, 10 ** rng.uniform(-7, 0)], p=[0.08, 0.03, 0.89])
        return max(float(tops[name] * share), 1e-3 if name == "mean_reversion" else 0.0)

    chosen = [str(kind) for kind in rng.choice(kinds, rng.integers(1, 4))]
    loads = np.array([rng.choice([-1, 1, rng.uniform(-1, 1)]) * (kind == "ou") for kind in chosen])
    correlation = np.outer(loads, loads)
    np.fill_diagonal(correlation, 1)
    factors = [{"kind": kind} | {name: draw(name) for name in FIELDS[kind]} for kind in chosen]
    return {"factors": factors, "correlation": correlation.tolist()}
