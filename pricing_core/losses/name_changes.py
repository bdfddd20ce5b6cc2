"""What each name alone does to a model's answer: the short cut behind CS01 by name and jump to default."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from pricing_core.losses.model import LossQuestion, Model, NameBumps
from pricing_core.market.state import MarketState
from pricing_core.run import Run
from pricing_core.values import Array


@dataclass(frozen=True, eq=False)
class NameChanges:
    """Changes in an answer, summed over its times with each row of some weights."""

    losses: Array
    """Shaped (moves, live names, rows, loss strikes)."""
    recoveries: Array
    """Shaped (moves, live names, rows, recovery strikes)."""


@runtime_checkable
class NameMoves(Protocol):
    """A model that makes several moves of every name in one pass, whatever the number of names and strikes."""

    def name_changes(
        self, market: MarketState, question: LossQuestion, moves: Array, weights: Array, run: Run
    ) -> NameChanges | None:
        """As the function `name_changes`."""


def has_name_changes(model: Model | None) -> bool:
    """Whether this kind of model has a short cut. Some parameters or markets may still have none."""
    return isinstance(model, NameMoves | NameBumps)


def name_changes(
    model: Model, market: MarketState, question: LossQuestion, moves: Array, weights: Array, run: Run
) -> NameChanges | None:
    """The changes in the answer when one name alone takes other default probabilities, or None if it must be repriced.

    `moves` holds those probabilities, shaped (moves, live names, times). Probabilities of one stand for a default now,
    at the name's quoted recovery. The changes are exact, so a tiny move gives a derivative. `weights` is shaped
    (rows, times): usually the legs of some contracts, or the identity to keep every time apart.
    """
    if isinstance(model, NameMoves):
        return model.name_changes(market, question, moves, weights, run)
    if not isinstance(model, NameBumps):
        return None
    losses, recoveries = [], []
    for done, move in enumerate(moves):
        run.report(done / len(moves))
        answer = model.bumped_losses(market, question, move)
        if answer is None:
            return None
        losses.append(weights @ answer.losses)
        recoveries.append(weights @ answer.recoveries)
    return NameChanges(np.stack(losses), np.stack(recoveries))
