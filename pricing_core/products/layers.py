"""Tranches and indices as linear functions of a model's answer, asked once for a whole book."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricing_core.losses.model import LossAnswer, LossQuestion, Model
from pricing_core.market.legs import Legs
from pricing_core.market.state import MarketState
from pricing_core.products.valuer import SwapValues
from pricing_core.run import Run, Simulation
from pricing_core.values import PCT, Array, Indices

_MOST_CELLS = 100_000  # times by strikes in one question: a simulation keeps as many sums for each batch


class Layers:
    """A list of contracts on one pool: each is `legs` and strikes in percent, or None for the index."""

    def __init__(
        self, market: MarketState, legs: Sequence[Legs], strikes: Sequence[tuple[float, float] | None]
    ) -> None:
        self.market, self.legs, self.strikes = market, legs, strikes
        pool = market.pool
        bounds = PCT * np.array([pair or (0.0, 100.0) for pair in strikes]).reshape(-1, 2)
        amortises = np.array([pair is None or market.convention.amortises for pair in strikes], dtype=bool)
        self.widths = bounds[:, 1] - bounds[:, 0]
        # Rounding makes 1 the exact strike of "everything", and merges strikes that differ by floating-point dust.
        self.loss_bounds = np.round(pool.live_strikes(bounds), 14)
        """Each contract's attachment and detachment on the live pool's loss, shaped (contracts, 2)."""
        from_the_top = np.round(np.clip((1 - bounds[:, ::-1] - pool.past_recovery) / pool.factor, 0, 1), 14)
        self.recovery_bounds = np.where(amortises[:, None], from_the_top, 0.0)
        """The same on its recovered notional, and empty for a contract that recoveries do not touch."""
        top = np.where(amortises, np.minimum(bounds[:, 1], 1 - pool.past_recovery), bounds[:, 1])
        left = np.maximum(top - np.maximum(bounds[:, 0], pool.past_loss), 0) / self.widths
        self.factor = np.round(left, 12)
        """The share of each contract's notional that is outstanding today."""

    def values(self, model: Model, run: Run) -> SwapValues:
        blocks = self.blocks(model.per_maturity)
        parts: list[Array] = []
        warnings: list[str] = []
        for number, block in enumerate(blocks):
            part = run.part(number / len(blocks), (number + 1) / len(blocks))
            answer = model.expected_losses(self.market, block.question, part)
            parts.append(block.changes(answer))
            warnings += answer.warnings
            part.report(1)
        return self.assemble(blocks, parts, tuple(dict.fromkeys(warnings)))

    def assemble(
        self, blocks: Sequence["Block"], changes: Sequence[Array], warnings: tuple[str, ...] = ()
    ) -> SwapValues:
        """The values that follow from each block's `changes`."""
        merged = np.empty((3, changes[0].shape[1], len(self.legs)))
        for block, change in zip(blocks, changes, strict=True):
            merged[:, :, block.contracts] = change
        # A difference of two base tranches can come out a rounding error below zero.
        merged[::2][(merged[::2] < 0) & (merged[::2] > -1e-12)] = 0.0
        return SwapValues(merged[0], self.riskless_annuity + merged[1], merged[2], self.factor, warnings)

    def seconds(self, model: Model, simulation: Simulation) -> float:
        return sum(model.seconds(self.market, block.question, simulation) for block in self.blocks(model.per_maturity))

    def blocks(self, per_maturity: bool = False) -> list["Block"]:
        """The contracts in as few questions as will do."""
        return self._by_maturity if per_maturity else self._together

    def leg_weights(self, times: Array) -> tuple[Array, Array]:
        """Each contract's protection and annuity weights, shaped (contracts, times), for `times` after today."""
        weights = np.zeros((2, len(self.legs), len(times)))
        for contract, legs in enumerate(self.legs):
            later = legs.times > 0
            weights[:, contract, np.searchsorted(times, legs.times[later])] = (
                legs.protection[later],
                legs.annuity[later],
            )
        return weights[0], weights[1]

    @cached_property
    def riskless_annuity(self) -> Array:
        annuities = np.empty(len(self.legs))
        for legs, contracts in self._by_legs:
            annuities[contracts] = legs.annuity.sum()
        return annuities * self.factor

    @cached_property
    def _by_legs(self) -> list[tuple[Legs, Indices]]:
        groups: dict[Legs, list[int]] = {}
        for contract, legs in enumerate(self.legs):
            groups.setdefault(legs, []).append(contract)
        return sorted(((legs, np.array(group)) for legs, group in groups.items()), key=lambda pair: pair[0].times[-1])

    @cached_property
    def _together(self) -> list["Block"]:
        return list(self._pack(self._by_legs))

    @cached_property
    def _by_maturity(self) -> list["Block"]:
        maturities: dict[float, list[tuple[Legs, Indices]]] = {}
        for legs, contracts in self._by_legs:
            maturities.setdefault(legs.schedule.maturity, []).append((legs, contracts))
        return [block for groups in maturities.values() for block in self._pack(groups)]

    def _pack(self, groups: list[tuple[Legs, Indices]]) -> Iterator["Block"]:
        packed: list[tuple[Legs, Indices]] = []
        times: set[float] = set()
        strikes: set[float] = set()
        for legs, everything in groups:
            step = _MOST_CELLS // (2 * len(legs.times))
            for first in range(0, len(everything), step):
                contracts = everything[first : first + step]
                own_times, own_strikes = set(legs.times.tolist()), set(self.loss_bounds[contracts].ravel().tolist())
                times, strikes = times | own_times, strikes | own_strikes
                if packed and len(times) * len(strikes) > _MOST_CELLS:
                    yield Block(self, packed)
                    packed, times, strikes = [], own_times, own_strikes
                packed.append((legs, contracts))
        if packed:
            yield Block(self, packed)


@dataclass(frozen=True, eq=False)
class _Group:
    """The contracts of a block that share their legs."""

    columns: slice
    weights: Array
    """On the question's times, in three rows: protection, annuity, and loss over the contract's life."""


class Block:
    """The contracts that one question serves."""

    def __init__(self, layers: Layers, groups: list[tuple[Legs, Indices]]) -> None:
        self.contracts = np.concatenate([contracts for _, contracts in groups])
        times = np.unique(np.concatenate([[0.0], *(legs.times for legs, _ in groups)]))
        loss_strikes, self._loss_columns = _strikes(layers.loss_bounds[self.contracts])
        recovery_strikes, self._recovery_columns = _strikes(layers.recovery_bounds[self.contracts])
        if not len(loss_strikes):
            loss_strikes = np.ones(1)
        self.question = LossQuestion(times[1:], loss_strikes, recovery_strikes)
        self._scale = layers.market.pool.factor / layers.widths[self.contracts]
        self._groups, first = [], 0
        for legs, contracts in groups:
            rows = np.searchsorted(times, legs.times)
            weights = np.zeros((3, len(times)))
            weights[0, rows], weights[1, rows] = legs.protection, -legs.annuity
            weights[2, rows[0]], weights[2, rows[-1]] = -1, 1
            self._groups.append(_Group(slice(first, first + len(contracts)), weights[:, 1:]))
            first += len(contracts)

    def changes(self, answer: LossAnswer) -> Array:
        """What the answer adds to a riskless contract: (protection, annuity, expected loss) by batch by contract.

        Linear in the answer.
        """
        changes = np.empty((3, len(answer.losses), len(self.contracts)))
        for group in self._groups:
            lost = _between(group.weights @ answer.losses, self._loss_columns[group.columns])
            lost[:, 1] += _between(group.weights[1] @ answer.recoveries, self._recovery_columns[group.columns])
            changes[:, :, group.columns] = lost.transpose(1, 0, 2)
        return changes * self._scale


def _strikes(bounds: Array) -> tuple[Array, Indices]:
    """The distinct positive strikes, and each bound's place among them, counted from 1 with 0 for a zero strike."""
    strikes = np.array(sorted({0.0, *bounds.ravel().tolist()}))
    return strikes[1:], np.searchsorted(strikes, bounds)


def _between(capped: Array, columns: Indices) -> Array:
    padded = np.concatenate([np.zeros((*capped.shape[:-1], 1)), capped], axis=-1)
    return padded[..., columns[:, 1]] - padded[..., columns[:, 0]]
