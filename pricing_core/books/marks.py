"""The markets on which a book is valued, each with its model: handed in, or fitted when first needed."""

import datetime as dt
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from pricing_core.books.trades import SeriesKey
from pricing_core.calibration.recipe import Recipe
from pricing_core.errors import InvalidInput, PricingError
from pricing_core.losses.model import Model
from pricing_core.market.dates import Date
from pricing_core.market.indices import find_family, index_key
from pricing_core.market.inputs import Currency, IndexName, Market, Series
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import CalibrationResult, Fitting, ModelOrFit, validated
from pricing_core.models.registry import CALIBRATORS, model_class
from pricing_core.run import Run
from pricing_core.values import Frozen

USUAL_MODEL = "base_correlation"
STOCHASTIC_RECOVERY = Recipe(parameters={"stochastic_recovery": True})


class Mark:
    """One series on one day. `given` is its fit or model, and `recipes` are tried in turn if it has none."""

    def __init__(self, market: Market, given: ModelOrFit | None, model_type: str, recipes: tuple[Recipe, ...]) -> None:
        self.market, self.given, self._type, self._recipes = market, given, model_type, recipes

    @cached_property
    def state(self) -> MarketState:
        return MarketState(self.market)

    def fitting(self) -> Fitting:
        """The first fit that `fit` would try."""
        return Fitting(self.state, self._type, self._recipes[0])

    def fit(self, run: Run) -> CalibrationResult:
        for recipe in self._recipes[:-1]:
            try:
                return Fitting(self.state, self._type, recipe).run(run)
            except PricingError:
                continue
        return Fitting(self.state, self._type, self._recipes[-1]).run(run)


class DatedMarket:
    """A market with any fit. One that comes as a dictionary is read only when needed, since a history has thousands."""

    def __init__(self, given: Market | Mapping[str, Any], fit: ModelOrFit | None, pointer: str) -> None:
        self._given, self.fit = given, fit
        fields = dict(given)
        if fields.get("index") is None or fields.get("series") is None:
            raise InvalidInput("A book's market needs its index and its series.", pointer)
        head = validated(_Head, {name: fields.get(name) for name in _Head.model_fields}, *pointer.split("/")[1:])
        self.key: SeriesKey = index_key(head.index), head.series
        self.date, self.currency = head.date, head.currency

    def read(self) -> Market:
        return self._given if isinstance(self._given, Market) else validated(Market, self._given, "market")


class _Head(Frozen):
    index: IndexName
    series: Series
    date: Date
    currency: Currency | None


class Marks:
    """Markets by series and date. `model` is for those that come with no fit: a type to fit by `recipe`, or a model."""

    def __init__(self, markets: Iterable[DatedMarket], model: str | ModelOrFit | None, recipe: Recipe | None) -> None:
        self._type = model_class(model).type_name if isinstance(model, str) else USUAL_MODEL
        self._recipe = recipe
        self._everywhere = model if isinstance(model, Model | CalibrationResult) else None
        self._markets: dict[SeriesKey, dict[dt.date, DatedMarket]] = {}
        self._marks: dict[tuple[SeriesKey, dt.date], Mark] = {}
        for place, dated in enumerate(markets):
            earlier = self._markets.setdefault(dated.key, {}).setdefault(dated.date, dated)
            if earlier is not dated and earlier.read() != dated.read():
                raise InvalidInput("An earlier market is of the same series and date.", f"/markets/{place}")

    def at(self, key: SeriesKey, date: dt.date) -> Mark | None:
        dated = self._markets.get(key, {}).get(date)
        if dated is not None and (key, date) not in self._marks:
            self._marks[key, date] = Mark(dated.read(), self._everywhere or dated.fit, self._type, self._recipes(dated))
        return self._marks.get((key, date))

    def history(self, index: str) -> dict[int, list[DatedMarket]]:
        """Every market of an index, by series and then in order of date."""
        found = {series: days for (name, series), days in self._markets.items() if name == index}
        return {series: [days[date] for date in sorted(days)] for series, days in found.items()}

    def latest(self, key: SeriesKey) -> DatedMarket | None:
        days = self._markets.get(key)
        return days[max(days)] if days else None

    def currency(self, key: SeriesKey) -> str | None:
        dated, family = self.latest(key), find_family(key[0])
        return (dated.currency if dated else None) or (family.currency if family else None)

    def _recipes(self, dated: DatedMarket) -> tuple[Recipe, ...]:
        """That of the series' nearest fit comes first, so that two days are compared like with like."""
        if self._recipe is not None:
            return (self._recipe,)
        others = sorted(self._markets[dated.key].values(), key=lambda other: abs(other.date - dated.date))
        fits = [each.fit for each in others if isinstance(each.fit, CalibrationResult) and each.fit.type == self._type]
        usual = (Recipe(), STOCHASTIC_RECOVERY) if self._type == USUAL_MODEL else (Recipe(),)
        return (*map(_recipe_of, fits[:1]), *usual)


def _recipe_of(fit: CalibrationResult) -> Recipe:
    return fit.recipe or CALIBRATORS[fit.type].recipe_of(fit.model)


def refitting(fit: CalibrationResult, market: MarketState, start: Model | None = None) -> Fitting:
    """The same fit on a market near its own, searching from `start` or else from where it ended."""
    return Fitting(market, fit.type, _recipe_of(fit), start or fit.model, local=True)


def describe(key: SeriesKey) -> str:
    return f"{key[0]} series {key[1]}"
