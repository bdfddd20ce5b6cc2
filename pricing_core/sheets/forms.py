"""Is a number under a heading such as `5Y` or `Bid` a spread, an upfront or a price?

Its own sign decides first, then the caller, then the catalogue's style of quoting, where the number's size allows it.
What is still open is asked.
"""

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise

from pricing_core.market.indices import IndexSeries, StandardTranche
from pricing_core.sheets.cells import SheetError, listed
from pricing_core.sheets.entries import Reading
from pricing_core.sheets.figures import Quote
from pricing_core.sheets.headings import read_heading

_FORMS = ("price", "upfront", "spread")
_HIGHEST_PRICE = 135
_LOWEST_INDEX_PRICE = 60
_LOWEST_SENIOR_PRICE = 85
_LOWEST_INDEX_SPREAD = 15
_HIGHEST_MEZZANINE_UPFRONT = 40
_LIST_THEM = "set upfront_tranches to a list such as 0-3, or to none"


def settle_forms(quotes: Sequence[Quote], coupon: float | None, reading: Reading) -> None:
    """Give a measure to every figure of a table's quotes. `coupon` is that of quotes without their own."""
    upfronts = _listed_upfronts(quotes, reading.options.upfront_tranches)
    tranches = [quote for quote in quotes if quote.strikes]
    coupons_tell = not all(quote.has_coupon for quote in tranches)
    structures: dict[object, list[Quote]] = {}
    for quote in quotes:
        quote.join_sides()
    for quote in sorted(tranches, key=lambda quote: quote.strikes or ()):
        structures.setdefault((quote.key, quote.maturity), []).append(quote)
    for structure in structures.values():
        _find_prices(structure, upfronts, reading)
        for quote in structure:
            _by_marks(quote, quote.strikes in upfronts, coupons_tell, reading)
        _by_catalogue(structure, reading)
    any_upfront = any(quote.of("upfront") or quote.of("price") for quote in tranches)
    for quote in tranches:
        _last_resort(quote, any_upfront, reading)
    by_price = any(quote.of("price") for quote in tranches)
    for quote in quotes:
        if not quote.strikes:
            _settle_index(quote, None if tranches else coupon, by_price, reading)


def standard_tranche(listing: IndexSeries | None, quote: Quote) -> StandardTranche | None:
    strikes = tuple(map(float, quote.strikes or ()))
    found = (one for one in (listing.tranches if listing else ()) if (one.attach_pct, one.detach_pct) == strikes)
    return next(found, None)


def _level(quote: Quote, measure: str | None = None) -> Decimal | None:
    return next((figure.number.value for figure in quote.of(measure) if figure.side != "width"), None)


def _own_unit(quote: Quote) -> str | None:
    return next((figure.number.unit for figure in quote.of(None) if figure.side != "width"), None)


def _heading_unit(quote: Quote) -> str | None:
    return next((figure.unit for figure in quote.of(None) if figure.side != "width"), None)


def _listed_upfronts(quotes: Sequence[Quote], option: str | None) -> set[tuple[Decimal, Decimal] | None]:
    if option is None or option.lower() in ("all", "none"):
        return {quote.strikes for quote in quotes if quote.strikes and option and option.lower() == "all"}
    found = [read_heading(item.strip()).strikes for item in option.split(",")]
    if not all(found):
        raise SheetError("", f"upfront_tranches must read like 0-3,3-6, and is {option!r}", "upfront_tranches")
    return {(Decimal(pair[0].rstrip("%")), Decimal(pair[1].rstrip("%"))) for pair in found if pair}


def _rise_like_prices(quotes: Sequence[Quote], least: int = 2) -> bool:
    """Prices rise with seniority, where spreads and upfronts fall."""
    levels = [_level(quote) or Decimal(0) for quote in quotes]
    if len(levels) < least or not all(0 < level <= _HIGHEST_PRICE for level in levels):
        return False
    return len(levels) == 1 or (all(a < b for a, b in pairwise(levels)) and levels[-1] >= _LOWEST_SENIOR_PRICE)


def _find_prices(structure: list[Quote], upfronts: set[tuple[Decimal, Decimal] | None], reading: Reading) -> None:
    bare = [q for q in structure if _level(q) is not None and "bp" not in (_own_unit(q), _heading_unit(q))]
    if not bare:
        return
    chosen, option, listing = reading.options.quoted_as, reading.options.upfront_tranches, reading.listing(bare[0].key)
    groups = [[quote for quote in bare if (quote.strikes in upfronts) == side] for side in (True, False)]
    if chosen == "price":
        prices = bare if not option or _rise_like_prices(bare, 3) else groups[1] * _rise_like_prices(groups[1])
    elif chosen:
        prices = []
    elif listing and listing.quoted_as == "price" and listing.tranches and not option and _rise_like_prices(bare, 1):
        prices = bare
        reading.notes.add("", f"the unmarked tranche quotes were read as prices, which is how {listing.index} trades")
    elif not option and _rise_like_prices(bare, 1) and all(f.from_terminal for q in bare for f in q.of(None)):
        prices = bare
    elif _rise_like_prices(bare, 3) or (option and any(map(_rise_like_prices, groups))):
        cause = f"from {bare[0].cell.quoted} on the quotes rise with seniority, as prices do"
        raise SheetError(bare[0].cell, cause, "quoted_as", _FORMS)
    else:
        prices = []
    for quote in prices:
        quote.assign("price")


def _by_marks(quote: Quote, is_listed: bool, coupons_tell: bool, reading: Reading) -> None:
    """What a tranche's own signs, its coupon and the caller's options say."""
    options = reading.options
    if is_listed and not (quote.of("upfront") or quote.of("price") or "upfront" in quote.gaps):
        for figure in quote.of("spread"):
            if (figure.number.unit or figure.unit) != "bp":
                figure.measure = "upfront"
    own, stated = _own_unit(quote), _heading_unit(quote)
    if own == "bp":
        quote.assign("spread")
    elif is_listed:
        quote.assign("upfront")
    elif (own or stated) == "percent":
        quote.assign("spread" if options.spread_unit == "percent" and not quote.has_coupon else "upfront")
    elif coupons_tell and quote.has_coupon:
        quote.assign("upfront")
    elif stated == "bp" or options.upfront_tranches:
        quote.assign("spread")
    elif options.quoted_as in ("upfront", "spread"):
        quote.assign(options.quoted_as)


def _by_catalogue(structure: list[Quote], reading: Reading) -> None:
    """The series' usual style, as long as each number is possible in it. Upfronts and spreads fall with seniority."""
    listing = reading.listing(structure[0].key)
    open_quotes = [quote for quote in structure if _level(quote) is not None]
    if listing is None or not open_quotes:
        return
    # Where the style is not catalogued, a number too large for anything but a spread shows where spreads begin.
    wide = next((k for k, quote in enumerate(structure) if (_level(quote) or 0) > _HIGHEST_PRICE), None)
    highest: dict[str, Decimal] = {}
    readings = []
    for position, quote in enumerate(structure):
        level, standard = _level(quote), standard_tranche(listing, quote)
        if level is None:
            marked = next((form for form in ("upfront", "spread") if quote.of(form)), None)
            if marked and (given := _level(quote, marked) or 0) > 1:
                highest[marked] = Decimal(given)
            continue
        if standard is None or (standard.quoted_as is None and wide is None):
            return
        begins = wide is not None and position >= wide
        style = "spread" if begins or "spread" in highest or level > 100 else standard.quoted_as or "upfront"
        if style == "spread":
            fits = (5 if standard.detach_pct < 100 else 1) <= level <= 2 * highest.get(style, level)
        else:
            fits = level <= highest.get(style, 100 if quote.is_equity else _HIGHEST_MEZZANINE_UPFRONT)
        if not fits:
            cause = f"{quote.cell.quoted} does not fit the way in which {listing.index} is usually quoted"
            raise _upfront_or_spread(quote, f"{cause}. Write % or bp after it, or {_LIST_THEM}")
        highest[style] = level
        readings.append((quote, style))
    for style, what in (("upfront", "points upfront"), ("spread", "spreads in basis points")):
        if strikes := ["{:f}-{:f}%".format(*quote.strikes or ()) for quote, found in readings if found == style]:
            remark = f"going by their size and by how {listing.index} trades, the unmarked quotes of {listed(strikes)}"
            reading.notes.add("", f"{remark} were read as {what}")
    for quote, style in readings:
        quote.assign(style)


def _upfront_or_spread(quote: Quote, cause: str) -> SheetError:
    return SheetError(quote.cell, cause, "upfront_tranches", meanwhile="{:f}-{:f}".format(*quote.strikes or ()))


def _last_resort(quote: Quote, any_upfront: bool, reading: Reading) -> None:
    """Beside tranches that are marked as upfronts, an unmarked senior one is a spread."""
    options = reading.options
    if _level(quote) is not None and (quote.is_equity or not any_upfront or quote.has_coupon):
        cause = (
            f"{quote.cell.quoted} could be an upfront in percent, a spread in basis points or a price. "
            f"Write % or bp after it, or {_LIST_THEM}. For prices, set quoted_as to price"
        )
        raise _upfront_or_spread(quote, cause)
    quote.assign("spread")
    for figure in quote.of("spread"):
        in_percent = figure.number.unit == "percent" and "percent" not in (figure.unit, options.spread_unit)
        if in_percent and not (options.upfront_tranches or quote.of("upfront")):
            cause = f"{figure.number.cell.quoted} stands among spreads, and could be an upfront. S{_LIST_THEM[1:]}"
            raise _upfront_or_spread(quote, cause)


def _settle_index(quote: Quote, coupon: float | None, tranches_by_price: bool, reading: Reading) -> None:
    listing, chosen = reading.listing(quote.key), reading.options.quoted_as
    _doubt_heading(quote, listing, reading)
    level = _level(quote)
    if level is None:
        quote.assign("spread")
        return
    unit = _own_unit(quote) or _heading_unit(quote)
    own_coupon = _level(quote, "running")
    is_high_yield = (own_coupon or coupon or (listing and listing.running_bp)) in (500, 5, Decimal("0.05"))
    like_price = (90 if own_coupon and not is_high_yield else _LOWEST_INDEX_PRICE) <= level <= _HIGHEST_PRICE
    like_upfront = level < 0 or (level < _LOWEST_INDEX_SPREAD and (unit == "percent" or bool(own_coupon or coupon)))
    usual = listing.quoted_as if listing else None
    form: str | None
    if unit == "bp" or (reading.options.spread_unit and not chosen and not like_price and level > 0):
        form = "spread"
    elif chosen:
        form = chosen if {"price": like_price, "upfront": level < _LOWEST_INDEX_PRICE / 2}.get(chosen) else "spread"
    elif like_price and (usual == "price" or (not usual and (tranches_by_price or _terminal_price(quote, coupon)))):
        form = "price"
    elif unit == "percent" and own_coupon and not like_price:
        form = "upfront"
    elif like_price and (is_high_yield or tranches_by_price or unit or (own_coupon and not usual)):
        form = None
    else:
        form = None if like_upfront or unit == "percent" or (usual == "price" and level < _HIGHEST_PRICE) else "spread"
    if form is None:
        cause = f"the index's {quote.cell.quoted} could be a spread, an upfront or a price"
        raise SheetError(quote.cell, cause, "quoted_as", _FORMS)
    if form == "price" or (form == "spread" and (usual == "price" or chosen not in (None, "spread"))):
        reading.notes.add("", f"the unmarked index quotes of this size were read as {form}s")
    quote.assign(form)


def _terminal_price(quote: Quote, coupon: float | None) -> bool:
    return any(figure.from_terminal for figure in quote.of(None)) and (quote.has_coupon or coupon is not None)


def _doubt_heading(quote: Quote, listing: IndexSeries | None, reading: Reading) -> None:
    """An index's lone `Price` of 52, or a high-yield `Spread` of 106.85, may well be the other."""
    if listing is None or listing.running_bp is None or (quote.of("spread") and quote.of("price")):
        return
    price, spread = _level(quote, "price"), _level(quote, "spread")
    if price is not None and listing.quoted_as == "spread" and price > 2 and not 75 <= price <= _HIGHEST_PRICE:
        doubted = "price"
    elif spread is not None and listing.running_bp == 500 and _LOWEST_INDEX_PRICE <= spread <= 120:
        doubted = "spread"
    else:
        return
    figures = quote.of(doubted)
    if any(figure.number.unit or figure.unit or figure.basis for figure in figures):
        return
    if reading.options.quoted_as not in ("price", "spread"):
        cause = f"{quote.cell.quoted} is headed {doubted}, and is far from any {doubted} of {listing.index}"
        raise SheetError(quote.cell, cause, "quoted_as", ("price", "spread"))
    for figure in figures:
        figure.measure = reading.options.quoted_as
