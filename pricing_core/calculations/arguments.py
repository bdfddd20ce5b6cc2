"""What a caller may pass to a calculation: the core's own values, or dictionaries shaped like the API's JSON."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import Field

from pricing_core.errors import InvalidInput
from pricing_core.losses.model import Model
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import CalibrationResult, ModelOrFit, validated
from pricing_core.models.registry import model_class
from pricing_core.products.catalogue import Trade
from pricing_core.products.trade import BaseTrade
from pricing_core.run import Simulation
from pricing_core.values import Frozen

MarketLike = Market | MarketState | Mapping[str, Any]
TradesLike = Trade | Mapping[str, Any] | Iterable[Trade | Mapping[str, Any]]
ModelLike = ModelOrFit | Mapping[str, Any]


class _Trades(Frozen):
    trades: tuple[Trade, ...]


class _Choice(Frozen):
    type: str
    parameters: dict[str, Any] = Field(default_factory=dict)


def as_state(market: MarketLike) -> MarketState:
    if isinstance(market, Mapping):
        market = validated(Market, market, "market")
    if not isinstance(market, Market | MarketState):
        hint = " Load a sample with samples.load(name), or a sheet with read_markets(path)." * isinstance(market, str)
        raise InvalidInput(f"the market must be a Market or a dictionary, not {_kind(market)}.{hint}", "/market")
    return MarketState.of(market)


def as_trades(trades: TradesLike) -> tuple[Trade, ...]:
    """One trade or many. A data frame has a trade in each row, with empty cells for the fields that it lacks."""
    listed: Any = trades
    if hasattr(listed, "notna"):
        listed = [row[row.notna()].to_dict() for _, row in listed.astype(object).iterrows()]
    elif isinstance(listed, BaseTrade | Mapping):
        listed = [listed]
    if isinstance(listed, str | Frozen) or not isinstance(listed, Iterable):
        raise InvalidInput(f"give a trade or a list of trades, not {_kind(listed)}", "/trades")
    listed = tuple(listed)
    if all(isinstance(trade, BaseTrade) for trade in listed):
        return tuple(listed)
    return validated(_Trades, {"trades": listed}).trades


def as_model(model: ModelLike | None) -> ModelOrFit | None:
    """A dictionary is `{type, parameters}`, or a parameter set as the service gives it."""
    if model is None or isinstance(model, Model | CalibrationResult):
        return model
    if isinstance(model, Mapping) and "fit" in model:
        return validated(CalibrationResult, {k: v for k, v in model.items() if k in CalibrationResult.model_fields})
    if isinstance(model, Mapping):
        choice = validated(_Choice, model, "model")
        return validated(model_class(choice.type), choice.parameters, "model", "parameters")
    name = getattr(model, "type_name", model)
    hint = f" To fit one, pass calibrate(market, {name!r})." if isinstance(name, str) else ""
    raise InvalidInput(
        f"the model must be a model with its parameters, a calibration's result or a dictionary, not {_kind(model)}."
        + hint,
        "/model",
    )


def as_simulation(simulation: Simulation | Mapping[str, Any] | None) -> Simulation:
    return validated(Simulation, {} if simulation is None else simulation, "simulation")


def _kind(value: object) -> str:
    return "a class" if isinstance(value, type) else f"a value of type {type(value).__name__}"
