"""The contracts in which risk is hedged: an index for each maturity, and the market's own quotes."""

import math
from collections.abc import Sequence

import numpy as np

from pricing_core.market.quotes import Quote
from pricing_core.market.state import MarketState
from pricing_core.products.catalogue import Trade
from pricing_core.products.index import Index
from pricing_core.products.tranche import Tranche
from pricing_core.values import BP, Array


class IndexHedges:
    """An index for each maturity of some resolved trades.

    Its coupon is that of the book's own index of that maturity, or else the standard one, or else none: par.
    """

    def __init__(self, market: MarketState, trades: Sequence[Trade]) -> None:
        terms = [trade.hedge_maturity(market) for trade in trades]
        times = {term: market.convention.maturity_time(term) for term in dict.fromkeys(terms) if term is not None}
        own = {
            times[term]: trade.coupon_bp
            for trade, term in zip(reversed(trades), reversed(terms), strict=True)
            if term is not None and trade.is_hedge and trade.coupon_bp is not None
        }
        distinct = {time: term for term, time in times.items()}
        self.indices = [
            Index(maturity=term, running_bp=own.get(time, market.standard_coupon_bp(term)))
            for time, term in distinct.items()
        ]
        places = {time: place for place, time in enumerate(distinct)}
        self.places = np.array([-1 if term is None else places[times[term]] for term in terms], dtype=np.int64)
        """Each trade's place among `indices`, or -1 if the index is no hedge for it."""

    def notionals(self, cs01: Array, index_cs01: Array) -> Array:
        """The protection to sell against each trade, from its CS01 and each index's. NaN where there is no hedge."""
        return cs01 / np.append(np.where(index_cs01 > 0, index_cs01, np.nan), np.nan)[self.places]


def quoted_contract(market: MarketState, quote: Quote, *, at_par: bool = False) -> Index | Tranche:
    """One unit of protection bought in a quote's contract.

    A par spread names no coupon. Its contract has the standard one, unless there is none or it is wanted `at_par`.
    """
    standard = None if at_par and quote.is_par else market.standard_coupon_bp(quote.maturity, quote.strikes)
    terms = {"maturity": quote.maturity, "running_bp": quote.value if standard is None else standard}
    if quote.strikes is None:
        return Index.model_validate(terms)
    return Tranche.model_validate(terms | {"attach_pct": quote.strikes[0], "detach_pct": quote.strikes[1]})


def quoted_contracts(market: MarketState, trades: Sequence[Trade]) -> list[Index | Tranche]:
    """A contract for each of the market's quotes. One that these spot swaps hold only at par is at par too."""
    coupons: dict[tuple[float, tuple[float, float] | None], list[float | None]] = {}
    quoted = {quote.strikes for quote in market.quotes}
    for trade in trades:
        if trade.strikes_pct in quoted:
            coupons.setdefault((trade.maturity_time(market), trade.strikes_pct), []).append(trade.coupon_bp)
    contracts = []
    for quote in market.quotes:
        held = coupons.get((market.convention.maturity_time(quote.maturity), quote.strikes), [])
        at_par = [coupon is None or math.isclose(BP * coupon, quote.coupon) for coupon in held]
        contracts.append(quoted_contract(market, quote, at_par=bool(at_par) and all(at_par)))
    return contracts


def describe(quote: Quote) -> str:
    """A quote's contract in words, such as "the 5Y 0-3% tranche"."""
    contract = "index" if quote.strikes is None else "{:g}-{:g}% tranche".format(*quote.strikes)
    return f"the {quote.maturity} {contract}"
