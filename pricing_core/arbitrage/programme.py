"""The linear programme whose solutions are all the increasing loss processes.

The strikes cut the pool into slices. At each date the unknowns are the expected shares of each slice that are lost, and
that are amortised by recoveries. Lost shares fall with seniority, amortised shares rise with it, both grow with time,
and together they are at most one. Those conditions are necessary, and also sufficient: a process that jumps from strike
to strike meets any such table. So no grid of losses is involved, and the answers are exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pricing_core.errors import InvalidInput, NoSolution
from pricing_core.products.layers import Layers
from pricing_core.values import Array

_MOST_UNKNOWNS = 20_000
_UNIT = 1e4  # unknowns are solved for in basis points, so that the solver's absolute tolerances are negligible


@dataclass(frozen=True, eq=False)
class Solution:
    shares: Array
    slacks: Array
    value: float
    prices: Array
    """The dual value of each extra row."""


class LossProgramme:
    """For each contract of `layers`, protection = `protection @ shares` and annuity = `riskless + annuity @ shares`.

    The average recovery on each period's expected defaults lies between the two `recoveries`.
    """

    def __init__(self, layers: Layers, recoveries: tuple[float, float]) -> None:
        times, cuts = _grid(layers, recoveries[0])
        widths, middles = np.diff(cuts), (cuts[1:] + cuts[:-1]) / 2
        lost = (layers.loss_bounds[:, :1] < middles) & (middles < layers.loss_bounds[:, 1:])
        amortised = (layers.recovery_bounds[:, :1] < 1 - middles) & (1 - middles < layers.recovery_bounds[:, 1:])
        sizes = np.outer(layers.market.pool.factor / layers.widths, widths)
        protection, annuity = layers.leg_weights(times)

        def spread_over(weights: Array, slices: Array) -> Array:
            return (weights[:, :, None] * slices[:, None, :]).reshape(len(weights), -1)

        self.protection = np.hstack([spread_over(protection, sizes * lost), spread_over(protection, 0 * sizes)])
        self.annuity = -np.hstack([spread_over(annuity, sizes * lost), spread_over(annuity, sizes * amortised)])
        self.riskless = layers.riskless_annuity

        growth = sparse.eye_array(len(times)) - sparse.eye_array(len(times), k=-1)
        seniority = sparse.csr_array(np.diff(np.eye(len(widths)), axis=0))
        in_time = sparse.kron(growth, sparse.eye_array(len(widths)))
        in_strike = sparse.kron(sparse.eye_array(len(times)), seniority)
        in_pool = sparse.kron(growth, sparse.csr_array(widths[None]))
        each = sparse.eye_array(len(times) * len(widths))
        low, high = recoveries
        self._rows = sparse.block_array(
            [
                [each, each],
                [-in_time, None],
                [None, -in_time],
                [in_strike, None],
                [None, -in_strike],
                [low * in_pool, (low - 1) * in_pool],
                [-high * in_pool, (1 - high) * in_pool],
            ],
            format="csr",
        )
        self._limits = _UNIT * (np.arange(self._rows.shape[0]) < each.shape[0])
        reachable = np.concatenate([np.tile(middles < 1 - low, len(times)), np.tile(middles > 1 - high, len(times))])
        self._bounds = np.column_stack([np.zeros(len(reachable)), _UNIT * reachable])

    @staticmethod
    def unknowns(layers: Layers) -> int:
        """The programme's size. Raises if it is too large to solve."""
        times, cuts = _grid(layers, 0.5)
        if (count := 2 * len(times) * len(cuts)) > _MOST_UNKNOWNS:
            message = f"{len(times)} payment dates by {len(cuts)} strikes are too many to check together"
            raise InvalidInput(message, "/market/tranche_quotes")
        return count

    def minimise(self, cost: Array, rows: Array, limits: Array, slack_costs: Array | None = None) -> Solution | None:
        """Minimise `cost @ shares` where `rows @ shares <= limits`, or return None if that cannot hold.

        With `slack_costs`, each row may be exceeded at its cost.
        """
        extra = 0 if slack_costs is None else len(limits)
        blocks: Any = [
            [sparse.csr_array(rows), -sparse.eye_array(len(limits), extra)],
            [self._rows, sparse.csr_array((self._rows.shape[0], extra))],
        ]
        matrix: Any = sparse.block_array(blocks)
        bounds: Any = np.vstack([self._bounds, np.tile([0, np.inf], (extra, 1))])
        result = linprog(
            cost if slack_costs is None else np.concatenate([cost, slack_costs]),
            A_ub=matrix,
            b_ub=np.concatenate([_UNIT * limits, self._limits]),
            bounds=bounds,
        )
        if result.status == 2:
            return None
        if result.x is None or result.fun is None or result.status != 0:
            raise NoSolution(f"the linear programme could not be solved: {result.message}", "/market")
        x, prices = result.x / _UNIT, -result["ineqlin"].marginals[: len(limits)]
        return Solution(x[: len(cost)], x[len(cost) :], result.fun / _UNIT, prices)


def _grid(layers: Layers, lowest_recovery: float) -> tuple[Array, Array]:
    cuts = np.concatenate([[0, 1 - lowest_recovery, 1], layers.loss_bounds.ravel()])
    return np.unique(np.concatenate([legs.times for legs in layers.legs] + [np.zeros(1)]))[1:], np.unique(
        cuts.round(12)
    )
