"""How the number of defaults moves in one step: over a period of drift, or at one jump."""

import math
from dataclasses import dataclass

import numpy as np

from pricing_core.numerics.discrete import fill_binomial
from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array, Indices

_NEGLIGIBLE = 1e-16
_UNDERFLOW = 1e-280


@dataclass(frozen=True, eq=False)
class Step:
    """From level l and m defaults to level `successors[l]` and n, with probability `matrices[which[l], m, n]`.

    Only the columns from `spans[..., 0]` up to `spans[..., 1]` of a row are filled in; the rest count as zero.
    """

    matrices: Array
    spans: Indices
    which: Indices
    successors: Indices

    @classmethod
    def binomial(cls, names: int, probabilities: Array, successors: Indices) -> "Step":
        """Where all survivors at a level have one probability of default. One probability stands for all levels."""
        if len(probabilities) == 1:
            distinct, which = probabilities.copy(), np.zeros(len(successors), dtype=np.int64)
        else:
            distinct, which = np.unique(probabilities, return_inverse=True)
        step = cls(*_blank(len(distinct), names), which, successors)
        _binomial_rows(distinct, step.matrices, step.spans)
        return step

    @classmethod
    def unequal(cls, shares: Array, probabilities: Array, successors: Indices) -> "Step":
        """Where survivors have their own `probabilities`, shaped (levels, names). `shares` say who may be alive."""
        step = cls(*_blank(*probabilities.shape), np.arange(len(probabilities)), successors)
        _unequal_rows(shares, np.array(probabilities, order="C"), step.matrices, step.spans)
        return step

    def series(self, weights: Array, values: Array, *, forward: bool) -> Array:
        """For each row of weights, the sum of `weights[k]` times k of these steps on values (columns, levels, counts).

        Forward, the values are probability mass. Backward, they are amounts whose expectation is taken.
        """
        sums = np.zeros((len(weights), *values.shape))
        first = np.array(values, order="C")
        _series(self.matrices, self.spans, self.which, self.successors, weights, first, forward, sums)
        return sums


def count_distributions(probabilities: Array) -> tuple[Array, Array]:
    """The distribution of the count of independent names' defaults, and the `shares`.

    `probabilities` is shaped (levels, names). `shares[l, i, n]` is the probability that name i is alive, given n
    defaults among the names up to it. Averages that are conditional on the count can be built name by name with these,
    and never underflow.
    """
    levels, names = probabilities.shape
    masses, shares = np.zeros((levels, names + 1)), np.empty((levels, names, names + 1))
    _count_distributions(np.array(probabilities, order="C"), masses, shares)
    return masses, shares


def capped_given_counts(shares: Array, amounts: Array, strikes: Array) -> Array:
    """E[min(the sum of the defaulted names' `amounts`, strike)] given the count, shaped (strikes, levels, counts).

    `amounts` is shaped (levels, names). Each is split between two points of a fine grid so as to keep its mean.
    """
    levels, names = amounts.shape
    capped = np.zeros((len(strikes), levels, names + 1))
    if len(strikes) and amounts.any():
        _capped(shares, np.array(amounts, order="C"), np.array(strikes), max(4096, 8 * names), capped)
    return capped


def _blank(count: int, names: int) -> tuple[Array, Indices]:
    return np.empty((count, names + 1, names + 1)), np.empty((count, names + 1, 2), dtype=np.int64)


@kernel
def _binomial_rows(probabilities: Array, matrices: Array, spans: Indices) -> None:
    names = matrices.shape[1] - 1
    for level in range(len(probabilities)):
        for before in range(names + 1):
            first, end = fill_binomial(
                names - before, probabilities[level], _NEGLIGIBLE, matrices[level, before], before
            )
            spans[level, before, 0], spans[level, before, 1] = before + first, before + end


@kernel
def _count_distributions(probabilities: Array, masses: Array, shares: Array) -> None:
    for level in range(len(probabilities)):
        row = masses[level]
        row[0] = 1.0
        for name in range(probabilities.shape[1]):
            probability = probabilities[level, name]
            for count in range(name + 1, 0, -1):
                alive = row[count] * (1 - probability)
                total = alive + row[count - 1] * probability
                if total > _UNDERFLOW:
                    row[count], shares[level, name, count] = (
                        total,
                        alive / total if alive > 1e-30 * total else 0.0,
                    )
                else:  # a count that cannot happen is given to names drawn at random
                    row[count], shares[level, name, count] = 0.0, 1 - count / (name + 1)
            row[0] = row[0] * (1 - probability) if row[0] > _UNDERFLOW else 0.0
            shares[level, name, 0] = 1.0


@kernel
def _unequal_rows(shares: Array, probabilities: Array, matrices: Array, spans: Indices) -> None:
    names = probabilities.shape[1]
    for level in range(len(probabilities)):
        mean = 0.0
        for name in range(names):
            mean += probabilities[level, name]
        band = min(names, int(mean + 9 * math.sqrt(mean)) + 6)
        # Row m + 1, column d + 1: the probability of d more defaults, given m so far among the names added.
        old, new = np.zeros((names + 2, band + 2)), np.zeros((names + 2, band + 2))
        old[1, 1] = 1.0
        for name in range(names):
            probability = probabilities[level, name]
            for before in range(name + 2):
                share = shares[level, name, before]
                stays, falls, gone = share * (1 - probability), share * probability, 1 - share
                same, fewer, row = old[before + 1], old[before], new[before + 1]
                for more in range(min(band, name + 1 - before) + 1):
                    row[more + 1] = stays * same[more + 1] + falls * same[more] + gone * fewer[more + 1]
            old, new = new, old
        for before in range(names + 1):
            end = min(names, before + band) + 1
            spans[level, before, 0], spans[level, before, 1] = before, end
            for more in range(end - before):
                matrices[level, before, before + more] = old[before + 1, more + 1]


@kernel
def _capped(shares: Array, amounts: Array, strikes: Array, grid: int, capped: Array) -> None:
    names = amounts.shape[1]
    for level in range(len(amounts)):
        total, top = 0.0, 0
        for name in range(names):
            total += amounts[level, name]
        unit = total / grid
        for strike in strikes:
            if strike < total:
                top = max(top, int(strike / unit))
        # Row n is the sum's distribution given n defaults, from `firsts[n]` up to `ends[n]`, cut off above `top`.
        masses, means = np.zeros((names + 1, top + 1)), np.zeros(names + 1)
        firsts, ends = np.full(names + 1, top + 1), np.zeros(names + 1, dtype=np.int64)
        masses[0, 0], firsts[0], ends[0] = 1.0, 0, 1
        for name in range(names):
            whole = int(amounts[level, name] / unit)
            part = amounts[level, name] / unit - whole
            for count in range(name + 1, 0, -1):
                share = shares[level, name, count]
                means[count] = share * means[count] + (1 - share) * (means[count - 1] + amounts[level, name])
                held = masses[count, firsts[count] : ends[count]]
                for point in range(len(held)):
                    held[point] *= share
                for shift in range(whole, whole + 2):
                    first, end = firsts[count - 1] + shift, min(ends[count - 1] + shift, top + 1)
                    if first < end:
                        weight = (1 - share) * (1 - part if shift == whole else part)
                        source, target = (
                            masses[count - 1, first - shift : end - shift],
                            masses[count, first:end],
                        )
                        for point in range(len(target)):
                            target[point] += weight * source[point]
                        firsts[count], ends[count] = min(firsts[count], first), max(ends[count], end)
                while firsts[count] < ends[count] and masses[count, firsts[count]] < 1e-13:
                    masses[count, firsts[count]] = 0.0
                    firsts[count] += 1
                while firsts[count] < ends[count] and masses[count, ends[count] - 1] < 1e-13:
                    ends[count] -= 1
                    masses[count, ends[count]] = 0.0
        for column in range(len(strikes)):
            strike = strikes[column]
            for count in range(names + 1):
                short = 0.0
                for point in range(firsts[count], ends[count]):
                    short += masses[count, point] * max(strike - point * unit, 0.0)
                capped[column, level, count] = strike - short if strike < total else means[count]


@kernel(fastmath={"reassoc", "contract"})
def _series(
    matrices: Array,
    spans: Indices,
    which: Indices,
    successors: Indices,
    weights: Array,
    term: Array,
    forward: bool,
    sums: Array,
) -> None:
    columns, levels, _ = term.shape
    following = np.empty_like(term)
    for power in range(weights.shape[1]):
        if power:
            largest = 1e-300
            for later in range(power, weights.shape[1]):
                largest = max(largest, weights[0, later])
            floor = 0.01 * _NEGLIGIBLE / largest
            following.fill(0.0)
            for level in range(levels):
                matrix, span, successor = matrices[which[level]], spans[which[level]], successors[level]
                if forward:
                    for column in range(columns):
                        _push(matrix, span, term[column, level], following[column, successor], floor)
                else:
                    for one in range(0, columns, 2):
                        two = min(one + 1, columns - 1)
                        values = term[one, successor], term[two, successor]
                        _pull(matrix, span, values, (following[one, level], following[two, level]))
            term, following = following, term
        flat = term.reshape(-1)
        for row in range(len(weights)):
            weight, target = weights[row, power], sums[row].reshape(-1)
            if weight > 0:
                for cell in range(len(flat)):
                    target[cell] += weight * flat[cell]


@inline
def _push(matrix: Array, spans: Indices, masses: Array, moved: Array, floor: float) -> None:
    for before in range(len(masses)):
        mass = masses[before]
        if mass > floor:
            # Unsigned, so that the loop needs no test for negative indices and can vectorise.
            for after in range(np.uint64(spans[before, 0]), np.uint64(spans[before, 1])):
                moved[after] += mass * matrix[before, after]


@inline
def _pull(matrix: Array, spans: Indices, values: tuple[Array, Array], expected: tuple[Array, Array]) -> None:
    """Two columns at once, since starting and ending a short sum takes longer than its terms."""
    for before in range(len(matrix)):
        one = two = 0.0
        for after in range(np.uint64(spans[before, 0]), np.uint64(spans[before, 1])):
            one += matrix[before, after] * values[0][after]
            two += matrix[before, after] * values[1][after]
        expected[0][before], expected[1][before] = one, two
