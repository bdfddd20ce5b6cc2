"""A market's quotes as contracts that a model can price."""

from collections.abc import Sequence

import numpy as np

from pricing_core.errors import InvalidInput
from pricing_core.losses.model import LossAnswer, Model
from pricing_core.market.quotes import Quote, TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.products.layers import Layers
from pricing_core.products.valuer import SwapValues
from pricing_core.run import Run
from pricing_core.values import BP, PCT, Array


class QuoteBook:
    """The index quotes, then the tranche quotes, each in the market's order, unless some `quotes` are picked."""

    def __init__(self, market: MarketState, quotes: Sequence[Quote] | None = None) -> None:
        self.market = market
        self.quotes: Sequence[Quote] = market.quotes if quotes is None else quotes
        strikes = [quote.strikes for quote in self.quotes]
        self.layers = Layers(market, [market.legs(quote.maturity) for quote in self.quotes], strikes)
        self.is_tranche = np.array([pair is not None for pair in strikes], dtype=bool)
        self.in_bp = np.array([quote.in_bp for quote in self.quotes], dtype=bool)
        self.widths = np.array([quote.width for quote in self.quotes])
        self.quoted = np.array([quote.value for quote in self.quotes])
        self.coupons = np.array([quote.coupon for quote in self.quotes])
        forms = [quote.form for quote in self.quotes]
        self._forms = {form: np.array([own is form for own in forms]) for form in dict.fromkeys(forms)}
        for quote, factor in zip(self.quotes, self.layers.factor, strict=True):
            if factor == 0:
                raise InvalidInput("past defaults have wiped out this quote's tranche", self.pointer(quote))

    def pointer(self, quote: Quote) -> str:
        """Where one of the market's own quotes stands in the request."""
        field = "tranche_quotes" if isinstance(quote, TrancheQuote) else "index_quotes"
        return f"/market/{field}/{getattr(self.market, field).index(quote)}"

    def model_quotes(self, model: Model, run: Run) -> tuple[Array, Array]:
        """The model's quotes and their standard errors, each in the unit of the market's."""
        return self.in_quoted_units(self.layers.values(model, run))

    def in_quoted_units(self, values: SwapValues) -> tuple[Array, Array]:
        """The quotes that these values of the contracts imply, and their standard errors."""
        (spreads, spread_errors), (upfronts, upfront_errors) = values.par_spreads(), values.upfronts(self.coupons)
        return self.stated(spreads, upfronts), np.where(self.in_bp, spread_errors / BP, upfront_errors / PCT)

    def stated(self, par_spreads: Array, upfronts: Array) -> Array:
        """Par spreads, and upfronts at the quotes' coupons, as the quotes state them. Decimals shaped (..., quotes)."""
        values = np.empty(upfronts.shape)
        for form, places in self._forms.items():
            if not form.needs_converter:
                np.copyto(values, form.value(par_spreads, upfronts, None, None), where=places)
                continue
            for k in np.flatnonzero(places).tolist():
                flat = self.market.flat_quotes(self.quotes[k].maturity)
                values[..., k] = form.value(par_spreads[..., k], upfronts[..., k], self.quotes[k].coupon, flat)
        return values

    def errors(self, answers: Sequence[LossAnswer]) -> Array:
        """Model less market for every quote, from an answer to each of `layers.blocks()`."""
        blocks = self.layers.blocks()
        changes = [block.changes(answer) for block, answer in zip(blocks, answers, strict=True)]
        return self.in_quoted_units(self.layers.assemble(blocks, changes))[0] - self.quoted
