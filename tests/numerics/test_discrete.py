"""The binomial and Poisson distributions, against scipy's."""

import numpy as np
import pytest
from scipy import stats

from pricing_core.numerics import discrete

PROBABILITIES = np.array([0.0, 1e-9, 0.03, 0.5, 0.999, 1.0])


@pytest.mark.parametrize("trials", [0, 1, 125])
def test_the_binomial_forms_agree_with_scipy(trials):
    counts = np.arange(trials + 1)
    expected = stats.binom.pmf(counts, trials, PROBABILITIES[:, None])
    assert np.exp(discrete.log_binomial(trials, PROBABILITIES)) == pytest.approx(expected, rel=1e-11, abs=1e-300)
    tails = discrete.binomial_at_least(np.arange(trials + 2), trials, PROBABILITIES[:, None])
    assert -np.diff(tails) == pytest.approx(expected, abs=1e-13)
    for probability, wanted in zip(PROBABILITIES.tolist(), expected, strict=True):
        row = np.zeros(trials + 4)
        first, end = discrete.fill_binomial.py_func(trials, probability, 1e-17, row, 3)
        assert row[3:] == pytest.approx(wanted, abs=1e-14)
        assert np.flatnonzero(row)[0] >= first + 3
        assert np.flatnonzero(row)[-1] < end + 3


@pytest.mark.parametrize("mean", [1e-6, 0.7, 400.0])
def test_the_poisson_distribution_agrees_with_scipy_as_far_as_it_reaches(mean):
    last = discrete.poisson_reach(mean)
    assert stats.poisson.sf(last, mean) < 1e-15 <= stats.poisson.sf(last - 1, mean)
    expected = stats.poisson.pmf(np.arange(last + 1), mean)
    assert discrete.poisson(np.array([mean]), last)[0] == pytest.approx(expected, abs=1e-13)
