"""The structural model with jumps of Kiesel and Scherer (2007)."""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from pricing_core.errors import InvalidInput, NoSolution, Unsupported, pointer_to, suggestion
from pricing_core.losses import simulation
from pricing_core.losses.default_times import Sampler
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.market.inputs import MAX_NAMES, Market
from pricing_core.market.pool import LivePool
from pricing_core.market.state import MarketState
from pricing_core.models.structural_jump import first_passage
from pricing_core.models.structural_jump.kernel import LANES
from pricing_core.models.structural_jump.parameters import LEVERAGES, Firm, Intensity, Names, Sector
from pricing_core.models.structural_jump.paths import FEWEST_STRESSED_PATHS, Paths, grid
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Flag, Indices, Label

_MOST_TICKS_A_YEAR = 2000
_ROUNDING = 1e-12


class StructuralJump(Model):
    """Each firm defaults when its value, a jump-diffusion, first falls to its debt.

    Firms share a market Brownian motion and a Poisson ticker of news, which each answers with a jump with probability
    `jump_intensity / ticker_intensity`. Neither changes a firm's own default probabilities.
    """

    type_name = "structural_jump"
    summary = "Firm values with a market factor and common jumps, by simulation (Kiesel and Scherer, 2007)"
    needs = (
        "Pricing needs only a pool. Calibration needs tranche quotes, and names with spreads or else an index quote."
    )
    example: ClassVar[dict[str, Any]] = {
        "ticker_intensity": 4.0,
        "common_jump_sign": True,
        "firms": [
            {"count": 125, "drift": 0.01, "volatility": 0.07, "jump_intensity": 1.0, "up_probability": 0.5}
            | {"up_decay": 12.0, "down_decay": 12.0, "leverage": 0.511, "market_loading": 0.9}
        ],
    }
    sensitive_parameters = (
        "ticker_intensity",
        *(f"firms.*.{field}" for field in ("market_loading", "sector_loading", "volatility", "jump_intensity")),
        *(f"firms.*.{field}" for field in ("down_decay", "leverage")),
        "sectors.*.ticker_intensity",
    )

    ticker_intensity: Intensity
    """Market news a year."""
    common_jump_sign: Flag
    """Whether all firms that answer one piece of news jump the same way. They then need one `up_probability`."""
    firms: Annotated[tuple[Firm, ...], Field(min_length=1, max_length=MAX_NAMES)]
    """Their counts add up to the pool's size, with or without the names that have defaulted."""
    sectors: Annotated[dict[Label, Sector], Field(max_length=500)] | None = None
    """The sectors that have a ticker of their own."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        first, used = self.firms[0], {firm.sector for firm in self.firms}
        for k, firm in enumerate(self.firms):
            local = self._sector_intensity(firm) + (firm.own_jump_intensity or 0)
            if firm.jump_intensity - local > self.ticker_intensity + _ROUNDING:
                beyond = f", less {local:g} from its sector's ticker and its own," if local else ""
                raise ValueError(
                    f"firms/{k}/jump_intensity ({firm.jump_intensity:g}){beyond} is above ticker_intensity "
                    f"({self.ticker_intensity:g}): a firm jumps only when a ticker does"
                )
            if firm.jump_intensity < local - _ROUNDING:
                raise ValueError(
                    f"firms/{k}/jump_intensity ({firm.jump_intensity:g}) counts all of the firm's jumps, so it cannot "
                    f"be below the {local:g} from its sector's ticker and its own"
                )
            if self.common_jump_sign and firm.up_probability != first.up_probability:
                raise ValueError(
                    f"common_jump_sign needs one up_probability for all firms, but firms/0 has "
                    f"{first.up_probability:g} and firms/{k} has {firm.up_probability:g}"
                )
            if (firm.name is None) != (first.name is None):
                raise ValueError(f"give a name for every firm or for none: firms/{k} differs from firms/0")
        if first.name is not None and len({firm.name for firm in self.firms}) < len(self.firms):
            raise ValueError("two firms have the same name")
        for sector in self.sectors or ():
            if sector not in used:
                raise ValueError(f"no firm is in the sector {sector!r}.{suggestion(sector, filter(None, used))}")
        return self

    @property
    def simulated(self) -> bool:
        return True

    def check(self, market: MarketState) -> None:
        ticks = self._names(market.pool).local_intensities.sum()
        if ticks > _MOST_TICKS_A_YEAR:
            message = (
                f"sector and own tickers add up to {ticks:g} ticks a year; at most {_MOST_TICKS_A_YEAR} can be run"
            )
            raise Unsupported(message, "/model/parameters/firms")

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        names, times = self._names(market.pool), question.times
        ticks = times[-1] * (self.ticker_intensity * names.responses.any() + names.local_intensities.sum())
        step = 3e-7 if names.sector_loadings.any() else 1.3e-7
        blocks = self._lanes(market.pool).max() // LANES + 1
        per_path = blocks * (1e-6 + step * len(grid(times)[0]) + (step + 5e-8) * ticks) + 2e-8 * len(times)
        cells = len(times) * (len(question.loss_strikes) + len(question.recovery_strikes))
        return float(0.03 + 2e-4 * len(self.firms) + 4e-6 * cells + simulation.paths * per_path)

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        pool = market.pool
        paths = self.paths(market, question.times, stressed=_is_stressed(run))
        exact = pool.losses @ first_passage.default_probabilities(self.marginals(market), question.times)
        return simulation.loss_answer(
            pool, question, paths, run, paths.width, exact if np.isfinite(exact).all() else None
        )

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        names = self._names(market.pool)[rows]
        paths = Paths(names, self.ticker_intensity, self.common_jump_sign, times, stressed=_is_stressed(run))
        return simulation.basket_answer(market.pool.recoveries[rows], ranks, len(times), paths, run, paths.width)

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        paths = self.paths(market, times, stressed=_is_stressed(run))
        return simulation.loss_distributions(market.pool, len(times), paths, run, paths.width)

    def default_time_sampler(self, market: MarketState, years: float) -> Sampler:
        return self.paths(market, np.array([years]), stressed=False, sobol=False, longest_step=1 / 12).default_times

    def paths(self, market: MarketState, times: Array, **settings: Any) -> Paths:
        """A simulation of the live names. `settings` are the keywords of `Paths`."""
        names, lanes = self._names(market.pool), self._lanes(market.pool)
        return Paths(names, self.ticker_intensity, self.common_jump_sign, times, lanes, **settings)

    def name_default_probabilities(self, market: MarketState, rows: Indices, times: Array) -> Array:
        firms = self._firm_rows(market.pool)[rows]
        probabilities = first_passage.default_probabilities(np.array([self.firms[k].marginal for k in firms]), times)
        for k in firms[np.isnan(probabilities).any(axis=1)]:
            raise NoSolution(
                "this firm's default probabilities cannot be found accurately: its volatility is too small beside its "
                "drift",
                pointer_to("model", "parameters", "firms", int(k), "volatility"),
            )
        return probabilities

    def marginals(self, market: MarketState) -> Array:
        """Each live name's own parameters, as `first_passage` takes it."""
        return self._names(market.pool).marginals

    def local_default_rates(self, market: MarketState) -> Array:
        """Each live name's hazard rate at time zero. Times 1 - recovery, it is where bond and CDS spreads start."""
        return first_passage.local_default_rates(self.marginals(market))

    def asset_correlations(self, market: MarketState) -> Array:
        """Of the logs of the live names' values, over any length of time, shaped (names, names).

        These are the paper's Theorems 4.1 and 4.2, extended to sectors and to jumps that are not symmetric.
        """
        firms = self._names(market.pool)
        _, volatility, intensity, up, up_decay, down_decay = firms.marginals.T
        deviation = np.sqrt(volatility**2 + 2 * intensity * (up / up_decay**2 + (1 - up) / down_decay**2))
        rises, falls = 1 / (up_decay * deviation), 1 / (down_decay * deviation)
        if self.common_jump_sign:
            jumps = up[0] * np.outer(rises, rises) + (1 - up[0]) * np.outer(falls, falls)
        else:
            jumps = np.outer(up * rises - (1 - up) * falls, up * rises - (1 - up) * falls)
        factor, sector = (
            loadings * volatility / deviation for loadings in (firms.market_loadings, firms.sector_loadings)
        )
        within_sector = np.outer(sector, sector) + firms.sector_intensities * jumps
        correlations = np.outer(factor, factor) + within_sector * (firms.sectors[:, None] == firms.sectors)
        correlations += self.ticker_intensity * np.outer(firms.responses, firms.responses) * jumps
        np.fill_diagonal(correlations, 1)
        return np.asarray(correlations)

    def has_own_marginals(self, market: MarketState) -> bool:
        return True

    def with_credit_shift(self, market: MarketState, shift: float) -> Self:
        """Moves each firm's leverage, by the slope of its five-year default rate."""
        marginals = np.array([firm.marginal for firm in self.firms])
        nearer = first_passage.rescaled(marginals, 0.95)
        before, after = (first_passage.default_probabilities(m, np.array([5.0]))[:, 0] for m in (marginals, nearer))
        rates = -np.log1p(-np.clip([before, after], 1e-9, 1 - 1e-9))
        slopes = np.clip(np.nan_to_num(np.log(rates[1] / rates[0]) / -math.log(0.95), nan=1.0), 0.1, 30)
        slopes[before < 1e-9] = 30
        leverages = np.clip(
            np.array([firm.leverage for firm in self.firms]) ** (1 + shift) ** (-1 / slopes), *LEVERAGES
        )
        firms = tuple(
            firm.model_copy(update={"leverage": float(x)}) for firm, x in zip(self.firms, leverages, strict=True)
        )
        return self.model_copy(update={"firms": firms})

    def after_default(self, market: MarketState, row: int) -> Self:
        counts = np.bincount(np.delete(self._firm_rows(market.pool), row), minlength=len(self.firms)).tolist()
        firms = tuple(firm.model_copy(update={"count": n}) for firm, n in zip(self.firms, counts, strict=True) if n)
        sectors = {name: sector for name, sector in (self.sectors or {}).items() if name in {f.sector for f in firms}}
        return self.model_copy(update={"firms": firms, "sectors": sectors or None})

    def for_pool(self, source: Market, target: Market) -> Model:
        """Firms with names carry over to a pool of some of those names, unless it quotes other spreads for them."""
        known, wanted = ((market.pool and market.pool.names) or () for market in (source, target))
        quotes = {name.name: (name.form, name.quotes, name.running_bp) for name in known}
        same = (
            not name.quotes or (name.form, name.quotes, name.running_bp) == quotes.get(name.name) for name in wanted
        )
        if self.firms[0].name and wanted and all(same):
            return self
        return super().for_pool(source, target)

    def market_jump_intensity(self, firm: Firm) -> float:
        """The jumps a year that one of `firms` has from the market's ticker."""
        return max(firm.jump_intensity - self._sector_intensity(firm) - (firm.own_jump_intensity or 0), 0.0)

    def _sector_intensity(self, firm: Firm) -> float:
        return self.sectors[firm.sector].ticker_intensity if self.sectors and firm.sector in self.sectors else 0.0

    def _firm_table(self) -> Names:
        """One row for each of `firms`, whatever its count."""
        numbers: dict[str | None, int] = {None: 0}
        marginals = np.array([firm.marginal for firm in self.firms])
        own = np.array([firm.own_jump_intensity or 0.0 for firm in self.firms])
        sector = np.array([self._sector_intensity(firm) for firm in self.firms])
        from_market = np.array([self.market_jump_intensity(firm) for firm in self.firms])
        return Names(
            marginals=marginals,
            market_loadings=np.array([firm.market_loading for firm in self.firms]),
            sector_loadings=np.array([firm.sector_loading or 0.0 for firm in self.firms]),
            responses=np.minimum(from_market * (from_market > _ROUNDING) / (self.ticker_intensity or 1.0), 1),
            own_intensities=own,
            sectors=np.array([numbers.setdefault(firm.sector, len(numbers)) for firm in self.firms]),
            sector_intensities=sector,
        )

    def _names(self, pool: LivePool) -> Names:
        return self._firm_table()[self._firm_rows(pool)]

    def _firm_rows(self, pool: LivePool) -> Indices:
        """Which of `firms` each live name is."""
        if pool.size > MAX_NAMES:
            message = f"structural_jump simulates every name, so the pool may have at most {MAX_NAMES}"
            raise Unsupported(message, "/market/pool/size")
        if self.firms[0].name is not None and pool.listed is not None:
            rows = {firm.name: k for k, firm in enumerate(self.firms)}
            for label in pool.labels:
                if label not in rows:
                    message = f"no firm has the name {label!r}.{suggestion(label, filter(None, rows))}"
                    raise InvalidInput(message, "/model/parameters/firms")
            return np.array([rows[label] for label in pool.labels])
        ends = np.cumsum([firm.count for firm in self.firms])
        if ends[-1] not in (pool.size, pool.original_size):
            live = "" if pool.size == pool.original_size else f", of which {pool.size} are alive"
            message = f"the firms' counts add up to {ends[-1]}, but the pool has {pool.original_size} names{live}"
            raise InvalidInput(message, "/model/parameters/firms")
        return ends.searchsorted(np.arange(pool.size) if ends[-1] == pool.size else pool.positions, side="right")

    @staticmethod
    def _lanes(pool: LivePool) -> Indices:
        """Survivors keep their random numbers when a name defaults, unless the empty lanes would cost too much."""
        return pool.positions if pool.original_size < 2 * pool.size + LANES else np.arange(pool.size)


def _is_stressed(run: Run) -> bool:
    return run.simulation.paths >= FEWEST_STRESSED_PATHS
