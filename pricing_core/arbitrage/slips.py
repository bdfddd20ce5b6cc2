"""The usual slips in typing quotes."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from pricing_core.arbitrage.bands import Repair
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.market.inputs import Quote, TrancheQuote
from pricing_core.values import PCT, Frozen

Kind = Literal[
    "percent_for_basis_points",
    "wrong_scale",
    "price_for_upfront",
    "upfront_for_price",
    "wrong_sign",
    "gap",
    "overlap",
    "deltas",
]

_MOST_SUSPECTS = 6
_DELTA_TOLERANCE = 0.1  # deltas are quoted to a few digits, and 0.05 on the top tranche is 0.04 of the sum


class Slip(Frozen):
    """A likely mistake. It is a hint, and the quote may be right."""

    kind: Kind
    """What sort of mistake it looks like."""
    pointer: str
    """A JSON pointer to the quote, or to the list of quotes."""
    message: str
    """The same in words."""
    suggested: float | None = None
    """The value that was probably meant."""


def explaining_slips(book: QuoteBook, repair: Repair, conflict_of: Callable[[Sequence[Quote]], float]) -> list[Slip]:
    """The corrections that would remove nine tenths of a conflict, whose size in widths `conflict_of` measures."""
    quotes, slips = list(book.quotes), []
    for field, is_tranche in (("", (False, True)), ("/tranche_quotes", (True,)), ("/index_quotes", (False,))):
        chosen = {k: q for k, q in enumerate(quotes) if q.in_bp and isinstance(q, TrancheQuote) in is_tranche}
        if len(chosen) > 1 and all(quote.value < 100 for quote in chosen.values()):
            scaled = [quote.with_value(100 * quote.value) if k in chosen else quote for k, quote in enumerate(quotes)]
            if conflict_of(scaled) <= 0.1 * repair.widths:
                message = "all these spreads look like percent: a hundred times as much would fit"
                return [Slip(kind="percent_for_basis_points", pointer=f"/market{field}", message=message)]
    by_move = sorted(repair.involved, key=lambda k: -abs(repair.moves[k]) / quotes[k].width)
    # A slip in a junior tranche is often cheapest to repair elsewhere, so upfronts are suspected as well as movers.
    suspects = dict.fromkeys([*by_move[:_MOST_SUSPECTS], *[k for k in by_move if not quotes[k].in_bp][:3]])
    for k in suspects:
        for kind, value, reading in _corrections(quotes[k]):
            if conflict_of([*quotes[:k], quotes[k].with_value(value), *quotes[k + 1 :]]) <= 0.1 * repair.widths:
                message = (
                    f"{quotes[k].unit} {quotes[k].value:g} looks like {reading}: {value:g} would fit the other quotes"
                )
                slips.append(Slip(kind=kind, pointer=book.pointer(quotes[k]), message=message, suggested=value))
    return slips


def structural_slips(book: QuoteBook) -> Iterator[Slip]:
    """What shows from the tranches of each maturity alone, with or without an arbitrage."""
    by_maturity: dict[float, list[TrancheQuote]] = {}
    for quote in book.market.tranche_quotes:
        by_maturity.setdefault(book.market.convention.maturity_time(quote.maturity), []).append(quote)
    for quotes in by_maturity.values():
        quotes.sort(key=lambda quote: (quote.attach_pct, quote.detach_pct))
        covered = 100 * book.market.pool.past_loss
        for junior, quote in zip([None, *quotes], quotes, strict=False):
            pointer, strikes = book.pointer(quote), f"{quote.attach_pct:g}-{quote.detach_pct:g}% {quote.maturity}"
            if quote.attach_pct > covered + 1e-9:
                message = f"no {quote.maturity} quote covers {covered:g}-{quote.attach_pct:g}%"
                yield Slip(kind="gap", pointer=pointer, message=message)
            elif junior is not None and quote.attach_pct < covered - 1e-9:
                yield Slip(
                    kind="overlap", pointer=pointer, message=f"{strikes} overlaps a tranche that ends at {covered:g}%"
                )
            elif junior and quote.detach_pct < 100 and 0 < 100 * (quote.spread_bp or 0) < (junior.spread_bp or 0):
                message = f"{strikes} is under a hundredth of the tranche below it, as if given in percent"
                yield Slip(
                    kind="percent_for_basis_points", pointer=pointer, message=message, suggested=100 * quote.value
                )
            covered = max(covered, quote.detach_pct)
        yield from _delta_slips(book, quotes)


def _delta_slips(book: QuoteBook, quotes: Sequence[TrancheQuote]) -> Iterator[Slip]:
    """Tranches that make up the index hedge with all of it, so their widths times their deltas add up to one."""
    given = [quote for quote in quotes if quote.delta is not None]
    if not given or any(junior.detach_pct > senior.attach_pct for junior, senior in pairwise(given)):
        return
    pool, deltas = book.market.pool, np.array([quote.delta for quote in given])
    strikes = PCT * np.array([quote.strikes for quote in given])
    live_widths = np.diff(pool.live_strikes(strikes))[:, 0]
    # After defaults, one dealer quotes deltas on the original notionals and another on what is left of them.
    total = min(float(np.diff(strikes)[:, 0] @ deltas), float(live_widths @ deltas), key=lambda each: abs(each - 1))
    if live_widths.sum() > 1 - 1e-9 and abs(total - 1) > _DELTA_TOLERANCE:
        fault = "and should add up to about 1"
    elif total > 1 + _DELTA_TOLERANCE:
        fault = "although the whole capital structure adds up to about 1"
    else:
        return
    message = f"the {given[0].maturity} tranches' widths times their deltas add up to {total:.2f}, {fault}"
    yield Slip(kind="deltas", pointer="/market/tranche_quotes", message=message)


def _corrections(quote: Quote) -> Iterator[tuple[Kind, float, str]]:
    value = quote.value
    if quote.in_bp:
        if value < 100:
            yield "percent_for_basis_points", 100 * value, "percent, not basis points"
        if value < 1:
            yield "wrong_scale", 1e4 * value, "a decimal, not basis points"
        if value >= 100:
            yield "wrong_scale", value / 100, "a hundred times too much"
    elif quote.unit == "price_pct":
        yield "upfront_for_price", 100 - value, "an upfront, not a price"
    else:
        yield "wrong_sign", -value, "the wrong sign"
        if value > 0:
            yield "price_for_upfront", 100 - value, "a price, not an upfront"
        if abs(value) < 1:
            yield "wrong_scale", 100 * value, "a decimal, not percent"
