"""The linear trades. `catalogue` lists them with the rest."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pricing_core.market.dates import DAYS_PER_YEAR, Term
from pricing_core.market.inputs import MAX_NAMES, Strikes
from pricing_core.market.pool import LivePool
from pricing_core.market.schedule import Convention
from pricing_core.products.results import TradeResult
from pricing_core.values import PCT, Frozen, Label, PricePct, Real, Recovery, SpreadBp, UpfrontPct, Whole


class BaseTrade(Frozen):
    id: Label | None = None
    """Comes back in the result, where it defaults to the trade's position in the list."""
    maturity: Term
    notional: Annotated[Real, Field(gt=0, le=1e15)] = 1.0
    """The original face amount, before any past defaults."""
    side: Literal["buy_protection", "sell_protection"] = "buy_protection"

    @property
    def signed_notional(self) -> float:
        """Positive for the protection buyer."""
        return self.notional if self.side == "buy_protection" else -self.notional

    def struck(self, result: TradeResult) -> Self:
        """This trade with the terms that it leaves to the market fixed as in `result`, so that it has a `pv`."""
        return self

    def aged(self, convention: Convention, days: int) -> Self:
        """The same contract, as written `days` from now."""
        terms: dict[str, str | None] = {"maturity": convention.seen_after(days, self.maturity, maturity=True)}
        if (expiry := getattr(self, "expiry", None)) is not None:
            terms["expiry"] = convention.seen_after(days, expiry)
        if (start := getattr(self, "start", None)) is not None:
            begun = convention.time(start) * DAYS_PER_YEAR <= days + 1e-9
            terms["start"] = None if begun else convention.seen_after(days, start)
        return self.model_copy(update=terms)

    def on_default(self, pool: LivePool, row: int) -> tuple[Self | None, float]:
        """What is left of this trade if the name in `row` defaults now, and what it pays per unit of notional."""
        return self, 0.0

    @property
    def named(self) -> tuple[str, ...]:
        """The pool's names that this trade singles out."""
        return ()


class Swap(BaseTrade):
    running_bp: SpreadBp | None = None
    """The coupon. Without one the result has a par spread, but no upfront and no `pv`."""

    def struck(self, result: TradeResult) -> Self:
        if self.running_bp is not None:
            return self
        return self.model_copy(update={"running_bp": result.par_spread_bp or 0.0})


class Tranche(Strikes, Swap):
    """Protection on the pool's losses between two strikes."""

    type: Literal["tranche"] = "tranche"
    start: Term | None = None
    """For a forward. Losses before it shrink the tranche, and are not paid for."""

    def on_default(self, pool: LivePool, row: int) -> tuple[Self | None, float]:
        attach, detach = PCT * self.attach_pct, PCT * self.detach_pct
        hit = min(pool.past_loss + pool.factor * pool.losses[row], detach) - max(pool.past_loss, attach)
        return self, 0.0 if self.start else max(hit, 0.0) / (detach - attach)


class Index(Swap):
    """Protection on the whole pool, with premium on the surviving names."""

    type: Literal["index"] = "index"
    start: Term | None = None

    def on_default(self, pool: LivePool, row: int) -> tuple[Self | None, float]:
        return self, 0.0 if self.start else pool.factor * pool.losses[row]


class Cds(Swap):
    """Protection on one name: a `name` from the pool, or one quote with its `recovery`, read as a flat hazard rate."""

    type: Literal["cds"] = "cds"
    start: Term | None = None
    name: Label | None = None
    quoted_spread_bp: SpreadBp | None = None
    quoted_upfront_pct: UpfrontPct | None = None
    """Clean, beside `running_bp`."""
    quoted_price_pct: PricePct | None = None
    recovery: Recovery | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = (self.name, self.quoted_spread_bp, self.quoted_upfront_pct, self.quoted_price_pct)
        if sum(source is not None for source in sources) != 1:
            raise ValueError("give exactly one of name, quoted_spread_bp, quoted_upfront_pct and quoted_price_pct")
        if self.name is None and self.recovery is None:
            raise ValueError("a quoted spread, upfront or price needs recovery")
        if self.name is not None and self.recovery is not None:
            raise ValueError("a name takes its recovery from the pool")
        if self.name is None and self.quoted_spread_bp is None and self.running_bp is None:
            raise ValueError("a quoted upfront or price needs running_bp")
        return self

    def struck(self, result: TradeResult) -> Self:
        if self.name is not None or self.quoted_spread_bp is not None:
            return super().struck(result)
        spread = {"quoted_spread_bp": result.quoted_spread_bp, "quoted_upfront_pct": None, "quoted_price_pct": None}
        return self.model_copy(update=spread)

    def on_default(self, pool: LivePool, row: int) -> tuple[Self | None, float]:
        if self.name != pool.labels[row]:
            return self, 0.0
        return None, 0.0 if self.start else 1 - pool.recoveries[row]

    @property
    def named(self) -> tuple[str, ...]:
        return () if self.name is None else (self.name,)


class Bond(BaseTrade):
    """A zero-coupon bond that pays its recovery on default. The default side holds it, and the other is short."""

    type: Literal["bond"] = "bond"
    name: Label

    def aged(self, convention: Convention, days: int) -> Self:
        return self.model_copy(update={"maturity": convention.seen_after(days, self.maturity)})

    def on_default(self, pool: LivePool, row: int) -> tuple[Self | None, float]:
        return (None, pool.recoveries[row]) if self.name == pool.labels[row] else (self, 0.0)

    @property
    def named(self) -> tuple[str, ...]:
        return (self.name,)


class NthToDefault(Swap):
    """Protection, on the whole notional, against the default of one rank among some names."""

    type: Literal["nth_to_default"] = "nth_to_default"
    rank: Annotated[Whole, Field(ge=1, le=MAX_NAMES)]
    """Counted from the market date."""
    names: Annotated[tuple[Label, ...], Field(min_length=1, max_length=MAX_NAMES)] | None = None
    """By default, every live name of the pool."""

    def on_default(self, pool: LivePool, row: int) -> tuple[Self | None, float]:
        label = pool.labels[row]
        if self.names is not None and label not in self.names:
            return self, 0.0
        if self.rank == 1:
            return None, 1 - pool.recoveries[row]
        names = self.names and tuple(name for name in self.names if name != label)
        return self.model_copy(update={"rank": self.rank - 1, "names": names}), 0.0

    @property
    def named(self) -> tuple[str, ...]:
        return self.names or ()
