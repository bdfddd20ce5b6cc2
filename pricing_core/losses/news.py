"""Models in which a default is news: it raises the survivors' default rates."""

from typing import Protocol, runtime_checkable

from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.values import Array


@runtime_checkable
class News(Protocol):
    """A chain on the number of defaults among names that are alike. Its `after_default` includes the news."""

    def count_distributions(self, market: MarketState, times: Array) -> tuple[Array, Array]:
        """The probabilities of each number of further defaults, shaped (times, live names + 1), and each one's loss."""


@runtime_checkable
class SettledNews(Protocol):
    """A model of `News` whose parameters can mark a default as one that is not contagious."""

    def without_news(self, market: MarketState, row: int) -> Model:
        """The parameters for `market.after_default(row)`."""
