"""Calibration in the paper's two stages: each firm's own parameters, and then the dependence, which leaves them alone.

A market without names has no first stage. Its pool is one representative firm, whose distance to default matches the
index and whose shape is fitted to the tranches along with the dependence.
"""

import math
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
from pricing_core.models.structural_jump.parameters import LEVERAGES, USUAL_LEVERAGE, firm_fields
from pricing_core.models.structural_jump.representative import RepresentativeFirm
from pricing_core.models.structural_jump.settings import FixedStructuralJump, StructuralJumpOptions
from pricing_core.models.structural_jump.sketch import Sketch
from pricing_core.run import Run, Simulation
from pricing_core.values import BP, Array

Firms = list[dict[str, Any]]

_POOR_NAME_FIT = 0.1  # of a name's average spread
_MOST_TICKS, _MOST_TICKS_BESIDE_CRASHES = 200.0, 4.0  # a year; every tick costs time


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
    jumpiest firm answers a tick. A representative firm adds those of its shape.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._fixed = problem, problem.fixed
        self._options = cast(StructuralJumpOptions, problem.options)
        market, options = problem.market, self._options
        self._held: Firms | None = None if "firms" not in self._fixed else list(self._fixed["firms"])
        self._most_intensity = 0.0 if options.pure_diffusion else options.max_jump_intensity
        self._most_intensity = min(self._most_intensity, self._fixed.get("ticker_intensity", math.inf))
        self._is_local = problem.local and problem.start is not None
        self._shape: RepresentativeFirm | None = None
        if self._held is None and not market.has_name_spreads:
            self._shape = RepresentativeFirm(problem, self._most_intensity, self._has_crashes())
        self._check_inputs()
        self._match_index = options.match_index or (
            options.match_index is None and bool(market.index_quotes and market.tranche_quotes)
        )
        typical = np.array([0, 0.2, min(self._most_intensity, 0.5), 0.5, 5, 5])
        firms = self._held or [firm_fields(typical, USUAL_LEVERAGE) | {"count": market.pool.size, "sector": "any"}]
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
            evaluations, paths = planned_work(self._axes, self._problem.last_maturity, simulation, self._is_local)
            question = LossQuestion(self._problem.quotes.layers.blocks()[-1].question.times, np.ones(1), np.empty(0))
            pricing = self._stand_in.seconds(market, question, simulation)
            seconds += 0.015 * evaluations + pricing * (1.25 + paths / simulation.paths)
        return seconds

    def run(self) -> Fitted:
        market, run = self._problem.market, self._problem.run
        name_fit = NameFit(market.name_quotes, self._most_intensity) if market.has_name_spreads else None
        details: dict[str, Any] = {}
        firms, shape = self._held or [], self._shape
        if not firms and name_fit is not None:
            firms = self._fitted_names(name_fit, details, run.part(0, 0.1))

        def build(point: Point) -> StructuralJump:
            return self._assembled(shape.firms(point) if shape else firms, point)

        if self._axes:
            guard_curve = shape is not None and self._options.steady_curve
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
        if self._shape and options.match_index is False:
            raise InvalidInput("a pool without names' spreads has only the index to match", "/options/match_index")
        if (self._shape or options.match_index) and not market.index_quotes:
            need = "names with spreads, an index quote, or fixed firms" if self._shape else "an index quote"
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
        if self._shape:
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
        sectors, shape = self._fixed.get("sectors", {}), self._shape
        if "ticker_intensity" not in self._fixed and _market_intensity(firms, sectors) > 0:
            axes.append(Axis("response", 0.02, 1, log=True) if shape and shape.crashes else Axis("response", 0.15, 1))
        return axes + (shape.axes if shape else [])

    def _has_crashes(self) -> bool:
        """Not if the user holds the news, nor in the refit of a firm that was fitted without them."""
        start = cast(StructuralJump, self._problem.start)
        return "ticker_intensity" not in self._fixed and not (self._is_local and start.firms[0].up_probability > 0)

    def _assembled(self, firms: Firms, point: Point) -> StructuralJump:
        shape = self._shape
        loading = self._fixed.get("market_loading", math.sqrt(point.get("correlation", 0)))
        sectors = shape.sectors(point) if shape else self._fixed.get("sectors", {})
        least = _market_intensity(firms, sectors)
        most = max(_MOST_TICKS_BESIDE_CRASHES, least) if shape and shape.crashes else _MOST_TICKS
        return StructuralJump.model_validate(
            {
                "ticker_intensity": self._fixed.get("ticker_intensity", min(least / point.get("response", 1), most)),
                "common_jump_sign": self._fixed.get("common_jump_sign", True),
                "firms": [self._loaded(firm, loading) for firm in firms],
                "sectors": sectors or self._fixed.get("sectors"),
            }
        )

    def _loaded(self, firm: dict[str, Any], market_loading: float) -> dict[str, Any]:
        loadings = {"market_loading": market_loading}
        if firm.get("sector") and "sector_loading" in self._fixed:
            loadings["sector_loading"] = self._fixed["sector_loading"]
        return loadings | firm

    def _fitted_names(self, fit: NameFit, details: dict[str, Any], run: Run) -> Firms:
        names = self._problem.market.pool.names
        assert names is not None
        marginals = fit.marginals(run)
        leverages = np.clip([name.leverage or USUAL_LEVERAGE for name in names], *LEVERAGES)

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
        start, shape = cast(StructuralJump | None, self._problem.start), self._shape
        guesses = shape.guesses() if shape else []
        if start is not None:
            firm = max(start.firms, key=lambda firm: firm.jump_intensity)
            response = max(map(start.market_jump_intensity, start.firms)) / (start.ticker_intensity or 1.0)
            dependence = {"correlation": firm.market_loading**2, "response": response}
            guesses.append(dependence | (shape.place_of(start) if shape else {}))
        return guesses

    def _at_edge(self, model: StructuralJump) -> tuple[str, ...]:
        """For firms whose shapes the tranches had no say in."""
        axis = next((axis for axis in self._axes if axis.name == "correlation"), None)
        given = ["market_loading" in firm for firm in self._held or [{}]]
        if self._shape or axis is None or axis.fraction(model.firms[given.index(False)].market_loading ** 2) < 0.99:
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


def _market_intensity(firms: Firms, sectors: dict[str, Any]) -> float:
    """The least intensity that the market's ticker can have."""
    ticks = {name: sector["ticker_intensity"] for name, sector in sectors.items()}
    local = [firm.get("own_jump_intensity", 0) + ticks.get(firm.get("sector", ""), 0) for firm in firms]
    return max(0.0, *(firm["jump_intensity"] - part for firm, part in zip(firms, local, strict=True)))
