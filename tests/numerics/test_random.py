"""The generator and the polynomial functions, against published values, numpy and the exact laws."""

import numba
import numpy as np
import pytest
from scipy import stats

from pricing_core.numerics import random, vector_math

COUNT = 2**23


@numba.njit
def _draw(key, normals, uniforms):
    # Short rows from neighbouring substreams, as kernels use them.
    for row in range(len(normals)):
        for n in range(64):
            normals[row, n], normals[row, 64 + n] = random.normal_pair(random.substream(key, 2 * row), n)
            uniforms[row, n], uniforms[row, 64 + n] = random.uniform_pair(random.substream(key, 2 * row + 1), n)


@numba.njit
def _apply(x, out):
    for k in range(len(x)):
        out[0, k], out[1, k] = vector_math.log(abs(x[k])), vector_math.exp(x[k])
        out[2, k], out[3, k] = vector_math.sin_cos_quarter_turns(x[k])


def applied(x):
    x = x.astype(np.float32)
    out = np.empty((4, len(x)), np.float32)
    _apply(x, out)
    return x.astype(float), out


@pytest.fixture(scope="module")
def draws():
    normals, uniforms = np.empty((2, COUNT // 128, 128), np.float32)
    _draw(random.stream(1, 0), normals, uniforms)
    return normals.astype(float), uniforms.astype(float)


def test_words_are_splitmix64():
    """The generator's widely quoted first outputs from the seed 1234567."""
    words = [random.word(np.uint64(1234567), n) for n in range(3)]
    assert words == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@numba.njit
def _lanes(key, seeds, out):
    for row in range(len(out)):
        high, low = random.halves(key, row)
        for lane in range(len(seeds)):
            out[row, lane] = random.to_uniform(random.lane_bits(high, low, seeds[lane]))


def test_lanes_are_uniform_and_independent_in_their_tails_too():
    uniforms = np.empty((2**15, 128))
    _lanes(random.stream(1, 0), random.lane_seeds(128), uniforms)
    assert stats.kstest(uniforms[:4096].ravel(), "uniform").pvalue > 1e-3
    for values in (uniforms, uniforms < 0.05):
        scores = np.corrcoef(values.T)[np.triu_indices(128, 1)] * np.sqrt(len(uniforms))
        assert np.abs(scores).max() < 5.2  # the largest of 8,128 normals passes this once in 600 times
        assert scores.std() == pytest.approx(1, abs=0.03)


def test_streams_differ_by_seed_and_number():
    assert len({random.stream(seed, number) for seed in range(30) for number in range(30)}) == 900


def test_log_exp_sine_and_cosine_are_accurate():
    x, out = applied(np.concatenate([np.geomspace(1e-37, 1e37, 100_000), np.linspace(0.5, 2, 100_001)]))
    np.testing.assert_allclose(out[0], np.log(x), rtol=3e-7)
    x, out = applied(np.linspace(-87, 87, 200_000))
    np.testing.assert_allclose(out[1], np.exp(x), rtol=3e-7)
    x, out = applied(np.linspace(-1, 1, 100_000))
    np.testing.assert_allclose(out[2:], [np.sin(x * np.pi / 2), np.cos(x * np.pi / 2)], atol=3e-7, rtol=0)
    np.testing.assert_allclose(applied(np.array([-np.inf, 1e9]))[1][1], np.exp([-87, 87]), rtol=3e-7)


@pytest.mark.parametrize("power", range(1, 7))
def test_moments(draws, power):
    for sample, law in zip(draws, (stats.norm, stats.uniform), strict=True):
        error = np.sqrt((law.moment(2 * power) - law.moment(power) ** 2) / COUNT)
        assert abs(np.prod([sample] * power, axis=0).mean() - law.moment(power)) < 4 * error


def test_the_whole_law_and_both_tails(draws):
    tails = np.geomspace(2e-6, 0.02, 9)
    edges = np.concatenate([[0], tails, np.linspace(0.03, 0.97, 95), 1 - tails[::-1], [1]])
    for sample, law in zip(draws, (stats.norm, stats.uniform), strict=True):
        counts, expected = np.histogram(sample, law.ppf(edges))[0], COUNT * np.diff(edges)
        assert np.abs((counts - expected) / np.sqrt(expected)).max() < 4.5
        assert stats.chisquare(counts, expected).pvalue > 1e-3
    assert draws[1].min() > 0


def test_lanes_and_neighbouring_streams_are_uncorrelated(draws):
    normals, uniforms = draws
    columns = np.hstack([normals[1:], normals[1:] ** 2, normals[:-1], uniforms[1:]])
    correlations = np.corrcoef(columns.T)[np.triu_indices(columns.shape[1], 1)] * np.sqrt(len(columns))
    assert np.abs(correlations).max() < 7  # a normal and its own square scatter 2.7 times as widely as the rest
    assert correlations.std() == pytest.approx(1, abs=0.02)


def test_sobol_points_fill_every_stratum_and_differ_by_key():
    points = random.sobol_points(random.stream(1, 0), 256, 5)
    assert (np.sort((points * 256).astype(int), axis=1) == np.arange(256)).all()
    firsts = [random.sobol_points(random.stream(1, number), 1, 2)[1, 0] for number in range(500)]
    assert stats.kstest(firsts, "uniform").pvalue > 1e-3
