"""What a model is: its parameters, its answer to one question, and whatever further abilities it has.

Everything here is about the live pool, whose weights add up to one. Answers carry a leading axis of *batches*: one for
an exact method, and for a simulation independent, equally weighted estimates whose scatter gives the standard error.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self, cast, runtime_checkable

from pricing_core.errors import Unsupported
from pricing_core.market.inputs import Market
from pricing_core.market.schedule import Convention
from pricing_core.market.state import MarketState
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Frozen, Indices


@dataclass(frozen=True, eq=False)
class LossQuestion:
    """For each time and strike k: what are E[min(loss, k)] and E[min(recovered notional, k)]?

    Times are positive and ascending. Strikes are ascending in (0, 1], where 1 asks for the plain expectation.
    `recovery_strikes` may be empty.
    """

    times: Array
    loss_strikes: Array
    recovery_strikes: Array


@dataclass(frozen=True, eq=False)
class LossAnswer:
    losses: Array
    """Shaped (batches, times, loss strikes)."""
    recoveries: Array
    """Shaped (batches, times, recovery strikes)."""
    warnings: tuple[str, ...] = ()


class Model(Frozen):
    """A model's fields are its `parameters`."""

    type_name: ClassVar[str]
    summary: ClassVar[str]
    """One line, with the paper's authors and year."""
    needs: ClassVar[str]
    """The market data that pricing and calibration need, in a sentence."""
    example: ClassVar[dict[str, Any]]
    """Parameters that price on the sample `itraxx-europe-s6-2007-01-30`."""
    per_maturity: ClassVar[bool] = False
    """True if answers depend on the trade's maturity. Each question then ends at one maturity."""
    names_stand_alone: ClassVar[bool] = False
    """True if the defaults among some names do not depend on the rest of the pool, so a basket needs only its own."""
    sensitive_parameters: ClassVar[tuple[str, ...]] = ()
    """The fields that risk moves, as dotted paths. `*` moves all items of a list together: `firms.*.volatility`."""

    @abstractmethod
    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        """Answer, or raise a `PricingError` where the answer would not be accurate."""

    @property
    def simulated(self) -> bool:
        """Whether answers depend on `run.simulation`."""
        return False

    def check(self, market: MarketState) -> None:
        """Quickly raise a `PricingError` if these parameters cannot price on this market."""
        market.curves  # noqa: B018 - building them is the check

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        """Roughly how long `expected_losses` takes on one core."""
        return 1e-3 + 1e-8 * len(question.times) * market.pool.size * (market.pool.size + len(question.loss_strikes))

    def for_pool(self, source: Market, target: Market) -> "Model":
        """These parameters, fitted to `source`, as they apply to the bespoke pool of `target`."""
        if has_own_marginals(self, MarketState(source)):
            raise Unsupported(
                f"these {self.type_name} parameters fix the default probabilities of the pool that they were fitted "
                "to, so they say nothing about another pool",
                "/model/from_market",
            )
        return self

    def held(self, market: MarketState) -> "Model":
        """This model with whatever it derives from `market`, bar the names' curves, fixed for risk's small moves."""
        return self

    def after_default(self, market: MarketState, row: int) -> Self:
        """The parameters for `market.after_default(row)`. A model with parameters for each name drops that name's."""
        return self

    def aged(self, convention: Convention, days: int) -> Self:
        """The same parameters `days` from now. A model with terms among them keeps each on its date."""
        return self

    @classmethod
    def warm_up(cls) -> None:
        """Call, on tiny inputs, any kernel that pricing `example` does not reach."""


@runtime_checkable
class OwnMarginals(Protocol):
    """A model whose parameters, not the market's curves, set the default probabilities."""

    def has_own_marginals(self, market: MarketState) -> bool:
        """False where these parameters follow the market's curves after all."""

    def with_credit_shift(self, market: MarketState, shift: float) -> Model:
        """The model with default rates about `1 + shift` times as high, smoothly in `shift`, and the same dependence.

        Risk solves for the shift that moves the model's index spread by a basis point.
        """


def has_own_marginals(model: Model | None, market: MarketState) -> bool:
    """Whether the model's parameters, and not the market's curves, set the default probabilities."""
    # A protocol checks a class from its cache, and an instance many times more slowly.
    return issubclass(type(model), OwnMarginals) and cast(OwnMarginals, model).has_own_marginals(market)


@runtime_checkable
class SingleNames(Protocol):
    """A model with its own default probabilities for each name. Given one, `cds` and `bond` trades are priced on it."""

    def name_default_probabilities(self, market: MarketState, rows: Indices, times: Array) -> Array:
        """Shaped (rows, times), for positive ascending times."""


@dataclass(frozen=True, eq=False)
class BasketAnswer:
    """Both shaped (batches, times, ranks)."""

    triggered: Array
    """The probability that the default of this rank has happened."""
    paid: Array
    """The expectation of that default's loss, 1 - recovery, on the same event."""
    warnings: tuple[str, ...] = ()


@runtime_checkable
class Baskets(Protocol):
    """A model that knows the order of defaults among some names."""

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        """`rows` and `ranks` ascend, ranks from 1."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """The live pool's loss at one time. A continuous distribution comes as a fine grid with the right mean."""

    losses: Array
    """Ascending."""
    probabilities: Array
    default_correlation: float | None
    """The sum of the covariances of default indicators over pairs, divided by its value at correlation one."""
    warnings: tuple[str, ...] = ()


@runtime_checkable
class Distributions(Protocol):
    """A model with a whole loss distribution."""

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]: ...


@runtime_checkable
class NameBumps(Protocol):
    """A model that can move each name in turn much faster than by answering once for each."""

    def bumped_losses(self, market: MarketState, question: LossQuestion, probabilities: Array) -> LossAnswer | None:
        """The *changes* in the answer when one name alone takes other default probabilities.

        `probabilities` is shaped (live names, times), and batch i of the result is for name i. Probabilities of one
        stand for a default now, at the name's quoted recovery. None means that these parameters have no short cut.
        """
