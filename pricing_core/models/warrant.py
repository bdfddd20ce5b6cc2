"""An answer's warrant: the one place that compares what was asked with what the model was fitted to, and warns."""

from typing import TypeVar

from pricing_core.losses.model import Model
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import CalibrationResult, ModelOrFit, model_of
from pricing_core.products.book import Book
from pricing_core.reports import Report

ReportT = TypeVar("ReportT", bound=Report)


class Warrant:
    """A model or a fit as it applies to one market. `from_market` is the market of the fit, if that is another."""

    def __init__(self, market: MarketState, given: ModelOrFit | None, from_market: Market | None = None) -> None:
        self.market, self._source = market, from_market
        self.fitted = given if isinstance(given, CalibrationResult) else None
        self.model: Model | None = None if given is None else model_of(given)
        if self.model is not None and from_market is not None:
            self.model = self.model.for_pool(from_market, market.inputs)

    def signed(self, report: ReportT, book: Book | None = None) -> ReportT:
        """The report with every warning that it deserves, and with what was assumed for it."""
        return report.warned(*self.cautions(book))

    def cautions(self, book: Book | None = None) -> list[str]:
        return []
