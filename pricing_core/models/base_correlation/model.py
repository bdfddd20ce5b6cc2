"""Base correlation as a model."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field

from pricing_core.losses.model import LossAnswer, LossQuestion, Model
from pricing_core.losses.name_changes import NameChanges
from pricing_core.market.inputs import Market
from pricing_core.market.schedule import Convention
from pricing_core.market.state import MarketState
from pricing_core.models.base_correlation.mapping import mapped_points
from pricing_core.models.base_correlation.merging import merged
from pricing_core.models.base_correlation.on_skew import OnSkew
from pricing_core.models.base_correlation.surface import BasePoint, Skew, skew_at, skews
from pricing_core.models.gaussian_copula.pool import CopulaSettings
from pricing_core.run import Run, Simulation
from pricing_core.values import Array


class BaseCorrelation(CopulaSettings, Model):
    """A tranche is the difference of two that start at zero, each priced by the Gaussian copula at its own correlation.

    The correlation is that of the trade's maturity, on all of its dates. The model has no loss distribution.
    """

    type_name: ClassVar[str] = "base_correlation"
    summary: ClassVar[str] = "A Gaussian copula correlation for each detachment and maturity (McGinty et al., 2004)."
    needs: ClassVar[str] = "Index quotes or names with spreads; to calibrate, tranche quotes with no gap from 0% up."
    example: ClassVar[dict[str, Any]] = {
        "points": [
            {"maturity": "5Y", "detach_pct": 3.0, "correlation": 0.15},
            {"maturity": "5Y", "detach_pct": 6.0, "correlation": 0.25},
            {"maturity": "5Y", "detach_pct": 9.0, "correlation": 0.32},
            {"maturity": "5Y", "detach_pct": 12.0, "correlation": 0.38},
            {"maturity": "5Y", "detach_pct": 22.0, "correlation": 0.53},
        ]
    }
    per_maturity: ClassVar[bool] = True
    sensitive_parameters: ClassVar[tuple[str, ...]] = ("points.*.correlation",)

    points: Annotated[tuple[BasePoint, ...], Field(min_length=1, max_length=400)]
    """The correlations. Between maturities they are linear, and beyond the first and the last they are flat."""
    interpolation: Literal["linear", "expected_loss"] = "linear"
    """Between detachments. `linear` is in the correlation, and flat beyond the last point, where it often prices a
    senior tranche over its junior. `expected_loss` is in the base tranches' expected losses, and adds no arbitrage."""

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        return self.answers(market, [question], run)[0]

    def answers(self, market: MarketState, questions: Sequence[LossQuestion], run: Run) -> list[LossAnswer]:
        surface = skews(self.points, market.convention)
        found: dict[int, LossAnswer] = {}
        groups = merged(questions, [skew_at(surface, float(question.times[-1])) for question in questions])
        for done, group in enumerate(groups):
            on_skew, parts = self._on_skew(market, group.question, group.skew), [questions[k] for k in group.members]
            part = run.part(done / len(groups), (done + 1) / len(groups))
            found.update(zip(group.members, on_skew.answers(group.question, parts, surface, part), strict=True))
        return [found[place] for place in range(len(questions))]

    def point_slopes(
        self, market: MarketState, questions: Sequence[LossQuestion], run: Run
    ) -> Iterator[tuple[int, list[int], LossAnswer]]:
        """The derivatives to every point's correlation, at the cost of two pricings however many points there are.

        Yields the place of each question, the places of the points that it depends on, and a batch for each of those.
        """
        surface, time = skews(self.points, market.convention), market.convention.maturity_time
        zeros = {maturity: dict.fromkeys(skew, 0.0) for maturity, skew in surface.items()}
        units = [zeros | {(t := time(p.maturity)): zeros[t] | {p.detach_pct: 1.0}} for p in self.points]
        groups = merged(questions, [skew_at(surface, float(question.times[-1])) for question in questions])
        for done, group in enumerate(groups):
            part = run.part(done / len(groups), (done + 1) / len(groups))
            slopes = self._on_skew(market, group.question, group.skew).slopes(group.question, part)
            for place in group.members:
                moves = [skew_at(unit, float(questions[place].times[-1])) for unit in units]
                points = [k for k, move in enumerate(moves) if any(move.values())]
                yield place, points, slopes(questions[place], [moves[k] for k in points])

    def name_changes(
        self, market: MarketState, question: LossQuestion, moves: Array, weights: Array, run: Run
    ) -> NameChanges | None:
        if self.large_pool or not market.has_name_spreads:
            return None
        return self._on_skew(market, question).name_changes(question, moves, weights, run)

    def check(self, market: MarketState) -> None:
        super().check(market)
        skews(self.points, market.convention)

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        return self._on_skew(market, question).seconds(question)

    def for_pool(self, source: Market, target: Market) -> "BaseCorrelation":
        index = MarketState(source)
        self.check(index)
        return self.model_copy(update={"points": mapped_points(self.points, self, index, MarketState(target))})

    def aged(self, convention: Convention, days: int) -> Self:
        points = tuple(
            point.model_copy(update={"maturity": convention.seen_after(days, point.maturity, maturity=True)})
            for point in self.points
        )
        return self.model_copy(update={"points": points})

    def _on_skew(self, market: MarketState, question: LossQuestion, skew: Skew | None = None) -> OnSkew:
        """By default the skew of the question's last time."""
        skew = skew or skew_at(skews(self.points, market.convention), float(question.times[-1]))
        return OnSkew(market, question.times, self, skew, self.interpolation == "expected_loss")
