"""One quoted number from its bid, ask, mid and width."""

import re
from collections.abc import Iterator
from decimal import Decimal

from pricing_core.sheets.cells import Cell, Notes, SheetError
from pricing_core.sheets.notation import Notation, Number, is_date, is_number

Sides = dict[str, tuple[Decimal, Cell]]
"""By `bid`, `ask`, `mid`, `last` and `width`."""


def read_sides(cell: Cell, side: str | None, notation: Notation) -> Iterator[tuple[str, Number]]:
    """The number in a cell, or the two in `41/43`."""
    pieces = re.split(r" ?/ ?", cell.text)
    if is_date(cell.text) and not is_number(cell.text):
        raise SheetError(cell, f"{cell.quoted} is a date. The spreadsheet may have turned a number into one")
    if len(pieces) == 2 and side in (None, "width", "mid", "last") and all(map(is_number, pieces)):
        bid, ask = (notation.number(cell.holding(piece)) for piece in pieces)
        if re.search(r"[.,]\d", pieces[0]) and pieces[1].isdigit() and ask.value - bid.value > abs(bid.value) / 10 + 1:
            raise SheetError(cell, f"in {cell.quoted} the offer may be only its last digits. Write it in full")
        for name, one, other in (("bid", bid, ask), ("ask", ask, bid)):
            yield name, one._replace(unit=one.unit or other.unit, in_points=one.in_points or other.in_points)
    else:
        yield side or "mid", notation.number(cell)


def mid_and_width(sides: Sides, notes: Notes) -> tuple[Decimal, Decimal | None]:
    """A last level may be stale, so it counts only where there is no mid and no two-way quote."""
    if "last" in sides and ("mid" in sides or {"bid", "ask"} <= sides.keys()):
        notes.add(sides["last"][1].sheet, "Last was left out wherever there is a mid, or a bid and an ask")
    elif "last" in sides:
        sides = sides | {"mid": sides["last"]}
    width = sides["width"][0] if "width" in sides else None
    if "bid" in sides and "ask" in sides:
        (bid, bid_cell), (ask, _) = sides["bid"], sides["ask"]
        if bid > ask:
            raise SheetError(bid_cell, f"the bid ({bid:f}) is above the ask ({ask:f})")
        mid, cell = sides.get("mid", ((bid + ask) / 2, bid_cell))
        if not bid <= mid <= ask:
            raise SheetError(cell, f"the mid ({mid:f}) lies outside the bid ({bid:f}) and the ask ({ask:f})")
        return mid, ask - bid or None
    if "mid" not in sides:
        side, (_, cell) = next(iter(sides.items()))
        raise SheetError(cell, f"there is only the {side} here. Give both bid and ask, or a mid")
    return sides["mid"][0], width or None
