"""What each name does to a book: its CS01, and its jump to default."""

from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import Literal, get_args

import numpy as np

from pricing_core.errors import PricingError
from pricing_core.losses.name_changes import has_name_changes, name_changes
from pricing_core.losses.news import News
from pricing_core.market.inputs import MAX_NAMES
from pricing_core.market.moves import DefaultMove, NameSpreadMove
from pricing_core.risk.position import Position
from pricing_core.risk.threads import each
from pricing_core.run import Run
from pricing_core.values import BP, Array

NameMeasure = Literal["cs01_by_name", "jump_to_default", "jump_to_default_with_news"]
NAME_MEASURES: tuple[NameMeasure, ...] = get_args(NameMeasure)

_SHORT_CUT_PRICINGS = 5


class ByName:
    """Tranches and indices take the model's short cut where it has one. The rest are repriced for each name.

    Changes in `pv` are shaped (live names, trades), and hold for the first `count` trades.
    """

    def __init__(self, position: Position, count: int) -> None:
        self._position, self._market, self._model = position, position.market, position.model
        self._trades = position.book.trades
        self._linear = [k for valuer in position.book.linear(position.model) for k in valuer.positions if k < count]
        self._others = [k for k in position.book.nonlinear(position.model) if k < count]

    def obstacle(self, measure: NameMeasure, most_figures: int) -> str | None:
        """Why `measure` has no answer, if it has none."""
        if measure == "jump_to_default_with_news" and not isinstance(self._model, News):
            return "in this model a default leaves the survivors as they are, so the figure is jump_to_default"
        if not self._market.has_pool:
            return "the market has no pool"
        size = self._market.pool.size
        if size > MAX_NAMES or size * len(self._trades) > most_figures:
            return f"by name there can be at most {MAX_NAMES} names, and {most_figures} figures in all"
        if measure == "cs01_by_name" and not self._market.has_name_spreads:
            return "the pool lists no names with spreads"
        if measure == "cs01_by_name" and self._position.has_own_marginals:
            return "the model's parameters, not the names' spreads, set its default probabilities"
        return None

    def pricings(self, measure: NameMeasure) -> float:
        """The cost, in pricings of the whole book."""
        groups = self._repriced_groups(self._has_short_cut)
        return _SHORT_CUT_PRICINGS + sum(len(self._alike(measure, trades)) for trades in groups)

    def changes(self, measures: Sequence[NameMeasure], run: Run) -> dict[NameMeasure, Array | PricingError]:
        """Each measure's changes, or the reason why it has none. One pass of the short cut serves them all."""
        share = 0.9 if self._has_short_cut and not self._others else 0.2
        try:
            fast = self._short_cut(measures, run.part(0, share))
        except PricingError:  # repricing finds out which of the measures is at fault
            fast = None
        found: dict[NameMeasure, Array | PricingError] = {}
        for place, measure in enumerate(measures):
            part = run.part(share, 1).part(place / len(measures), (place + 1) / len(measures))
            changes = np.zeros((self._market.pool.size, len(self._trades))) if fast is None else fast[place]
            try:
                for trades in self._repriced_groups(fast is not None):
                    changes += self._repriced(measure, trades, part)
                found[measure] = changes
            except PricingError as refusal:
                found[measure] = refusal
        return found

    @property
    def _has_short_cut(self) -> bool:
        exact = not (self._position.simulated or self._position.has_own_marginals)
        return bool(self._linear) and exact and has_name_changes(self._model)

    def _short_cut(self, measures: Sequence[NameMeasure], run: Run) -> Array | None:
        """For the linear trades, shaped (measures, names, trades)."""
        if not self._has_short_cut:
            return None
        market, model, size = self._market, self._model, self._market.pool.size
        assert model is not None
        bumped = market.bumped_curves(BP) if "cs01_by_name" in measures else None
        defaulting = np.array([measure != "cs01_by_name" for measure in measures])
        changes = np.zeros((len(measures), size, len(self._trades)))
        for valuer in self._position.book.linear(model):
            own = np.zeros((len(measures), size, len(valuer.positions)))
            blocks = valuer.blocks(model)
            for done, block in enumerate(blocks):
                moves = np.ones((len(measures), size, len(block.question.times)))
                if bumped is not None:
                    moves[~defaulting] = bumped.default_probabilities(block.question.times)
                part = run.part(done / len(blocks), (done + 1) / len(blocks))
                answer = name_changes(model, market, block.question, moves, block.weights, part)
                if answer is None:
                    return None
                for total, losses, recoveries in zip(own, answer.losses, answer.recoveries, strict=True):
                    total += valuer.pv_changes_of_sums(block, losses, recoveries)
            if defaulting.any():
                own[defaulting] += valuer.paid_on_default()
            changes[:, :, valuer.positions] = own
        return changes

    def _repriced_groups(self, short_cut: bool) -> list[list[int]]:
        """The trades to reprice, in groups that tell the same names apart."""
        trades = [(k, trade) for k in self._others if (trade := self._trades[k]) is not None]
        on_pool = [k for k, trade in trades if trade.on_whole_pool]
        on_names = [k for k, trade in trades if not trade.on_whole_pool]
        return [group for group in ([] if short_cut else self._linear, on_pool, on_names) if group]

    def _repriced(self, measure: NameMeasure, trades: list[int], run: Run) -> Array:
        changes = np.zeros((self._market.pool.size, len(self._trades)))
        alike = self._alike(measure, trades)
        if not alike:
            return changes
        base, labels = self._position.only(trades), self._market.pool.labels

        def value(label: str | None, run: Run) -> Array:
            if label is None:
                moved = base
            elif measure == "cs01_by_name":
                moved = base.moved(NameSpreadMove({label: 1.0}))
            else:
                moved = base.moved(DefaultMove(label), news=measure == "jump_to_default_with_news")
            return np.asarray(moved.pv(run).mean(axis=0))

        tasks = [partial(value, label) for label in (None, *(labels[rows[0]] for rows in alike))]
        before, *afters = each(tasks, run, simulated=base.simulated)
        for rows, after in zip(alike, afters, strict=True):
            changes[rows] = after - before
        return changes

    def _alike(self, measure: NameMeasure, positions: list[int]) -> list[list[int]]:
        """The rows that matter to these trades, in groups of names that have the same effect on them."""
        pool = self._market.pool
        trades = [trade for k in positions if (trade := self._trades[k]) is not None]
        named = {pool.find(name, "") for trade in trades for name in trade.named}
        rows = range(pool.size) if any(trade.on_whole_pool for trade in trades) else sorted(named)
        counted = isinstance(self._model, News) and positions is self._linear
        groups: dict[Hashable, list[int]] = {}
        for row in rows:
            if measure == "cs01_by_name" or row in named:
                likeness: Hashable = row
            else:
                likeness = (pool.weights[row], pool.recoveries[row]) if counted else self._likenesses[row]
            groups.setdefault(likeness, []).append(row)
        return list(groups.values())

    @cached_property
    def _likenesses(self) -> list[Hashable]:
        """Equal for names that were given alike, and whose defaults leave the same parameters."""
        market, model, pool = self._market, self._model, self._market.pool
        given = [name.model_dump_json(exclude={"name"}) for name in pool.names or ()] or [""] * pool.size
        if model is None or len(set(given)) == pool.size:
            return list(given)
        return [(name, model.after_default(market, row).model_dump_json()) for row, name in enumerate(given)]
