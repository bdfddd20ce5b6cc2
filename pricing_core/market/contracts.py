"""The legs of one day's contracts, built once and shared by every market with the same date and rates."""

from dataclasses import dataclass, field
from functools import lru_cache

from pricing_core.market.discount import DiscountCurve
from pricing_core.market.legs import Legs, name_legs, pool_legs
from pricing_core.market.loss_timing import LossTiming
from pricing_core.market.schedule import Convention, Schedule

_even_legs = lru_cache(maxsize=1024)(pool_legs)  # the markets of one day and currency share their rates


@dataclass(frozen=True, eq=False)
class Contracts:
    convention: Convention
    discount: DiscountCurve
    timing: LossTiming | None = None
    elapsed: float = 0.0
    """The years since the date of `timing`'s curves."""
    _by_terms: dict[tuple[str, str | None], Legs] = field(default_factory=dict, init=False)
    _flat: dict[str, Legs] = field(default_factory=dict, init=False)

    def legs(self, maturity: str, start: str | None = None, pointer: str = "") -> Legs:
        if (maturity, start) not in self._by_terms:
            self._by_terms[maturity, start] = self.pool_legs(self.convention.schedule(maturity, start, pointer))
        return self._by_terms[maturity, start]

    def pool_legs(self, schedule: Schedule) -> Legs:
        if self.timing is None:
            return _even_legs(schedule, self.discount)
        return pool_legs(schedule, self.discount, self.timing.decay(schedule.times + self.elapsed))

    def flat_legs(self, maturity: str) -> Legs:
        """The legs of the index taken as one name, as a screen's converter takes it."""
        if maturity not in self._flat:
            self._flat[maturity] = name_legs(self.convention.schedule(maturity), self.discount)
        return self._flat[maturity]
