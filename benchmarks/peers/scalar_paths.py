"""The scalar baseline: Kiesel and Scherer's (2007) Algorithm 5.1 in numba, skipping negligible `exp` calls."""

import math

import numba
import numpy as np

from pricing_core.models.structural_jump import StructuralJump
from pricing_core.values import Array

_FIELDS = ("drift", "volatility", "jump_intensity", "up_decay", "down_decay", "distance", "market_loading")


def quarterly_losses(model: StructuralJump, recovery: float, years: int, paths: int, seed: int = 1) -> Array:
    """The pool's expected loss given each path, shaped (paths, quarters), for jumps of a common sign."""
    firms = [[getattr(firm, field) for field in _FIELDS] for firm in model.firms for _ in range(firm.count)]
    losses = np.zeros((paths, 4 * years))
    _simulate(
        np.array(firms), model.ticker_intensity, model.firms[0].up_probability, np.random.default_rng(seed), losses
    )
    return losses.cumsum(axis=1) * (1 - recovery) / len(firms)


@numba.njit(error_model="numpy")
def _simulate(firms: Array, ticker: float, up_probability: float, draw: np.random.Generator, defaults: Array) -> None:
    horizon = defaults.shape[1] / 4
    months = np.arange(1, 3 * defaults.shape[1] + 1) / 12
    for path in range(len(defaults)):
        times = np.concatenate((months, horizon * draw.random(draw.poisson(ticker * horizon))))
        order = np.argsort(times)
        times = times[order]
        steps = np.diff(np.concatenate((np.zeros(1), times)))
        roots, quarters = np.sqrt(steps), np.ceil(4 * times - 1e-9).astype(np.int64) - 1
        market, rises = roots * draw.standard_normal(len(times)), draw.random(len(times)) < up_probability
        for name in range(len(firms)):
            drift, volatility, intensity, up_decay, down_decay, level, loading = firms[name]
            own, response, alive = math.sqrt(1 - loading**2), intensity / ticker, 1.0
            for k in range(len(times)):
                shock = loading * market[k] + own * roots[k] * draw.standard_normal()
                after = before = level + drift * steps[k] + volatility * shock
                if order[k] >= len(months) and draw.random() < response:
                    after += draw.exponential(1 / up_decay) if rises[k] else -draw.exponential(1 / down_decay)
                if before <= 0 or after <= 0:
                    defaults[path, quarters[k]] += alive
                    break
                if level * before < 9 * volatility**2 * steps[k]:
                    crossed = alive * math.exp(-2 * level * before / (volatility**2 * steps[k]))
                    defaults[path, quarters[k]] += crossed
                    alive -= crossed
                level = after
