"""What pricing returns."""

import datetime as dt

from pricing_core.cautions import Warned
from pricing_core.reports import Report
from pricing_core.values import Frozen


class StandardError(Frozen):
    """One standard error of a simulated result."""

    par_spread_bp: float | None = None
    """The standard error of the par spread."""
    upfront_pct: float | None = None
    """The standard error of the upfront, and of the price."""


class TradeResult(Warned):
    """One trade's value. A field that does not apply to the trade is left out."""

    id: str
    """The trade's own, or else its position in the list."""
    maturity_date: dt.date | None = None
    """The day on which the contract ends, under `isda`."""
    settlement_date: dt.date | None = None
    """The day on which a swap's upfront is paid, under `isda`. A forward's value is as of the market date."""
    par_spread_bp: float | None = None
    """The coupon at which the swap needs no upfront."""
    protection_leg: float | None = None
    """The protection's value per unit of notional, when the upfront is paid. For an option, the forward's today."""
    risky_annuity: float | None = None
    """The clean value of a coupon of one a year, on the same terms as `protection_leg`."""
    expected_loss_pct: float | None = None
    """Undiscounted losses over the trade's life, in percent of its notional."""
    factor: float | None = None
    """The share of the notional that past defaults have left, where they have taken any. For an index option, the share
    that they had left on its trade date."""
    upfront_pct: float | None = None
    """Clean, paid by the protection buyer, in percent of the outstanding notional."""
    price_pct: float | None = None
    """100 less the upfront or, for a bond, its price."""
    quoted_spread_bp: float | None = None
    """For a spot `index`, or a `cds` with a coupon: the spread whose flat hazard rate gives the same upfront."""
    pv: float | None = None
    """The clean value today, to the holder."""
    accrued: float | None = None
    """The premium accrued to step-in, which the seller hands back."""
    cash_settlement: float | None = None
    """What the protection buyer pays at settlement: the upfront amount less `accrued`."""
    survival_probability: float | None = None
    """For a `cds` or a `bond`: the probability that the name survives to maturity."""
    credit_spread_bp: float | None = None
    """For a bond: its continuously compounded yield over the risk-free one."""
    price_bp: float | None = None
    """An option's premium, in basis points of the notional. An index option's is on the notional times `factor`."""
    strike_bp: float | None = None
    """An option's strike, where that is a spread."""
    strike_price_pct: float | None = None
    """An index option's strike as a price: on exercise the payer pays 100 less this."""
    forward_spread_bp: float | None = None
    """The forward spread of an option's swap. An index option's is adjusted for the losses up to its expiry."""
    forward_price_pct: float | None = None
    """The strike price at which an index option's payer and receiver cost the same, if traded today."""
    implied_volatility: float | None = None
    """The volatility that gives `price_bp`, as a decimal: under an index option's `method`, and otherwise Black's."""
    standard_error: StandardError | None = None
    """Only where a simulation ran."""


class IndexBasis(Frozen):
    """One index quote against the listed names' own curves."""

    maturity: str
    """The maturity of the index quote."""
    index_spread_bp: float
    """The index's par spread."""
    intrinsic_spread_bp: float
    """The par spread that the names' own curves give the index."""
    basis_bp: float
    """The index spread less the intrinsic one."""
    hazard_scale: float
    """The factor on every name's hazard rate, just before this maturity, that closes the gap."""


class PriceReport(Report):
    """The values of a list of trades."""

    route = "prices"

    results: tuple[TradeResult, ...]
    """In the order of the trades."""
    index_basis: tuple[IndexBasis, ...] | None = None
    """Where a model is used, and both the index and its names are quoted."""
    paths: int | None = None
    """The number of paths, where a simulation ran."""
    seed: int | None = None
    """The seed, where a simulation ran."""
