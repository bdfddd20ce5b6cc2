"""What a caller can say about files: the facts that they leave out, and the answers to what they leave ambiguous."""

import datetime as dt
from typing import Annotated, Literal

from pydantic import Field

from pricing_core.market.dates import Date, Term
from pricing_core.market.inputs import MAX_POOL_SIZE, IndexName
from pricing_core.values import Frozen

Unit = Literal["bp", "percent", "decimal"]
Share = Literal["percent", "decimal"]
Kind = Literal["quotes", "constituents", "rates", "options"]
_Text = Annotated[str, Field(min_length=1, max_length=500)]
_List = Annotated[str, Field(min_length=1, max_length=4000)]
Encoding = Annotated[str, Field(pattern=r"^[\w-]{1,30}$")]


class ImportOptions(Frozen):
    index: IndexName | None = None
    """The index to store under."""
    series: Annotated[int, Field(ge=0, le=9999)] | None = None
    """The series. Where the files hold several, only this one is read."""
    date: Date | None = None
    """The market's date. Where the files hold several, only this one is read."""
    source: _Text | None = None
    """Free text, kept with the market."""
    convention: Literal["isda", "mid_period", "end_period"] | None = None
    """As in a market."""
    index_curve: Literal["flat_hazard", "linear_spread", "nelson_siegel"] | None = None
    """As in a market."""
    rate: Annotated[float, Field(ge=-0.2, le=0.5)] | None = None
    """One continuously compounded discount rate, as a decimal."""
    pool_size: Annotated[int, Field(ge=1, le=MAX_POOL_SIZE)] | None = None
    """The number of equal names, where no file lists them."""
    recovery: Annotated[float, Field(ge=0, lt=1)] | None = None
    """A decimal: the recovery of a pool of equal names, or of listed names that have none."""
    maturity: Term | None = None
    """The maturity of quotes that give none."""
    running_bp: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The coupon of upfronts, prices and quoted spreads that give none."""
    copy_from: dt.date | None = None
    """Take what the files leave out from the stored market of this date, and not from that of their own date."""
    replace: bool = False
    """Keep nothing of the market already stored for the same date."""
    merge: bool = False
    """Change the stored market quote by quote, name by name and rate by rate, and keep all that the files omit."""

    encoding: Encoding | None = None
    """The code page of a text file that is not Unicode, such as cp1250."""
    decimal_mark: Literal["point", "comma"] | None = None
    """What separates a number's whole part from its fraction."""
    date_order: Literal["day_first", "month_first"] | None = None
    """How to read a date such as 01/02/2026."""
    tenor_unit: Literal["years", "months"] | None = None
    """For maturities written as bare numbers."""
    spread_unit: Unit | None = None
    """This and the other units apply to numbers that carry no `%` or `bp` of their own."""
    upfront_unit: Share | None = None
    """The unit of upfronts and prices."""
    strike_unit: Share | None = None
    """The unit of attachment and detachment points."""
    recovery_unit: Share | None = None
    """The unit of recoveries."""
    rate_unit: Unit | None = None
    """The unit of interest rates."""
    volatility_unit: Share | None = None
    """The unit of options' volatilities."""
    premium_unit: Unit | None = None
    """The unit of options' premiums. Cents are `bp`."""
    rate_type: Literal["zero", "ois", "discount_factor"] | None = None
    """What a column headed only `Rate` holds, or which of several curves to read."""
    quoted_as: Literal["price", "upfront", "spread"] | None = None
    """What the unmarked quotes of an index and its tranches are, or the unmarked strikes of options."""
    upfront_tranches: _Text | None = None
    """The tranches whose unmarked quotes are upfronts, such as `0-3,3-6`, or `none` or `all`."""
    spread_type: Literal["par", "quoted"] | None = None
    """What an index's or a name's `Spread` is: a par spread, by default, or a screen's flat quoted spread."""
    tier: _Text | None = None
    """Which row to read where a name has one for each tier, such as `SNRFOR`. A list is in order of preference."""
    currency: _Text | None = None
    """Which row to read where a name or a curve has one for each currency."""
    doc_clause: _Text | None = None
    """Which row to read where a name has one for each restructuring clause, such as `XR14`."""
    kind: Kind | None = None
    """What a table holds, where its headings do not say."""
    sheet: _Text | None = None
    """The only sheet of a workbook to read."""
    headings: _List | None = None
    """Other headings for columns, such as `Niveau=Spread,Geld=Bid`."""
    ignore: _List | None = None
    """What to leave out, separated by commas: headings of columns, names of sheets, or the first cells of tables."""

    def ignores(self, *texts: str) -> bool:
        ignored = {text.strip().lower() for text in (self.ignore or "").split(",")} - {""}
        return any(text.lower() in ignored for text in texts)

    def renamed(self, heading: str) -> str:
        pairs = (pair.partition("=") for pair in (self.headings or "").split(","))
        return next((new.strip() for old, _, new in pairs if new and old.strip().lower() == heading.lower()), heading)
