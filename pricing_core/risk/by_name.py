"""What each name does to a book: its CS01, and its jump to default."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property

import numpy as np

from pricing_core.losses.model import NameBumps
from pricing_core.market.inputs import MAX_NAMES
from pricing_core.products.trades import Bond, Cds, Index, Tranche
from pricing_core.products.tranches import TrancheValuer
from pricing_core.risk.position import Position
from pricing_core.run import Run
from pricing_core.values import BP, Array

_MOST_FIGURES = 2_000_000


class ByName:
    """Tranches and indices take the model's short cut where it has one. The rest are repriced for each name.

    Changes in `pv` are shaped (live names, trades).
    """

    def __init__(self, position: Position) -> None:
        self._position, self._market = position, position.market
        self._trades = [trade for trade in position.trades if trade is not None]
        self._layered = {k: trade for k, trade in enumerate(self._trades) if isinstance(trade, Tranche | Index)}

    def obstacle(self, measure: str) -> str | None:
        """Why `measure` has no answer, if it has none."""
        if self._market.inputs.pool is None:
            return "the market has no pool"
        size = self._market.pool.size
        if size > MAX_NAMES or size * len(self._trades) > _MOST_FIGURES:
            return f"by name there can be at most {MAX_NAMES} names, and {_MOST_FIGURES} figures in all"
        if measure == "cs01_by_name" and not self._market.has_name_spreads:
            return "the pool lists no names with spreads"
        if measure == "cs01_by_name" and self._position.has_own_margins:
            return "the model's parameters, not the names' spreads, set its default probabilities"
        return None

    def pricings(self, measure: str) -> float:
        """The cost, in pricings of the whole book."""
        short_cut = isinstance(self._position.model, NameBumps) and not self._position.has_own_margins
        rest = [k for k in range(len(self._trades)) if not (short_cut and k in self._layered)]
        rows = self._rows_that_matter(rest)
        return 5 + (len(set(map(self._likeness, rows))) if measure == "jump_to_default" else len(rows))

    def cs01(self, run: Run) -> Array:
        curves = self._market.with_curves(self._market.name_quotes.curves(BP)).curves
        labels = self._market.pool.labels
        fast = self._short_cut(curves.default_probabilities, defaulting=False)
        return self._repriced(fast, lambda base, row: base.with_name_spreads({labels[row]: 1.0}), int, run)

    def jump_to_default(self, run: Run) -> Array:
        size = self._market.pool.size
        fast = self._short_cut(lambda times: np.ones((size, len(times))), defaulting=True)
        return self._repriced(fast, Position.after_default, self._likeness, run)

    def _repriced(
        self,
        fast: Array | None,
        move: Callable[[Position, int], Position],
        likeness: Callable[[int], Hashable],
        run: Run,
    ) -> Array:
        changes = np.zeros((self._market.pool.size, len(self._trades)))
        if fast is not None:
            changes[:, list(self._layered)] = fast
        rest = [k for k in range(len(self._trades)) if fast is None or k not in self._layered]
        alike: dict[Hashable, list[int]] = {}
        for row in self._rows_that_matter(rest):
            alike.setdefault(likeness(row), []).append(row)
        if alike:
            base, steps = self._position.only(rest), len(alike) + 1
            before = base.pv(run.part(0, 1 / steps)).mean(axis=0)
            for step, rows in enumerate(alike.values(), start=1):
                run.report(step / steps)
                changes[rows] += (
                    move(base, rows[0]).pv(run.part(step / steps, (step + 1) / steps)).mean(axis=0) - before
                )
        return changes

    def _short_cut(self, probabilities: Callable[[Array], Array], defaulting: bool) -> Array | None:
        model, trades = self._position.model, list(self._layered.values())
        if not trades or model is None or not isinstance(model, NameBumps) or self._position.has_own_margins:
            return None
        layers = TrancheValuer(self._market, trades, list(self._layered)).layers
        changes = np.empty((3, self._market.pool.size, len(trades)))
        for block in layers.blocks(model.per_maturity):
            answer = model.bumped_losses(self._market, block.question, probabilities(block.question.times))
            if answer is None:
                return None
            changes[:, :, block.contracts] = block.changes(answer)
        protection, annuity, paid = changes[0], changes[1], 0.0
        if defaulting:  # the answer begins after time zero, so it has put a spot trade's loss into the first period
            pool = self._market.pool
            spot = np.array([legs.times[0] == 0 for legs in layers.legs]) * pool.factor / layers.widths
            paid = spot * _within(pool.losses, layers.loss_bounds)
            written_down = paid + spot * _within(pool.weights - pool.losses, layers.recovery_bounds)
            protection = protection + paid * [legs.protection[0] for legs in layers.legs]
            annuity = annuity - written_down * [legs.annuity[0] for legs in layers.legs]
        coupons = BP * np.array([trade.running_bp for trade in trades], dtype=float)
        today = np.array([legs.settlement_factor for legs in layers.legs])
        return np.asarray((paid + today * (protection - coupons * annuity)) * [t.signed_notional for t in trades])

    def _rows_that_matter(self, trades: Sequence[int]) -> Sequence[int]:
        pool = self._market.pool
        if not all(isinstance(self._trades[k], Cds | Bond) for k in trades):
            return range(pool.size)
        return sorted({pool.find(name, "") for k in trades for name in self._trades[k].named})

    def _likeness(self, row: int) -> Hashable:
        """Equal for names whose defaults have the same effect."""
        pool, model = self._market.pool, self._position.model
        if pool.labels[row] in self._named:
            return row
        name = "" if pool.names is None else pool.names[row].model_dump_json(exclude={"name"})
        return name, "" if model is None else model.after_default(self._market, row).model_dump_json()

    @cached_property
    def _named(self) -> set[str]:
        return {name for trade in self._trades for name in trade.named}


def _within(amounts: Array, bounds: Array) -> Array:
    return np.clip(amounts[:, None], bounds[:, 0], bounds[:, 1]) - bounds[:, 0]
