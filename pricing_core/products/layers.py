"""Tranches and indices as linear functions of a model's answer, asked once for a whole book."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pricing_core.losses.model import LossAnswer, LossQuestion, Model
from pricing_core.losses.together import answers
from pricing_core.market.dates import DAY, DAYS_PER_YEAR
from pricing_core.market.legs import Legs
from pricing_core.market.state import MarketState
from pricing_core.numerics.jit import inline, kernel
from pricing_core.products.cash_flows import Profile
from pricing_core.products.valuer import SwapValues, batch_mean
from pricing_core.run import Run, Simulation
from pricing_core.values import PCT, Array, Indices, dense, union

_MOST_CELLS = 100_000  # times by strikes in one question: a simulation keeps as many sums for each batch
_ZERO = np.zeros(1)


class Layers:
    """A list of contracts on one pool: each is `legs` and strikes in percent, or None for the index.

    Given `which`, contract k has `legs[which[k]]`.
    """

    def __init__(
        self,
        market: MarketState,
        legs: Sequence[Legs],
        strikes: Sequence[tuple[float, float] | None],
        which: Indices | None = None,
    ) -> None:
        self.strikes = strikes
        self._bounds = PCT * np.array([strike for pair in strikes for strike in pair or (0.0, 100.0)]).reshape(-1, 2)
        self.is_index = np.array([pair is None for pair in strikes], dtype=bool)
        self.widths = self._bounds[:, 1] - self._bounds[:, 0]
        places: dict[Legs, int] = {}
        found = np.array([places.setdefault(each, len(places)) for each in legs], dtype=np.int64)
        self._place(market, list(places), found if which is None else found[which])

    def on(self, market: MarketState, distinct: Sequence[Legs], which: Indices) -> Self:
        """The same strikes on another market, where contract k has the legs `distinct[which[k]]`."""
        other = object.__new__(type(self))
        other.strikes, other._bounds, other.is_index, other.widths = (
            self.strikes,
            self._bounds,
            self.is_index,
            self.widths,
        )
        other._place(market, distinct, which)
        return other

    def _place(self, market: MarketState, distinct: Sequence[Legs], which: Indices) -> None:
        self.market, self._distinct, self._which = market, distinct, which
        pool, bounds = market.pool, self._bounds
        amortises = self.is_index | market.convention.amortises
        # Rounding makes 1 the exact strike of "everything", and merges strikes that differ by floating-point dust.
        self.loss_bounds = pool.live_strikes(bounds).round(14)
        """Each contract's attachment and detachment on the live pool's loss, shaped (contracts, 2)."""
        from_the_top = ((1 - bounds[:, ::-1] - pool.past_recovery) / pool.factor).clip(0, 1).round(14)
        self.recovery_bounds = np.where(amortises[:, None], from_the_top, 0.0)
        """The same on its recovered notional, and empty for a contract that recoveries do not touch."""
        top = np.where(amortises, np.minimum(bounds[:, 1], 1 - pool.past_recovery), bounds[:, 1])
        left = np.maximum(top - np.maximum(bounds[:, 0], pool.past_loss), 0) / self.widths
        self.factor = left.round(12)
        """The share of each contract's notional that is outstanding today."""

    @cached_property
    def legs(self) -> list[Legs]:
        return [self._distinct[place] for place in self._which.tolist()]

    @cached_property
    def riskless_annuity(self) -> Array:
        return np.array([legs.annuity.sum() for legs in self._distinct])[self._which] * self.factor

    def values(self, model: Model | None, run: Run) -> SwapValues:
        """Without a model, every contract must be the index."""
        blocks, changes, warnings = [], [], list[str]()
        for block, answer in self._answers(model, run):
            blocks.append(block)
            changes.append(block.changes(answer))
            warnings += answer.warnings
        return self.assemble(blocks, changes, tuple(dict.fromkeys(warnings)))

    def assemble(
        self, blocks: Sequence["Block"], changes: Sequence[Array], warnings: tuple[str, ...] = ()
    ) -> SwapValues:
        """The values that follow from each block's `changes`."""
        merged = np.zeros((3, changes[0].shape[1], len(self.widths)))
        for block, change in zip(blocks, changes, strict=True):
            merged[:, :, block.contracts] += change
        # A difference of two base tranches can come out a rounding error below zero.
        signed = merged[::2]
        signed[(signed < 0) & (signed > -1e-12)] = 0.0
        return SwapValues(merged[0], self.riskless_annuity + merged[1], merged[2], self.factor, warnings)

    def profiles(self, model: Model | None, run: Run) -> tuple[list[Profile], Array]:
        """Each contract's expected course, and what its two legs have beyond that, shaped (contracts, 2).

        Only a forward under a model that depends on the maturity has anything beyond.
        """
        profiles: dict[int, Profile] = {}
        beyond = np.zeros((len(self.widths), 2))
        for block, answer in self._answers(model, run):
            mean = LossAnswer(batch_mean(answer.losses)[None], batch_mean(answer.recoveries)[None])
            beyond[block.contracts] += block.changes(mean)[:2, 0].T
            for contract, lost, written_down in block.courses(mean):
                legs = self.legs[contract]
                profiles[contract] = Profile(lost, self.factor[contract] - written_down)
                beyond[contract] -= lost @ legs.protection, -written_down @ legs.annuity
        return [profiles[contract] for contract in range(len(profiles))], np.where(abs(beyond) < 1e-13, 0.0, beyond)

    def seconds(self, model: Model, simulation: Simulation) -> float:
        return sum(model.seconds(self.market, block.question, simulation) for block in self.blocks(model.per_maturity))

    def blocks(self, per_maturity: bool = False) -> list["Block"]:
        """The contracts in as few questions as will do. Each distinct strike is asked for once in a question.

        With `per_maturity`, a forward tranche is the long tranche less the short one, and so is in two blocks.
        """
        return self._by_maturity if per_maturity else self._together

    def leg_weights(self, times: Array) -> tuple[Array, Array]:
        """Each contract's protection and annuity weights, shaped (contracts, times), for `times` after today."""
        weights = np.zeros((2, len(self._distinct), len(times)))
        for place, legs in enumerate(self._distinct):
            later = legs.times > 0
            weights[:, place, np.searchsorted(times, legs.times[later])] = legs.protection[later], legs.annuity[later]
        return weights[0, self._which], weights[1, self._which]

    def _answers(self, model: Model | None, run: Run) -> Iterator[tuple["Block", LossAnswer]]:
        blocks = self.blocks(model is not None and model.per_maturity)
        if model is not None:
            yield from zip(blocks, answers(model, self.market, [block.question for block in blocks], run), strict=True)
            return
        for block in blocks:
            lost, recovered = self.market.index_expected_loss(block.question.times)
            yield block, LossAnswer(lost[None, :, None], recovered[None, :, None])
        run.report(1)

    @cached_property
    def _by_legs(self) -> list["_Part"]:
        if len(self._distinct) == 1:
            return [_Part.of(self._distinct[0], np.arange(len(self._which)))]
        order = np.argsort(self._which, kind="stable")
        groups = np.split(order, np.searchsorted(self._which[order], np.arange(1, len(self._distinct))))
        parts = [_Part.of(legs, group) for legs, group in zip(self._distinct, groups, strict=True)]
        return sorted(parts, key=lambda part: part.times[-1])

    @cached_property
    def _together(self) -> list["Block"]:
        return list(self._pack(self._by_legs))

    @cached_property
    def _by_maturity(self) -> list["Block"]:
        maturities: dict[float, list[_Part]] = {}
        for whole in self._by_legs:
            for part in self._long_and_short(whole):
                maturities.setdefault(float(part.times[-1]), []).append(part)
        return [block for parts in maturities.values() for block in self._pack(parts)]

    def _long_and_short(self, part: "_Part") -> list["_Part"]:
        """Forward tranches gain the spot swap to their start as the long maturity sees it, and lose it as it is.

        The two cancel if the model does not depend on the maturity, and the index never does.
        """
        tranches = part.contracts[~self.is_index[part.contracts]]
        if part.times[0] == 0 or not len(tranches):
            return [part]
        convention, start = self.market.convention, float(part.times[0]) * DAYS_PER_YEAR
        term = str(convention.today + round(start + 1) * DAY) if convention.name == "isda" else f"{start:.13f}D"
        legs = self.market.legs(term)
        short = _Part.of(legs, tranches)
        weights = short.weights * np.array([[legs.settlement_factor], [legs.settlement_factor], [1.0]])
        times = np.union1d(short.times, part.times)
        long = np.zeros((3, len(times)))
        long[:, np.searchsorted(times, part.times)] = part.weights
        long[:, np.searchsorted(times, short.times)] += weights
        indices = _Part(part.contracts[self.is_index[part.contracts]], part.times, part.weights, part.own_times)
        return [indices, _Part(tranches, times, long, part.times), _Part(tranches, short.times, -weights, None)]

    def _pack(self, parts: list["_Part"]) -> Iterator["Block"]:
        packed: list[_Part] = []
        times = strikes = np.empty(0)
        for part in parts:
            step = _MOST_CELLS // (2 * len(part.times))
            for first in range(0, len(part.contracts), step):
                contracts = part.contracts[first : first + step]
                own_strikes = self.loss_bounds[contracts].ravel()
                times, strikes = union(times, part.times), union(strikes, own_strikes)
                if packed and len(times) * len(strikes) > _MOST_CELLS:
                    yield Block(self, packed)
                    packed, times, strikes = [], part.times, own_strikes
                packed.append(_Part(contracts, part.times, part.weights, part.own_times))
        if packed:
            yield Block(self, packed)


@dataclass(frozen=True, eq=False)
class _Part:
    """Some contracts that have the same weights on one maturity's answer."""

    contracts: Indices
    times: Array
    weights: Array
    """At `times`, in three rows: protection, annuity, and loss over the contract's life."""
    own_times: Array | None
    """The times of the contracts' own legs, or None for the short tranche that a forward leaves out."""

    @classmethod
    def of(cls, legs: Legs, contracts: Indices) -> "_Part":
        weights = np.zeros((3, len(legs.times)))
        weights[0], weights[1], weights[2, 0], weights[2, -1] = legs.protection, -legs.annuity, -1, 1
        return cls(contracts, legs.times, weights, legs.times)


class Block:
    """The contracts that one question serves."""

    def __init__(self, layers: Layers, parts: list[_Part]) -> None:
        self._parts = parts
        self.contracts = np.concatenate([part.contracts for part in parts])
        self._times = times = union(_ZERO, *(part.times for part in parts))
        loss_strikes, self._loss_columns = distinct_strikes(layers.loss_bounds[self.contracts])
        recovery_strikes, self._recovery_columns = distinct_strikes(layers.recovery_bounds[self.contracts])
        if not len(loss_strikes):
            loss_strikes = np.ones(1)
        self.question = LossQuestion(times[1:], loss_strikes, recovery_strikes)
        self._scale = layers.market.pool.factor / layers.widths[self.contracts]
        ends = np.cumsum([len(part.contracts) for part in parts]).tolist()
        self._columns = [slice(end - len(part.contracts), end) for part, end in zip(parts, ends, strict=True)]
        weights = np.zeros((len(parts), 3, len(times)))
        for rows, part in zip(weights, parts, strict=True):
            rows[:, np.searchsorted(times, part.times)] = part.weights
        self._weights = weights[:, :, 1:]

    @property
    def weights(self) -> Array:
        """The sums over the question's times that the legs need, shaped (rows, times): two rows for each schedule."""
        return self._weights[:, :2].reshape(-1, len(self.question.times))

    def changes(self, answer: LossAnswer) -> Array:
        """What the answer adds to a riskless contract: (protection, annuity, expected loss) by batch by contract.

        Linear in the answer.
        """
        sums = ((rows @ answer.losses, rows[1] @ answer.recoveries) for rows in self._weights)
        return self._gathered(sums, 3, len(answer.losses))

    def changes_of_sums(self, losses: Array, recoveries: Array) -> Array:
        """The first two of `changes`, from an answer already summed with `weights`: (batches, rows, strikes)."""
        rows = range(0, 2 * len(self._parts), 2)
        return self._gathered(((losses[:, row : row + 2], recoveries[:, row + 1]) for row in rows), 2, len(losses))

    def _gathered(self, sums: Iterable[tuple[Array, Array]], rows: int, batches: int) -> Array:
        changes = np.empty((rows, batches, len(self.contracts)))
        for columns, (losses, recoveries) in zip(self._columns, sums, strict=True):
            # The kernel checks no bounds, so the shapes are settled here.
            losses = dense(losses, (batches, rows, len(self.question.loss_strikes)))
            recoveries = dense(recoveries, (batches, len(self.question.recovery_strikes)))
            places = self._loss_columns, self._recovery_columns
            _gather(losses, recoveries, *places, self._scale, columns.start, columns.stop, changes)
        return changes

    def courses(self, answer: LossAnswer) -> Iterator[tuple[int, Array, Array]]:
        """Each contract, with its loss and its write-down by the times of its legs, in the first batch."""
        losses, recoveries = (np.pad(each[0], ((1, 0), (0, 0))) for each in (answer.losses, answer.recoveries))
        for part, columns in zip(self._parts, self._columns, strict=True):
            if part.own_times is not None:
                rows, scale = np.searchsorted(self._times, part.own_times), self._scale[columns]
                lost = scale * between(losses[rows], self._loss_columns[columns])
                written_down = lost + scale * between(recoveries[rows], self._recovery_columns[columns])
                yield from zip(part.contracts.tolist(), lost.T, written_down.T, strict=True)


def distinct_strikes(bounds: Array) -> tuple[Array, Indices]:
    """The distinct positive strikes, and each bound's place among them, counted from 1 with 0 for a zero strike."""
    strikes = union(bounds.ravel(), _ZERO)
    return strikes[1:], strikes.searchsorted(bounds)


def between(capped: Array, columns: Indices) -> Array:
    """What lies between each pair of `distinct_strikes`, from amounts capped at them along the second axis."""
    padded = np.concatenate([np.zeros((len(capped), 1, *capped.shape[2:])), capped], axis=1)
    return padded[:, columns[:, 1]] - padded[:, columns[:, 0]]


@kernel
def _gather(
    losses: Array, recoveries: Array, lost: Indices, recovered: Indices, scale: Array, first: int, end: int, out: Array
) -> None:
    """`between` for the contracts from `first` to `end`, on each row of `losses`. Recoveries add to the annuity."""
    for row in range(losses.shape[1]):
        for batch in range(len(losses)):
            for k in range(first, end):
                change = _capped(losses[batch, row], lost[k, 1]) - _capped(losses[batch, row], lost[k, 0])
                if row == 1:
                    change += _capped(recoveries[batch], recovered[k, 1]) - _capped(recoveries[batch], recovered[k, 0])
                out[row, batch, k] = change * scale[k]


@inline
def _capped(sums: Array, column: int) -> float:
    return sums[column - 1] if column else 0.0
