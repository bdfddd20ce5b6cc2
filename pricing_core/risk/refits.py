"""A model fitted again, by its own recipe, after its market's quotes have moved."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pricing_core.calibration.quotes import QuoteBook
from pricing_core.calibration.recipe import Recipe
from pricing_core.cautions import Caution
from pricing_core.errors import NoSolution, PricingError
from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import Fitting
from pricing_core.models.registry import CALIBRATORS
from pricing_core.risk.position import Position
from pricing_core.run import Run
from pricing_core.values import Array

_NOTICED_WIDTHS = 0.5
_NO_RECIPE = Caution(
    "no-recipe",
    "This parameter set was stored without the recipe of its fit, so it is refitted with the default objective and "
    "weights. If it was fitted in another way, calibrate it again.",
)


@dataclass(frozen=True)
class Origin:
    """Where a model's parameters come from."""

    market: MarketState
    """The market whose quotes they follow. For a bespoke pool it is the index's."""
    model: Model
    """As it applies to that market."""
    recipe: Recipe | None = None
    stored: bool = False
    """Whether they are known to come from a fit, so that a missing recipe is one that was lost."""


class Refits:
    """Refits of `origin`, and what they mean for a book on `market`."""

    def __init__(self, origin: Origin, market: MarketState) -> None:
        self._origin, self._target = origin, market
        self.market = origin.market
        self.is_bespoke = origin.market is not market
        self.recipe = origin.recipe or CALIBRATORS[origin.model.type_name].recipe_of(origin.model)
        self._base: Model | None = None

    @cached_property
    def seconds(self) -> float:
        """For one refit. Raises a `PricingError` if the market has too little to refit to."""
        return self._fitting(self.market, self._origin.model).seconds

    @cached_property
    def counted(self) -> list[int]:
        """The places of the quotes that a refit reads. The index sets the curves even where it has no weight."""
        weights, indices = self.recipe.quote_weights(self.market), len(self.market.index_quotes)
        return [place for place, weight in enumerate(weights.tolist()) if weight > 0 or place < indices]

    def base(self, run: Run) -> Model:
        """The refit to the unmoved quotes. Changes are taken from it, so that what a fit left undone cancels."""
        if self._base is None:
            try:
                self._base = self._fitting(self.market, self._origin.model).fit(run).model
            except PricingError as refusal:
                raise NoSolution(f"the model cannot be refitted to the market's quotes: {refusal.message}") from None
        return self._base

    def after(self, moved: MarketState, run: Run) -> Model:
        """The refit to a move of `market`."""
        return self._fitting(moved, self.base(run.part(0, 0))).fit(run).model

    def applied(self, position: Position, source: MarketState, model: Model) -> Position:
        """The position under a model that was refitted on `source`."""
        model = model.for_pool(source.inputs, self._target.inputs) if self.is_bespoke else model
        return position.with_model(model).quickened()

    def model_quotes(self, market: MarketState, model: Model, places: list[int], run: Run) -> Array:
        """What a model makes of some of a market's quotes, in their own units."""
        return QuoteBook(market, [market.quotes[place] for place in places]).model_quotes(model, run)[0]

    def cautions(self, run: Run) -> list[Caution]:
        """Reasons why the refits may not speak for the parameters that were given."""
        origin, base = self._origin, self.base(run)
        cautions = [_NO_RECIPE] if origin.stored and origin.recipe is None else []
        if not _same(base.model_dump(), origin.model.model_dump()):
            given, refitted = (self.model_quotes(self.market, each, self.counted, run) for each in (origin.model, base))
            widths = np.nanmax(np.abs(given - refitted) / [self.market.quotes[k].width for k in self.counted])
            if widths > _NOTICED_WIDTHS:
                message = (
                    f"These parameters are not the fit to the market's quotes: refitting moves a quoted price by "
                    f"{widths:.1f} bid-ask widths. Risk to quotes and shifts of quotes start from the refit."
                )
                cautions.append(Caution("refit-differs", message))
        return cautions

    def _fitting(self, market: MarketState, start: Model) -> Fitting:
        return Fitting(market, start.type_name, self.recipe, start, local=True)


def _same(one: Any, other: Any) -> bool:
    """Whether two models' dumps agree, but for a solver's rounding."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return math.isclose(one, other, rel_tol=1e-7) if type(one) is type(other) is float else bool(one == other)
