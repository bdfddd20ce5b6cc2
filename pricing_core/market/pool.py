"""The names still alive, and what past defaults have done to the capital structure."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from pricing_core.errors import InvalidInput, suggestion
from pricing_core.market.inputs import Default, Name, Pool
from pricing_core.values import Array, Indices


@dataclass(frozen=True, eq=False)
class LivePool:
    """Models see only this pool of survivors, whose `weights` add up to one.

    Products move strikes on the original pool into it with `live_strikes`.
    """

    weights: Array
    recoveries: Array
    positions: Indices
    """Where each survivor stands in the original pool."""
    original_size: int
    past_loss: float
    past_recovery: float
    """Both as fractions of the original pool."""
    listed: tuple[Name, ...] | None
    """The original pool's names, or None if it was given by size. Such names are called "1", "2" and so on."""

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def factor(self) -> float:
        """The share of the original notional that is alive."""
        return 1 - self.past_loss - self.past_recovery

    @cached_property
    def names(self) -> list[Name] | None:
        """The survivors as they were given. Moves change `recoveries` and the market's `name_quotes`, not these."""
        return None if self.listed is None else [self.listed[position] for position in self.positions.tolist()]

    @cached_property
    def labels(self) -> list[str]:
        if self.names is None:
            return [str(position + 1) for position in self.positions.tolist()]
        return [name.name for name in self.names]

    @cached_property
    def losses(self) -> Array:
        """What each name's default costs the live pool."""
        return self.weights * (1 - self.recoveries)

    @cached_property
    def recovery(self) -> float:
        """The weighted average."""
        return float(self.recoveries[0] if np.ptp(self.recoveries) == 0 else self.weights @ self.recoveries)

    @cached_property
    def equal_losses(self) -> bool:
        """Whether all names have one weight and one recovery, so that the loss follows from the number of defaults."""
        return bool(np.ptp(self.weights) <= 1e-12 * self.weights[0] and np.ptp(self.recoveries) == 0)

    def live_strikes(self, strikes: Array) -> Array:
        """Strikes on the original pool's loss, as strikes on the live pool's future loss."""
        return np.clip((strikes - self.past_loss) / self.factor, 0, 1)

    def find(self, label: str, pointer: str) -> int:
        """The row of a surviving name."""
        if label in self._rows:
            return self._rows[label]
        if self.listed is None:
            message = f"the pool was given by size, so its live names are called '1' to '{self.size}', not {label!r}"
            raise InvalidInput(message, pointer)
        if any(name.name == label for name in self.listed):
            raise InvalidInput(f"{label!r} has already defaulted", pointer)
        raise InvalidInput(f"the pool has no name {label!r}.{suggestion(label, self._rows)}", pointer)

    def after_default(self, row: int, recovery: float | None = None) -> "LivePool":
        """The pool just after one more name has defaulted, by default at its expected recovery."""
        notional = self.weights[row] * self.factor
        recovery = float(self.recoveries[row]) if recovery is None else recovery
        weights = np.delete(self.weights, row)
        return replace(
            self,
            weights=weights / weights.sum(),
            recoveries=np.delete(self.recoveries, row),
            positions=np.delete(self.positions, row),
            past_loss=self.past_loss + notional * (1 - recovery),
            past_recovery=self.past_recovery + notional * recovery,
        )

    def only(self, rows: Indices) -> "LivePool":
        """Some live names as a pool of their own, with no past defaults."""
        weights = self.weights[rows]
        kept = weights / weights.sum(), self.recoveries[rows], self.positions[rows]
        return LivePool(*kept, self.original_size, 0.0, 0.0, self.listed)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {label: row for row, label in enumerate(self.labels)}


def past_defaults(pool: Pool) -> dict[int, Default]:
    """By position in the original pool. Among equal names, the last ones default first."""
    if pool.names is None:
        return {(pool.size or 0) - 1 - k: default for k, default in enumerate(pool.defaults or ())}
    return {position: name.default for position, name in enumerate(pool.names) if name.default}


def live_pool(pool: Pool, today: dt.date) -> LivePool:
    if pool.names is None:
        assert pool.size is not None
        size = pool.size
        weights, recoveries = np.full(size, 1 / size), np.full(size, pool.recovery, dtype=float)
    else:
        labels, given, rates = zip(*map(attrgetter("name", "weight", "recovery"), pool.names), strict=True)
        _check_names(labels, given)
        weights = np.ones(len(given)) if given[0] is None else np.array(given, dtype=float)
        weights, recoveries = weights / weights.sum(), np.array(rates, dtype=float)
    defaults = past_defaults(pool)
    if len(defaults) >= len(weights):
        raise InvalidInput("every name in the pool has defaulted", "/market/pool")
    alive = np.ones(len(weights), dtype=bool)
    past_loss = past_recovery = 0.0
    for k, (position, default) in enumerate(defaults.items()):
        pointer = f"/market/pool/defaults/{k}" if pool.names is None else f"/market/pool/names/{position}/default"
        _check_default(default, today, pointer)
        alive[position] = False
        past_loss += float(weights[position]) * (1 - default.recovery)
        past_recovery += float(weights[position]) * default.recovery
    live = weights[alive]
    if live.sum() < 1e-6:
        raise InvalidInput("less than a millionth of the pool is still alive", "/market/pool")
    return LivePool(
        live / live.sum(), recoveries[alive], np.flatnonzero(alive), len(weights), past_loss, past_recovery, pool.names
    )


def _check_default(default: Default, today: dt.date, pointer: str) -> None:
    if default.date > today:
        raise InvalidInput(f"a default cannot be dated after the market date {today}", f"{pointer}/date")


def _check_names(labels: Sequence[str], weights: Sequence[float | None]) -> None:
    if len(set(labels)) == len(labels) and weights.count(None) in (0, len(weights)):
        return
    firsts: dict[str, int] = {}
    for position, label in enumerate(labels):
        if firsts.setdefault(label, position) != position:
            raise InvalidInput(f"{label!r} is in the pool twice", f"/market/pool/names/{position}/name")
        if (weights[position] is None) != (weights[0] is None):
            raise InvalidInput("give a weight for every name or for none", f"/market/pool/names/{position}/weight")
