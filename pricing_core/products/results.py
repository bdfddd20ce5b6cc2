"""What pricing returns."""

import datetime as dt

from pricing_core.cautions import Warned
from pricing_core.values import Frozen


class StandardError(Frozen):
    """One standard error of a simulated result."""

    par_spread_bp: float | None = None
    upfront_pct: float | None = None


class TradeResult(Warned):
    """A field that does not apply to the trade is left out."""

    id: str
    maturity_date: dt.date | None = None
    """Under `isda`."""
    par_spread_bp: float | None = None
    protection_leg: float | None = None
    """Per unit of notional, valued when the upfront is paid."""
    risky_annuity: float | None = None
    """Clean, per unit of notional, valued when the upfront is paid."""
    expected_loss_pct: float | None = None
    """Undiscounted losses over the trade's life, in percent of its notional."""
    factor: float | None = None
    """The share of the notional that past defaults have left, where they have taken any."""
    upfront_pct: float | None = None
    """Clean, paid by the protection buyer, in percent of the outstanding notional."""
    price_pct: float | None = None
    """100 less the upfront or, for a bond, its price."""
    quoted_spread_bp: float | None = None
    """For a `cds` with a coupon: the par spread of the flat hazard rate that gives the same upfront."""
    pv: float | None = None
    """Clean, today, to the holder."""
    accrued: float | None = None
    """The premium accrued to step-in, which the seller hands back."""
    cash_settlement: float | None = None
    """What the protection buyer pays at settlement: the upfront amount less `accrued`."""
    survival_probability: float | None = None
    """For a `cds` or a `bond`, to maturity."""
    credit_spread_bp: float | None = None
    """For a bond: its continuously compounded yield over the risk-free one."""
    price_bp: float | None = None
    """For an option, in basis points of the original tranche notional."""
    strike_bp: float | None = None
    forward_spread_bp: float | None = None
    implied_volatility: float | None = None
    standard_error: StandardError | None = None


class IndexBasis(Frozen):
    """One index quote against the listed names' own curves."""

    maturity: str
    index_spread_bp: float
    intrinsic_spread_bp: float
    basis_bp: float
    """Index less intrinsic."""
    hazard_scale: float
    """The factor on every name's hazard rate, just before this maturity, that closes the gap."""


class PriceReport(Warned):
    results: tuple[TradeResult, ...]
    """In the order of the trades."""
    index_basis: tuple[IndexBasis, ...] | None = None
    paths: int | None = None
    seed: int | None = None
    """Both only where a simulation ran."""
