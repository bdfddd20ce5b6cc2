"""The markets on which a book is valued, each with its model: handed in, or fitted when first needed."""

import datetime as dt
from collections.abc import Iterable
from functools import cached_property

from pricing_core.books.trades import SeriesKey
from pricing_core.calibration.recipe import Recipe
from pricing_core.errors import InvalidInput, NoSolution
from pricing_core.losses.model import Model
from pricing_core.market.indices import find_family, index_key
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import CalibrationResult, Fitting, ModelOrFit
from pricing_core.models.registry import CALIBRATORS, model_class
from pricing_core.run import Run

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
            except NoSolution:
                continue
        return Fitting(self.state, self._type, self._recipes[-1]).run(run)


class Marks:
    """Markets by series and date. `model` is for those that come with no fit: a type to fit by `recipe`, or a model."""

    def __init__(
        self, markets: Iterable[tuple[Market, ModelOrFit | None]], model: str | ModelOrFit | None, recipe: Recipe | None
    ) -> None:
        self._type = model_class(model).type_name if isinstance(model, str) else USUAL_MODEL
        usual = (Recipe(), STOCHASTIC_RECOVERY) if self._type == USUAL_MODEL else (Recipe(),)
        self._recipes = usual if recipe is None else (recipe,)
        self._everywhere = model if isinstance(model, Model | CalibrationResult) else None
        self._markets: dict[SeriesKey, dict[dt.date, tuple[Market, ModelOrFit | None]]] = {}
        for place, (market, fit) in enumerate(markets):
            if market.index is None or market.series is None:
                raise InvalidInput("A book's market needs its index and its series.", f"/markets/{place}")
            days = self._markets.setdefault((index_key(market.index), market.series), {})
            if days.setdefault(market.date, (market, fit))[0] != market:
                raise InvalidInput("An earlier market is of the same series and date.", f"/markets/{place}")

    def at(self, key: SeriesKey, date: dt.date) -> Mark | None:
        if (found := self._markets.get(key, {}).get(date)) is None:
            return None
        return Mark(found[0], self._everywhere or found[1], self._type, self._recipes)

    def history(self, index: str) -> dict[int, list[Market]]:
        """Every market of an index, by series and then in order of date."""
        found = {series: days for (name, series), days in self._markets.items() if name == index}
        return {series: [days[date][0] for date in sorted(days)] for series, days in found.items()}

    def latest(self, key: SeriesKey) -> Market | None:
        days = self._markets.get(key)
        return days[max(days)][0] if days else None

    def currency(self, key: SeriesKey) -> str | None:
        market, family = self.latest(key), find_family(key[0])
        return (market.currency if market else None) or (family.currency if family else None)


def refitting(fit: CalibrationResult, market: MarketState, start: Model | None = None) -> Fitting:
    """The same fit on a market near its own, searching from `start` or else from where it ended."""
    recipe = fit.recipe or CALIBRATORS[fit.type].recipe_of(fit.model)
    return Fitting(market, fit.type, recipe, start or fit.model, local=True)


def describe(key: SeriesKey) -> str:
    return f"{key[0]} series {key[1]}"
