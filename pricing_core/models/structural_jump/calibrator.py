"""Calibration in the paper's two stages: each firm's own parameters, and then the dependence, which leaves them alone.

A market without names has no first stage. Its pool is one representative firm, whose distance to default matches the
index and whose shape is fitted to the tranches along with the dependence.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from pydantic import ValidationError

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.search import Axis, Point
from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, MissingData
from pricing_core.losses.model import LossQuestion, Model
from pricing_core.models.structural_jump.descent import Descent, Outcome, planned_work
from pricing_core.models.structural_jump.details import add_name_errors, mean_size, model_details
from pricing_core.models.structural_jump.first_passage import rescaled
from pricing_core.models.structural_jump.index_match import IndexMatch
from pricing_core.models.structural_jump.model import StructuralJump
from pricing_core.models.structural_jump.name_fit import NameFit
from pricing_core.models.structural_jump.parameters import LEVERAGES, firm_fields
from pricing_core.models.structural_jump.settings import FixedStructuralJump, StructuralJumpOptions
from pricing_core.models.structural_jump.sketch import Sketch
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, Array

Firms = list[dict[str, Any]]

_USUAL_LEVERAGE = 0.5
_POOR_NAME_FIT = 0.1  # of a name's average spread
# The shapes that representative firms take: rare shocks of three sizes, the paper's frequent small ones, and occasional
# small ones with a market factor that is everything or nothing.
_SHAPES = (
    {"correlation": 0.08, "drift": -0.4, "jump_intensity": 0.002, "response": 0.7, "jump_size": 2.3},
    {"correlation": 0.12, "drift": 0.0, "jump_intensity": 0.001, "response": 0.9, "jump_size": 10.0},
    {"correlation": 0.2, "drift": 0.0, "jump_intensity": 0.02, "response": 0.95, "jump_size": 25.0},
    {"correlation": 0.7, "drift": 0.1, "jump_intensity": 1.0, "response": 0.4, "jump_size": 1.2},
    {"correlation": 0.88, "drift": 0.4, "jump_intensity": 0.15, "response": 0.15, "jump_size": 1.8},
    {"correlation": 0.99, "drift": 0.9, "jump_intensity": 0.18, "response": 0.2, "jump_size": 1.7},
    {"correlation": 0.0, "drift": 0.2, "jump_intensity": 0.05, "response": 0.5, "jump_size": 1.2},
)


class StructuralJumpCalibrator(Calibrator):
    model = StructuralJump
    default_objective = "equity_first"
    options = StructuralJumpOptions
    fixable = FixedStructuralJump

    def check(self, problem: Problem) -> None:
        _TwoStages(problem)

    def seconds(self, problem: Problem) -> float:
        return _TwoStages(problem).seconds

    def fit(self, problem: Problem) -> Fitted:
        return _TwoStages(problem).run()

    @classmethod
    def recipe_of(cls, model: Model) -> Recipe:
        return Recipe(parameters=model.model_dump(include={"common_jump_sign"}))


class _TwoStages:
    """The constructor is quick, and refuses whatever can be seen beforehand.

    The search's axes are `correlation`, the square of the market loading, and `response`, the probability that the
    jumpiest firm answers a tick. A representative firm adds its `drift` and `jump_size`, both over its volatility, and
    its `jump_intensity`.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._fixed = problem, problem.fixed
        self._options = cast(StructuralJumpOptions, problem.options)
        market, options = problem.market, self._options
        self._held: Firms | None = None if "firms" not in self._fixed else list(self._fixed["firms"])
        self._representative = self._held is None and not market.has_name_spreads
        self._most_intensity = 0.0 if options.pure_diffusion else options.max_jump_intensity
        self._most_intensity = min(self._most_intensity, self._fixed.get("ticker_intensity", math.inf))
        self._is_local = problem.local and problem.start is not None
        self._check_inputs()
        self._match_index = options.match_index or (
            options.match_index is None and bool(market.index_quotes and market.tranche_quotes)
        )
        typical = np.array([0, 0.2, min(self._most_intensity, 0.5), 0.5, 5, 5])
        firms = self._held or [firm_fields(typical, _USUAL_LEVERAGE) | {"count": market.pool.size, "sector": "any"}]
        self._axes = self._free_axes(firms)
        try:
            self._stand_in = self._assembled(firms, {"correlation": 0.0, "response": 0.4})
        except ValidationError as error:
            raise InvalidInput(error.errors()[0]["msg"].removeprefix("Value error, "), "/model/parameters") from None
        self._stand_in.check(market)
        self._check_quotes()

    @property
    def seconds(self) -> float:
        market, simulation = self._problem.market, self._problem.run.simulation
        seconds = 0.03 * market.pool.size if market.has_name_spreads else 0.05
        if self._problem.quotes.quotes:
            evaluations, paths = planned_work(len(self._axes), simulation, self._is_local)
            question = LossQuestion(self._problem.quotes.layers.blocks()[-1].question.times, np.ones(1), np.empty(0))
            pricing = self._stand_in.seconds(market, question, simulation)
            seconds += 0.015 * evaluations + pricing * (1.25 + paths / simulation.paths)
        return seconds

    def run(self) -> Fitted:
        market, run = self._problem.market, self._problem.run
        name_fit = NameFit(market.name_quotes, self._most_intensity) if market.has_name_spreads else None
        details: dict[str, Any] = {}
        firms_at: Callable[[Point], Firms]
        if self._representative:
            firms_at = self._representative_firms(IndexMatch(self._problem))
        else:
            firms = self._held or self._fitted_names(cast(NameFit, name_fit), details, run.part(0, 0.1))
            firms_at = lambda _: firms  # noqa: E731

        def build(point: Point) -> StructuralJump:
            return self._assembled(firms_at(point), point)

        if self._axes:
            guard_curve = self._representative and self._options.steady_curve
            sketch = Sketch(self._problem, guard_curve, long_steps=len(self._axes) > 2)
            descent, guesses = Descent(sketch, self._axes, build, run.part(0.1, 0.97)), self._guesses()
            outcome = descent.polish(guesses[-1]) if self._is_local else descent.run(guesses)
        else:
            outcome = Outcome(build({}), True, 0, 0)
        model = outcome.model
        if self._is_local:
            return Fitted(model, outcome.converged)
        few = Simulation(paths=max(100, run.simulation.paths // 8), seed=run.simulation.seed)
        details |= {"evaluations": outcome.evaluations, "search_paths": outcome.paths}
        details |= model_details(model, market, run.part(0.97, 1).simulating(few))
        if name_fit is None:
            return Fitted(model, outcome.converged, details, self._at_edge(model))
        add_name_errors(details, name_fit, market.name_quotes.terms, model.marginals(market))
        return Fitted(model, outcome.converged, details, self._poor_names(details) + self._at_edge(model))

    def _check_inputs(self) -> None:
        market, options = self._problem.market, self._options
        if self._held is None and "sectors" in self._fixed:
            raise InvalidInput(
                "sectors can be held only beside the firms that are in them", "/model/parameters/sectors"
            )
        if self._held is not None and options.match_index:
            raise InvalidInput("firms that are held fixed cannot be moved to match the index", "/options/match_index")
        if options.pure_diffusion and any(firm["jump_intensity"] for firm in self._held or ()):
            raise InvalidInput("the firms that are held fixed have jumps", "/options/pure_diffusion")
        if self._representative and options.match_index is False:
            raise InvalidInput("a pool without names' spreads has only the index to match", "/options/match_index")
        if (self._representative or options.match_index) and not market.index_quotes:
            need = "names with spreads, an index quote, or fixed firms" if self._representative else "an index quote"
            raise MissingData(f"this calibration needs {need}", "/market/index_quotes")
        sectors = [firm.get("sector") for firm in self._held or ()]
        if self._held is None and market.has_name_spreads:
            sectors = [name.sector for name in market.pool.names or ()]
        if "sector_loading" in self._fixed and not any(sectors):
            raise InvalidInput("no firm has a sector to load on", "/model/parameters/sector_loading")
        if market.has_name_spreads:
            market.name_quotes  # noqa: B018 - reading them is the check

    def _check_quotes(self) -> None:
        problem = self._problem
        if (problem.objective.scales[problem.quotes.is_tranche] > 0).any():
            return
        if self._representative:
            raise MissingData(
                "a pool without names' spreads takes its shape from tranche quotes", "/market/tranche_quotes"
            )
        names = {"correlation": "market_loading", "response": "ticker_intensity"}
        unknown = [names[axis.name] for axis in self._axes if axis.name in names]
        if unknown:
            raise MissingData(
                f"fitting the dependence needs a tranche quote; to fit the firms alone, fix {' and '.join(unknown)}",
                "/market/tranche_quotes",
            )

    def _free_axes(self, firms: Firms) -> list[Axis]:
        axes = []
        unloaded = [firm for firm in firms if "market_loading" not in firm]
        if unloaded and "market_loading" not in self._fixed:
            room = 1 - max(self._loaded(firm, 0).get("sector_loading", 0) ** 2 for firm in unloaded)
            axes.append(Axis("correlation", 0, max(0.998 * room, 1e-13)))
        if "ticker_intensity" not in self._fixed and self._market_intensity(firms) > 0:
            axes.append(Axis("response", 0.15, 1))
        if self._representative:
            axes.append(Axis("drift", -1, 1))
        if self._representative and self._most_intensity > 0:
            axes.append(Axis("jump_intensity", 1e-4 * self._most_intensity, self._most_intensity, log=True))
            axes.append(Axis("jump_size", 0.5, 30, log=True))
        return axes

    def _market_intensity(self, firms: Firms) -> float:
        """The least intensity that the market's ticker can have."""
        sectors = {name: sector["ticker_intensity"] for name, sector in self._fixed.get("sectors", {}).items()}
        local = [firm.get("own_jump_intensity", 0) + sectors.get(firm.get("sector"), 0) for firm in firms]
        return max(0.0, *(firm["jump_intensity"] - part for firm, part in zip(firms, local, strict=True)))

    def _assembled(self, firms: Firms, point: Point) -> StructuralJump:
        loading = self._fixed.get("market_loading", math.sqrt(point.get("correlation", 0)))
        ticker = min(self._market_intensity(firms) / point.get("response", 1), 200.0)
        return StructuralJump.model_validate(
            {
                "ticker_intensity": self._fixed.get("ticker_intensity", ticker),
                "common_jump_sign": self._fixed.get("common_jump_sign", True),
                "firms": [self._loaded(firm, loading) for firm in firms],
                "sectors": self._fixed.get("sectors"),
            }
        )

    def _loaded(self, firm: dict[str, Any], market_loading: float) -> dict[str, Any]:
        loadings = {"market_loading": market_loading}
        if firm.get("sector") and "sector_loading" in self._fixed:
            loadings["sector_loading"] = self._fixed["sector_loading"]
        return loadings | firm

    def _representative_firms(self, index: IndexMatch) -> Callable[[Point], Firms]:
        @functools.cache  # a step in the dependence leaves the firm as it is
        def firms_of(drift: float, intensity: float, size: float) -> Firms:
            shape = np.array([[drift, 1, intensity, 0.5, 1 / size, 1 / size]])
            distance = math.exp(index.solve(lambda x: rescaled(shape, math.exp(x)), -4, 7))
            count = self._problem.market.pool.original_size
            return [firm_fields(rescaled(shape, distance)[0], _USUAL_LEVERAGE) | {"count": count}]

        return lambda point: firms_of(point["drift"], point.get("jump_intensity", 0), point.get("jump_size", 1))

    def _fitted_names(self, fit: NameFit, details: dict[str, Any], run: Run) -> Firms:
        names = self._problem.market.pool.names
        assert names is not None
        marginals = fit.marginals(run)
        leverages = np.clip([name.leverage or _USUAL_LEVERAGE for name in names], *LEVERAGES)

        def times(factor: float) -> Array:
            return np.asarray(np.clip(factor * leverages, *LEVERAGES))

        factor = 1.0
        if self._match_index:
            index = IndexMatch(self._problem)
            factor = index.solve(
                lambda x: rescaled(marginals, np.log(times(x)) / np.log(leverages)), 0.01, 1 / min(leverages)
            )
            details |= {"leverage_factor": factor, "unadjusted_name_error_bp": mean_size(fit.errors(marginals) / BP)}
        return [
            firm_fields(marginal, leverage) | {"name": name.name, "sector": name.sector, "leverage": moved}
            for name, marginal, leverage, moved in zip(
                names, marginals, leverages.tolist(), times(factor).tolist(), strict=True
            )
        ]

    def _guesses(self) -> list[Point]:
        start = cast(StructuralJump | None, self._problem.start)
        guesses: list[Point] = list(_SHAPES) if self._representative else []
        if start is not None:
            firm = max(start.firms, key=lambda firm: firm.jump_intensity)
            guesses.append(
                {
                    "correlation": firm.market_loading**2,
                    "response": firm.jump_intensity / (start.ticker_intensity or 1.0),
                    "drift": firm.drift / firm.volatility,
                    "jump_intensity": firm.jump_intensity,
                    "jump_size": 1 / (firm.down_decay * firm.volatility),
                }
            )
        return guesses

    def _at_edge(self, model: StructuralJump) -> tuple[str, ...]:
        """For firms whose shapes the tranches had no say in."""
        axis = next((axis for axis in self._axes if axis.name == "correlation"), None)
        given = ["market_loading" in firm for firm in self._held or [{}]]
        if (
            self._representative
            or axis is None
            or axis.fraction(model.firms[given.index(False)].market_loading ** 2) < 0.99
        ):
            return ()
        message = (
            "The market loading is at its limit: the tranches ask for more dependence than these firms' jumps allow. A "
            "lower limit on the jump intensity gives rarer and larger jumps, which allow more."
        )
        return (Caution("edge-of-search", message),)

    def _poor_names(self, details: dict[str, Any]) -> tuple[str, ...]:
        levels = np.nanmean(self._problem.market.name_quotes.spreads, axis=1) / BP
        poor = [
            entry["name"]
            for entry, level in zip(details["names"], levels, strict=True)
            if not (mean_size(np.array(list(entry["errors_bp"].values()))) or 0) <= max(_POOR_NAME_FIT * level, 2)
        ]
        if not poor:
            return ()
        some = ", ".join(poor[:5]) + (" and others" if len(poor) > 5 else "")
        message = f"The model misses the spreads of {some} by over a tenth on average. The fit's details list them."
        return (Caution("names-not-fitted", message),)
