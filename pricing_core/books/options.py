"""How a book's figures are to be added up."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal

from pydantic import Field

from pricing_core.errors import InvalidInput, MissingData, pointer_to
from pricing_core.market.inputs import Currency
from pricing_core.values import NOT_PERCENT, Real

Grouping = Literal["index", "series", "maturity", "tag"]
GroupBy = Grouping | Annotated[tuple[Grouping, ...], Field(max_length=4)]
Fx = Annotated[dict[Currency, Annotated[Real, Field(ge=1e-9, le=1e9)]], Field(max_length=200)]
ConfidenceLevels = Annotated[
    tuple[Annotated[Real, Field(ge=0.5, lt=1), NOT_PERCENT], ...], Field(min_length=1, max_length=10)
]


class Conversion:
    """Totals are in each trade's own currency, or else all in one.

    `fx` has the units of that `currency` for one unit of each other. `held` are the currencies of the book.
    """

    def __init__(self, currency: str | None, fx: Mapping[str, float] | None, held: Iterable[str | None]) -> None:
        held, self._fx = set(held), dict(fx or {})
        self._currency = currency or (self._implied(held) if fx else None)
        if self._currency is None:
            return
        if self._fx.setdefault(self._currency, 1.0) != 1:
            message = f"Totals are in {self._currency}, so its own rate must be 1."
            raise InvalidInput(message, pointer_to("fx", self._currency))
        if None in held:
            message = "A market of this book has no currency, so its trades cannot be converted. Give it one."
            raise MissingData(message, "/currency")
        if missing := sorted(str(each) for each in held - self._fx.keys()):
            message = f"Totals in {self._currency} need a rate for {' and '.join(missing)}"
            raise MissingData(f"{message}: the units of {self._currency} that one unit buys.", "/fx")

    def into(self, currency: str | None) -> tuple[str | None, float]:
        """The currency of the total that an amount joins, and the factor on it."""
        return (currency, 1.0) if self._currency is None else (self._currency, self._fx.get(currency or "", 1.0))

    def _implied(self, held: set[str | None]) -> str:
        left = [each for each, rate in self._fx.items() if rate == 1] or [*filter(None, held - self._fx.keys())]
        if len(left) != 1:
            raise MissingData("Give the currency into which fx converts.", "/currency")
        return left[0]
