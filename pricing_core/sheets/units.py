"""Basis points, percent or decimals? A cell's own sign decides, then the caller, then the heading, then the sizes."""

from collections.abc import Sequence
from decimal import Decimal
from statistics import median

from pricing_core.sheets.cells import SheetError
from pricing_core.sheets.notation import Number
from pricing_core.sheets.options import ImportOptions, Unit

Marked = tuple[Number, Unit | None]
"""A number, and the unit that its heading or its row gives."""

_EXPONENTS = {"bp": -4, "percent": -2, "decimal": 0}
_SHARES = ("percent", "decimal")
_SMALL_COUPONS: dict[Decimal, Unit] = {
    Decimal("0.01"): "decimal",
    Decimal("0.05"): "decimal",
    Decimal(1): "percent",
    Decimal(5): "percent",
}


def _convert(numbers: Sequence[Marked], chosen: Unit | None, default: Unit, target: Unit) -> list[Decimal]:
    return [
        number.value.scaleb(_EXPONENTS[number.unit or chosen or stated or default] - _EXPONENTS[target])
        for number, stated in numbers
    ]


def _bare(numbers: Sequence[Marked], *, trust_headings: bool = True) -> list[Number]:
    """The numbers whose unit is open. Zero is the same in any."""
    return [number for number, stated in numbers if number.value and not (number.unit or (stated and trust_headings))]


def _percent_or_decimal(number: Number, what: str, option: str) -> SheetError:
    value = number.value
    cause = f"the {what} {number.cell.quoted} could be {value:f}% or, as a decimal, {value.scaleb(2):f}%"
    return SheetError(number.cell, cause, option, _SHARES)


def spreads_bp(numbers: Sequence[Marked], options: ImportOptions, *, of_tranches: bool = False) -> list[Decimal]:
    """Bare spreads are basis points, unless they are too small for that to be plain."""
    if negative := next((number.cell for number, _ in numbers if number.value < 0), None):
        raise SheetError(negative, f"a spread cannot be negative, and this is {negative.quoted}")
    bare = _bare(numbers)
    if bare and not options.spread_unit:
        sizes = [number.value for number in bare]
        if max(sizes) < 15 if of_tranches else median(sizes) < 5:
            cause = f"spreads as small as {bare[0].cell.quoted} could be in basis points, percent or decimals"
            raise SheetError(bare[0].cell, cause, "spread_unit", ("bp", *_SHARES))
    return _convert(numbers, options.spread_unit, "bp", "bp")


def coupons_bp(numbers: Sequence[Marked]) -> list[Decimal]:
    """A bare 0.01 or 0.05 is a standard coupon as a decimal, and 1 or 5 is one in percent."""
    marked = []
    for number, stated in numbers:
        if number.value and abs(number.value) < 10 and not (number.unit or stated):
            stated = _SMALL_COUPONS.get(number.value)
            if stated is None:
                raise SheetError(number.cell, f"the coupon {number.cell.quoted} needs its unit: write 500bp or 5%")
        marked.append((number, stated))
    return _convert(marked, None, "bp", "bp")


def upfronts_pct(numbers: Sequence[Marked], options: ImportOptions, *, with_equity: bool) -> list[Decimal]:
    """Bare upfronts are points. An equity upfront below one is doubted even under a heading that says percent."""
    bare = _bare(numbers, trust_headings=not with_equity or any(stated == "decimal" for _, stated in numbers))
    if bare and not options.upfront_unit and all(abs(number.value) <= 1 for number in bare):
        raise _percent_or_decimal(bare[0], "upfront", "upfront_unit")
    return _convert(numbers, options.upfront_unit, "percent", "percent")


def strikes_pct(numbers: Sequence[Marked], options: ImportOptions) -> list[Decimal]:
    bare = _bare(numbers, trust_headings=any(stated == "decimal" for _, stated in numbers))
    if bare and not options.strike_unit and all(number.value <= 1 for number, _ in numbers if not number.unit):
        raise _percent_or_decimal(bare[0], "strike", "strike_unit")
    return _convert(numbers, options.strike_unit, "percent", "percent")


def recoveries(numbers: Sequence[Marked], options: ImportOptions, *, realised: bool = False) -> list[Decimal]:
    """As decimals. 40 can only be percent and 0.4 is a decimal, but not both in one column."""
    bare = _bare(numbers)
    large = [number for number in bare if number.value > 1]
    for number, _ in numbers:
        if not 0 <= number.value <= 100:
            cause = f"a recovery of {number.cell.quoted} is impossible: it lies between 0 and 100%"
            raise SheetError(number.cell, cause)
    if not options.recovery_unit:
        small = [number for number in bare if number.value <= 1]
        if small and large:
            odd, usual = (small[0], large[0]) if len(small) <= len(large) else (large[0], small[0])
            raise SheetError(
                odd.cell,
                f"the recovery {odd.cell.quoted} and {usual.cell.quoted} in {usual.cell.address} "
                "cannot both be percent or both be decimals",
            )
        in_percent = [number for number, stated in numbers if stated == "percent" and number.value and not number.unit]
        if in_percent and all(number.value <= 1 for number in in_percent):
            raise _percent_or_decimal(in_percent[0], "recovery", "recovery_unit")
    values = _convert(numbers, options.recovery_unit, "percent" if large else "decimal", "decimal")
    for (number, _), value in zip(numbers, values, strict=True):
        if value > 1 or (value == 1 and not realised):
            raise SheetError(number.cell, f"the recovery {number.cell.quoted} reads as 100% or more")
    return values


def volatilities(numbers: Sequence[Marked], options: ImportOptions) -> list[Decimal]:
    """As decimals. A price's volatility can be as low as 2%, and a spread's as high as 200%."""
    bare = _bare(numbers)
    sizes = [number.value for number in bare]
    if bare and not options.volatility_unit and min(sizes) <= 3 and median(sizes) > 1:
        raise _percent_or_decimal(min(bare, key=lambda number: number.value), "volatility", "volatility_unit")
    return _convert(numbers, options.volatility_unit, "decimal" if bare and min(sizes) <= 3 else "percent", "decimal")


def premiums_bp(numbers: Sequence[Marked], options: ImportOptions) -> list[Decimal]:
    bare = _bare(numbers)
    if bare and not options.premium_unit and max(number.value for number in bare) < 15:
        cause = f"premiums as small as {bare[0].cell.quoted} could be in basis points, percent or decimals"
        raise SheetError(bare[0].cell, cause, "premium_unit", ("bp", *_SHARES))
    return _convert(numbers, options.premium_unit, "bp", "bp")


def prices_pct(numbers: Sequence[Marked], options: ImportOptions) -> list[Decimal]:
    if wrong := next((number for number, _ in numbers if number.unit == "bp"), None):
        raise SheetError(wrong.cell, f"a price is in percent of par, and this is {wrong.cell.quoted}")
    bare = [number for number, _ in numbers if not number.unit]
    if not bare or max(number.value for number in bare) > 2:
        return [number.value for number, _ in numbers]
    if not options.upfront_unit:
        raise _percent_or_decimal(bare[0], "price", "upfront_unit")
    return _convert(numbers, options.upfront_unit, "percent", "percent")


def rates(numbers: Sequence[Marked], options: ImportOptions) -> list[Decimal]:
    """As decimals. Rates have been near 0.05% as well as near 5%, so small bare numbers settle nothing."""
    bare = _bare(numbers)
    if bare and not options.rate_unit and all(abs(number.value) <= Decimal("0.5") for number in bare):
        raise _percent_or_decimal(bare[0], "rate", "rate_unit")
    return _convert(numbers, options.rate_unit, "percent", "decimal")
