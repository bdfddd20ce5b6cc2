"""Several questions at once, for a model whose answers for different maturities share their work."""

from collections.abc import Iterator, Sequence
from typing import Protocol, runtime_checkable

from pricing_core.losses.model import LossAnswer, LossQuestion, Model
from pricing_core.market.state import MarketState
from pricing_core.run import Run


@runtime_checkable
class AnswersTogether(Protocol):
    def answers(self, market: MarketState, questions: Sequence[LossQuestion], run: Run) -> list[LossAnswer]:
        """What `expected_losses` gives for each question."""


def answers(model: Model, market: MarketState, questions: Sequence[LossQuestion], run: Run) -> Iterator[LossAnswer]:
    """The model's answer to each question, in order."""
    if len(questions) > 1 and isinstance(model, AnswersTogether):
        yield from model.answers(market, questions, run)
        return
    for number, question in enumerate(questions):
        part = run.part(number / len(questions), (number + 1) / len(questions))
        yield model.expected_losses(market, question, part)
        part.report(1)
