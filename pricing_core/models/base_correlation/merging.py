"""Questions for several maturities as one, where they have the same skew.

The maturities of an index share their dates, so the longest base tranche holds all the shorter ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pricing_core.losses.model import LossQuestion
from pricing_core.models.base_correlation.surface import Skew

# An answer costs about (times + _OVERHEAD) × strikes, until so many strikes share their work.
_OVERHEAD, _MANY_STRIKES = 6, 16
_MOST_CELLS = 400_000


@dataclass(eq=False)
class Merged:
    question: LossQuestion
    skew: Skew
    members: list[int]
    """The places of the questions that it holds."""


def merged(questions: Sequence[LossQuestion], skews: Sequence[Skew]) -> list[Merged]:
    """Each question, from the longest down, joins the first with its skew that gains by it."""
    groups: list[Merged] = []
    for place in sorted(range(len(questions)), key=lambda place: -questions[place].times[-1]):
        question = questions[place]
        for group in (group for group in groups if group.skew == skews[place]):
            both = _union(group.question, question)
            small = len(both.times) * len(both.loss_strikes) <= _MOST_CELLS
            if small and _cost(both) < _cost(group.question) + _cost(question):
                group.question = both
                group.members.append(place)
                break
        else:
            groups.append(Merged(question, skews[place], [place]))
    return groups


def _union(first: LossQuestion, second: LossQuestion) -> LossQuestion:
    return LossQuestion(
        np.union1d(first.times, second.times),
        np.union1d(first.loss_strikes, second.loss_strikes),
        np.union1d(first.recovery_strikes, second.recovery_strikes),
    )


def _cost(question: LossQuestion) -> int:
    return (len(question.times) + _OVERHEAD) * min(int(question.loss_strikes.searchsorted(1.0)), _MANY_STRIKES) + 1
