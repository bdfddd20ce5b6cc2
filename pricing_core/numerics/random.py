"""Random numbers for kernels: SplitMix64 (Steele, Lea and Flood, 2014), read at any position.

A stream is a uint64 `key`, and its n-th word is a pure function of `key` and n. With no state to carry, loops vectorise
lane by lane, and a draw can be tied to what it is for: `substream(substream(chunk.key, path), date)` yields the same
numbers whatever else the path has drawn. That keeps common random numbers aligned when a parameter moves.

Use each key for one purpose only: either to derive substreams, or for one kind of draw.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from pricing_core.numerics.jit import inline
from pricing_core.numerics.vector_math import F32, I32, U32, U64, fma, log, sin_cos_quarter_turns
from pricing_core.values import Array

MOST_SOBOL_POINTS = 4096


def stream(seed: int, number: int) -> np.uint64:
    """The key of one of a seed's independent streams."""
    return np.uint64(np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1, np.uint64)[0])


@inline
def word(key: Any, n: Any) -> Any:
    """The n-th 64 random bits of a stream, counted from 0."""
    z = U64(key) + (U64(n) + U64(1)) * U64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> U64(30))) * U64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U64(27))) * U64(0x94D049BB133111EB)
    return z ^ (z >> U64(31))


substream = word
"""The key of a stream's n-th child."""


@inline
def halves(key: Any, n: Any) -> Any:
    """The n-th word as two int32.

    A loop that holds 64-bit numbers runs half as many lanes. So the hottest kernels store these in one loop, and call
    `to_uniform` or `to_normals` in the next.
    """
    bits = word(key, n)
    return I32(bits >> U64(32)), I32(bits)


@inline
def lane_bits(high: Any, low: Any, lane: Any) -> Any:
    """32 random bits for one lane of the stream whose key has these `halves`. `lane` is one of `lane_seeds`.

    AVX2 has no 64-bit multiplication, so there this costs about a third as much as half a `word`.
    """
    x = U32(U32(U32(lane) ^ U32(low)) * U32(0x9E3779B1))
    x = U32(U32(U32(x ^ U32(x >> U32(16))) + U32(high)) * U32(0x85EBCA6B))
    return I32(x ^ U32(x >> U32(15)))


def lane_seeds(count: int) -> NDArray[np.int32]:
    """A fixed, well mixed number for each of `count` lanes."""
    return np.random.SeedSequence(0).generate_state(count).view(np.int32)


@inline
def to_uniform(bits: Any) -> Any:
    """A float32 in (0, 1], spaced 2^-31 near zero. The sign bit is dropped, since AVX2 converts only signed numbers."""
    return fma(F32(I32(bits & I32(0x7FFFFFFF))), 2.0**-31, 2.0**-32)


@inline
def to_normals(high: Any, low: Any) -> Any:
    """Two independent standard normal float32, by Box and Muller's method. They reach 6.66 standard deviations."""
    radius = math.sqrt(F32(-2) * log(to_uniform(high)))
    sine, cosine = sin_cos_quarter_turns(F32(low) * F32(2.0**-31))
    return radius * sine, (radius if high < I32(0) else -radius) * cosine


@inline
def uniform(key: Any, n: Any) -> Any:
    """One float64 in (0, 1)."""
    return (np.float64(np.int64(word(key, n) >> U64(12))) + 0.5) * 2.0**-52


@inline
def uniform_pair(key: Any, n: Any) -> Any:
    """Two independent float32 in (0, 1]."""
    high, low = halves(key, n)
    return to_uniform(high), to_uniform(low)


@inline
def normal_pair(key: Any, n: Any) -> Any:
    """Two independent standard normal float32."""
    high, low = halves(key, n)
    return to_normals(high, low)


def sobol_points(key: np.uint64, count: int, dimensions: int) -> Array:
    """Up to `MOST_SOBOL_POINTS` points in (0, 1), shaped (dimensions, count), under a random digital shift.

    Each is uniform, and together they are far more even than independent ones. Sets under different keys are
    independent, so their scatter gives an honest error. The key may serve another purpose too.
    """
    if count > MOST_SOBOL_POINTS:
        raise ValueError(f"at most {MOST_SOBOL_POINTS} points are kept")
    shifts = np.random.SeedSequence(int(key)).generate_state(dimensions)
    return ((_sobol_bits(dimensions)[:, :count] ^ shifts[:, None]) + 0.5) * 2.0**-32


@functools.lru_cache(maxsize=8)
def _sobol_bits(dimensions: int) -> Any:
    points = qmc.Sobol(dimensions, scramble=False).random(MOST_SOBOL_POINTS)
    return np.ascontiguousarray((points.T * 2.0**32).astype(np.uint32))
