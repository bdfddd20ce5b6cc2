"""What a caller can say about files: the facts that they leave out, and the answers to what they leave ambiguous."""

import datetime as dt
from typing import Annotated, Literal

from pydantic import Field

from pricing_core.market.dates import Date, Term
from pricing_core.market.inputs import MAX_POOL_SIZE, IndexName
from pricing_core.values import Frozen

Unit = Literal["bp", "percent", "decimal"]
Share = Literal["percent", "decimal"]
Kind = Literal["quotes", "constituents", "rates"]
_Text = Annotated[str, Field(min_length=1, max_length=500)]


class ImportOptions(Frozen):
    index: IndexName | None = None
    """The index to store under."""
    series: Annotated[int, Field(ge=0, le=9999)] | None = None
    """The series. Where the files hold several, only this one is read."""
    date: Date | None = None
    """The market's date. Where the files hold several, only this one is read."""
    source: _Text | None = None
    convention: Literal["isda", "mid_period", "end_period"] | None = None
    index_curve: Literal["flat_hazard", "linear_spread", "nelson_siegel"] | None = None
    rate: Annotated[float, Field(ge=-0.2, le=0.5)] | None = None
    """One continuously compounded discount rate, as a decimal."""
    pool_size: Annotated[int, Field(ge=1, le=MAX_POOL_SIZE)] | None = None
    """The number of equal names, where no file lists them."""
    recovery: Annotated[float, Field(ge=0, lt=1)] | None = None
    """A decimal: the recovery of a pool of equal names, or of listed names that have none."""
    maturity: Term | None = None
    """The maturity of quotes that give none."""
    running_bp: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The coupon of tranche upfronts that give none."""
    copy_from: dt.date | None = None
    """Take what the files leave out from the stored market of this date, and not from that of their own date."""
    replace: bool = False
    """Keep nothing of the market already stored for the same date."""

    encoding: Annotated[str, Field(pattern=r"^[\w-]{1,30}$")] | None = None
    """The code page of a text file that is not Unicode, such as cp1250."""
    decimal_mark: Literal["point", "comma"] | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    tenor_unit: Literal["years", "months"] | None = None
    """For maturities written as bare numbers."""
    spread_unit: Unit | None = None
    """This and the other units apply to numbers that carry no `%` or `bp` of their own."""
    upfront_unit: Share | None = None
    strike_unit: Share | None = None
    recovery_unit: Share | None = None
    rate_unit: Unit | None = None
    rate_type: Literal["zero", "ois", "discount_factor"] | None = None
    upfront_tranches: _Text | None = None
    """The tranches whose unmarked quotes are upfronts, such as `0-3,3-6`, or `none` or `all`."""
    kind: Kind | None = None
    """What a table of bare numbers under tenors holds."""
    sheet: _Text | None = None
    """The only sheet of a workbook to read."""
    ignore: _Text | None = None
    """Headings of columns to leave out, separated by commas."""
