"""What risk returns."""

from pricing_core.cautions import Warned
from pricing_core.values import Frozen


class Sensitivities(Frozen):
    """Changes in `pv` to the holder, in the currency of the notional."""

    pv: float
    cs01: float | None = None
    """Every spread up 1 bp."""
    cs01_by_tenor: dict[str, float] | None = None
    cs01_by_name: dict[str, float] | None = None
    gamma: float | None = None
    """The second difference of `pv` over steps of 1 bp: how much `cs01` grows with each."""
    hedge_notional: float | None = None
    """The index protection to sell, at the trade's maturity, to cancel `cs01`."""
    jump_to_default: dict[str, float] | None = None
    """Each name defaulting now, its payment included."""
    correlation01: float | None = None
    """Every correlation up 0.01."""
    parameters: dict[str, float] | None = None
    """Each parameter up: a correlation or loading by 0.01, any other by 1% of its size."""
    recovery01: float | None = None
    """Every recovery up 0.01."""
    rate01: float | None = None
    """Every interest rate up 1 bp."""
    theta: float | None = None
    """One day later, without that day's premium."""
    carry: float | None = None
    """One day's premium."""
    scenarios: dict[str, float] | None = None
    standard_error: dict[str, float] | None = None
    """From a simulation, for each figure above that is one number."""


class TradeRisk(Sensitivities):
    id: str
    running_bp: float | None = None
    """The coupon held fixed: the trade's own, or else its par spread."""
    delta: float | None = None
    """`hedge_notional` for each unit of protection bought."""
    hedge_running_bp: float | None = None
    """The coupon of the hedging index."""


class RiskReport(Warned):
    results: tuple[TradeRisk, ...]
    """In the order of the trades."""
    totals: Sensitivities
    omitted: dict[str, str] | None = None
    """The measures that have no answer, each with the reason."""
    paths: int | None = None
    seed: int | None = None
