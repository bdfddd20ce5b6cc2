"""Hull and White's model: its quotes, and the products that need its lattice."""

from collections.abc import Iterator, Sequence

from benchmarks.harness import Figure, best_time
from benchmarks.hull_white_exhibits import ITRAXX, at_the_money_options
from pricing_core import LeveragedSuperSenior, Market, Trade, Tranche, price, samples
from pricing_core.models.hazard_jump import HazardJump
from tests.support.markets import made_up_names

_MODEL = HazardJump.model_validate(HazardJump.example)
_LEVERAGED = LeveragedSuperSenior(maturity="5Y", attach_pct=12, detach_pct=22, loss_cap=0.1, trigger_defaults=8)


def measure() -> Iterator[Figure]:
    market, names = samples.load(ITRAXX), made_up_names(125, unequal=False)
    quoted = [Tranche(**q.model_dump(include={"maturity", "attach_pct", "detach_pct"})) for q in market.tranche_quotes]
    yield Figure("15 tranches to ten years, curves included", _seconds(market, quoted))
    yield Figure("The 20 options of Exhibit 8", _seconds(market, at_the_money_options()), target=0.1)
    yield Figure("A leveraged super senior", _seconds(market, [_LEVERAGED]), target=0.05)
    often = _LEVERAGED.model_copy(update={"checks_per_period": 16})
    yield Figure("The same, checked 16 times a quarter", _seconds(market, [often]), target=0.05)
    yield Figure("A leveraged super senior on 125 made-up curves", _seconds(names, [_LEVERAGED]))


def _seconds(market: Market, trades: Sequence[Trade]) -> float:
    return best_time(lambda: price(market, trades, _MODEL))
