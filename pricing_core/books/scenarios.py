"""Scenarios across markets: each market takes the names and the quotes that it has."""

from collections.abc import Sequence

from pricing_core.errors import InvalidInput, PricingError, pointer_to, suggestion
from pricing_core.losses.model import Model
from pricing_core.market.inputs import MAX_NAMES
from pricing_core.market.state import MarketState
from pricing_core.risk.scenarios import QuoteShift, Scenario


def on_market(scenario: Scenario, market: MarketState, model: Model | None) -> Scenario:
    """What `scenario` means for one market."""
    names = _names(market)
    own = {
        "defaults": tuple(name for name in scenario.defaults if name in names),
        "name_shifts_bp": {name: by for name, by in (scenario.name_shifts_bp or {}).items() if name in names} or None,
        "quote_shifts": tuple(shift for shift in scenario.quote_shifts or () if _is_quoted(shift, market)) or None,
        "parameters": None if model is None else scenario.parameters,
    }
    return scenario.model_copy(update=own)


def check_reach(scenarios: Sequence[Scenario], markets: Sequence[MarketState]) -> None:
    """Refuse a name or a quote that no market has, which would otherwise pass as a move of nothing."""
    names = set().union(*map(_names, markets))
    for number, scenario in enumerate(scenarios if markets else ()):
        named = {name: ("name_shifts_bp", name) for name in scenario.name_shifts_bp or ()}
        named |= {name: ("defaults", str(place)) for place, name in enumerate(scenario.defaults)}
        for name in sorted(named.keys() - names):
            message = f"No market of this book has a live name {name!r}.{suggestion(name, names)}"
            raise InvalidInput(message, pointer_to("scenarios", number, *named[name]))
        for place, shift in enumerate(scenario.quote_shifts or ()):
            if not any(_is_quoted(shift, market) for market in markets):
                pointer = pointer_to("scenarios", number, "quote_shifts", place)
                raise InvalidInput("No market of this book has a quote for this contract.", pointer)


def _names(market: MarketState) -> set[str]:
    return set(market.pool.labels) if market.has_pool and market.pool.size <= MAX_NAMES else set()


def _is_quoted(shift: QuoteShift, market: MarketState) -> bool:
    try:
        shift.move(market)
    except PricingError:
        return False
    return True
