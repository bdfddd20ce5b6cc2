"""Markets quoted by a model, for calibration round trips."""

from pricing_core import MarketState, Run
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.losses.model import OwnMarginals
from tests.support.markets import changed


def quoted_by(model, market):
    """`market` with the model's tranche quotes, and its index quotes too if the model does not take them as given."""
    book = QuoteBook(MarketState(market))
    rows = [
        quote.model_dump(mode="json", exclude_none=True) | {quote.unit: float(value)}
        for quote, value in zip(book.quotes, book.model_quotes(model, Run())[0], strict=True)
    ]
    count = len(market.index_quotes)
    index = {"index_quotes": rows[:count]} if isinstance(model, OwnMarginals) else {}
    return changed(market, tranche_quotes=rows[count:], **index)
