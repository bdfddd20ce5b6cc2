"""The structural models' simulated default times, against each name's own default probabilities."""

import numpy as np
import pytest

from pricing_core import MODELS, MarketState, samples
from pricing_core.losses.simulation import Chunk


@pytest.mark.parametrize("name", ["structural_jump", "structural_basket"])
def test_default_times_have_the_names_probabilities(name):
    market, model = MarketState(samples.load("itraxx-europe-s6-2007-01-30")), MODELS[name](**MODELS[name].example)
    sample, years = model.default_time_sampler(market, 4.9), np.array([2.6, 4.9])
    times = np.concatenate([sample(Chunk(0, 4000, np.uint64(key))) for key in range(4)])
    shares = (times[:, :, None] <= years).mean(axis=1)
    expected = model.name_default_probabilities(market, np.array([0]), years)[0]
    np.testing.assert_array_less(np.abs(shares.mean(axis=0) - expected), 4 * shares.std(axis=0) / np.sqrt(len(shares)))
    assert times[np.isfinite(times)].max() <= 4.9
