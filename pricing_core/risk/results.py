"""What risk returns."""

import datetime as dt

from pricing_core.cautions import Warned
from pricing_core.market.quote_forms import QuoteUnit
from pricing_core.reports import Report
from pricing_core.values import Frozen


class QuoteRisk(Frozen):
    """The risk to one of the market's index or tranche quotes."""

    maturity: str
    """As the quote gives it."""
    maturity_date: dt.date | None = None
    """The date on which the quoted contract ends, under `isda`."""
    attach_pct: float | None = None
    """The tranche's attachment. The index has none."""
    detach_pct: float | None = None
    """The tranche's detachment. The index has none."""
    unit: QuoteUnit
    """The form of the quote, whose unit is a basis point or a point."""
    running_bp: float
    """The coupon of the contract in which `hedge_notional` is given."""
    hedge_notional: float
    """The protection to sell in the quoted contract. All the rows' hedges together cancel every `pv_change`."""
    pv_change: float
    """For a rise of one unit in the quote, to first order, with the model refitted and the other quotes held."""


class Sensitivities(Frozen):
    """Changes in `pv` to the holder, in the currency of the notional."""

    pv: float
    """The clean value today, to the holder."""
    cs01: float | None = None
    """For a rise of 1 bp in every spread of the names and the index, each in the form in which it is quoted."""
    cs01_by_tenor: dict[str, float] | None = None
    """For a rise of 1 bp in the spreads of one maturity at a time."""
    cs01_by_name: dict[str, float] | None = None
    """For a rise of 1 bp in the spreads of one name at a time."""
    gamma: float | None = None
    """The second difference of `pv` over steps of 1 bp: how much `cs01` grows with each."""
    hedge_notional: float | None = None
    """The index protection to sell, at the trade's maturity, to cancel `cs01`."""
    jump_to_default: dict[str, float] | None = None
    """For the default of each name now, its payment included. The survivors' default probabilities stay."""
    jump_to_default_with_news: dict[str, float] | None = None
    """The same where a default raises the survivors' default rates: under `contagion` and `implied_loss`."""
    correlation01: float | None = None
    """For a rise of 0.01 in every correlation."""
    parameters: dict[str, float] | None = None
    """For a rise in each parameter: a correlation or loading by 0.01, any other by 1% of its size."""
    quote_risk: tuple[QuoteRisk, ...] | None = None
    """A row for each of the market's index quotes, and then each of its tranche quotes."""
    recovery01: float | None = None
    """For a rise of 0.01 in every recovery."""
    rate01: float | None = None
    """For a rise of 1 bp in every interest rate."""
    theta: float | None = None
    """For the passing of one day, without that day's premium."""
    carry: float | None = None
    """One day's premium."""
    vega: float | None = None
    """For a rise of one point in the volatility of options on the index and on names."""
    scenarios: dict[str, float] | None = None
    """For each scenario, by its name."""
    standard_error: dict[str, float] | None = None
    """From a simulation, for each figure above that is one number."""


class Terms(Frozen):
    """What tells one trade from another, as it was given."""

    id: str
    """The trade's own, or else its position in the list."""
    type: str | None = None
    """The kind of trade."""
    maturity: str | None = None
    """As the trade gives it."""
    attach_pct: float | None = None
    """The attachment, for a trade on a tranche."""
    detach_pct: float | None = None
    """The detachment, for a trade on a tranche."""
    name: str | None = None
    """For a trade on one of the pool's names."""
    notional: float | None = None
    """The original face amount."""
    side: str | None = None
    """The holder's side."""


class TradeRisk(Warned, Sensitivities, Terms):
    """The risk of one trade, with its terms and its price."""

    maturity_date: dt.date | None = None
    """The date on which the trade ends, under `isda`."""
    running_bp: float | None = None
    """The coupon held fixed: the trade's own, or else its par spread."""
    upfront_pct: float | None = None
    """For a swap with a coupon: clean, paid by the protection buyer, in percent of the outstanding notional."""
    par_spread_bp: float | None = None
    """For a swap: the coupon at which it has no upfront."""
    price_bp: float | None = None
    """For an option: its premium, in basis points of notional."""
    delta: float | None = None
    """`hedge_notional` for each unit of protection bought, or of an option held."""
    hedge_running_bp: float | None = None
    """The coupon of the hedging index."""
    market_delta: float | None = None
    """With `quote_risk`: the delta of the replicating contracts, at the dealers' deltas or else base correlation's."""


class RiskReport(Report):
    """The risk of a list of trades."""

    route = "risk"

    results: tuple[TradeRisk, ...]
    """In the order of the trades. Empty where only the totals were asked for."""
    totals: Sensitivities
    """The sums over the trades."""
    omitted: dict[str, str] | None = None
    """The measures that have no answer, each with the reason."""
    paths: int | None = None
    """The number of paths, where a simulation ran."""
    seed: int | None = None
    """Its seed."""
