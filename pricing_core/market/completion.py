"""A market with what its user left out filled in from the index catalogue."""

from typing import Any

from pricing_core.errors import InvalidInput
from pricing_core.market.dates import is_tenor
from pricing_core.market.indices import IndexSeries, find_family, find_series
from pricing_core.market.inputs import Market, Pool
from pricing_core.market.quotes import QuoteT
from pricing_core.market.schedule import convention


def catalogue_coupon_bp(series: IndexSeries | None, strikes: tuple[float, float] | None) -> float | None:
    """The coupon of a series' index or, given `strikes`, of its tranches, which all share one."""
    if series is None or (strikes is not None and not series.tranches):
        return None
    return series.running_bp if strikes is None else series.tranches[0].running_bp


class Completion:
    """`market` has a currency, a pool and coupons wherever the catalogue knows them. What was given always wins."""

    def __init__(self, given: Market) -> None:
        family = find_family(given.index)
        self.series = find_series(given.index, given.series)
        self.assumed: list[str] = []
        self._name = f"{family.name} series {given.series}" if family else ""
        update: dict[str, Any] = {}
        if family is not None and given.currency is None:
            update["currency"] = family.currency
            if given.convention == "isda" or given.discount.ois_rates:
                self.assumed.append(f"The currency is {family.currency}, that of {family.name}.")
        update["pool"] = self._pool(given.pool)
        update["index_quotes"] = self._with_coupons(given.index_quotes, "index")
        update["tranche_quotes"] = self._with_coupons(given.tranche_quotes, "tranche")
        self.market = given.model_copy(update=update)
        self._given = given

    def tenors(self) -> list[str]:
        """The sentence that says where the quotes' tenors end, if the series decides that."""
        given = self._given
        terms = dict.fromkeys(q.maturity for q in (*given.index_quotes, *given.tranche_quotes) if is_tenor(q.maturity))
        if self.series is None or given.convention != "isda" or not terms:
            return []
        own = convention(given.date, "isda", series=self.series)
        ends = ", ".join(f"{term} ends on {own.maturity_date(term)}" for term in terms)
        return [f"Tenors are those of {self._name}: {ends}."]

    def _pool(self, pool: Pool | None) -> Pool | None:
        if pool is not None and (pool.names is not None or None not in (pool.size, pool.recovery)):
            return pool
        known = {} if self.series is None else {"size": self.series.size, "recovery": self.series.recovery}
        filled = {term: known.get(term) for term in ("size", "recovery") if getattr(pool, term, None) is None}
        if missing := [term for term, value in filled.items() if value is None]:
            if pool is None:
                return None
            message = f"give size and recovery, or names: the catalogue has no {' or '.join(missing)} for this pool"
            raise InvalidInput(message, "/market/pool")
        if "size" in filled:
            self.assumed.append(f"The pool has {filled['size']} equal names, as {self._name} had at launch.")
        if "recovery" in filled:
            self.assumed.append(f"The recovery is {filled['recovery']:.0%}, the standard one for {self._name}.")
        if pool is None:
            self.assumed.append("No name has defaulted.")
        return (pool or Pool()).model_copy(update=filled)

    def _with_coupons(self, quotes: tuple[QuoteT, ...], kind: str) -> tuple[QuoteT, ...]:
        completed, coupon = list(quotes), None
        for position, quote in enumerate(quotes):
            if quote.is_par or quote.running_bp is not None:
                continue
            coupon = catalogue_coupon_bp(self.series, quote.strikes)
            if coupon is None:
                unknown = f", which the catalogue does not know for {self._name}" if self.series else ""
                message = f"{quote.unit} needs running_bp, the coupon paid beside it{unknown}"
                raise InvalidInput(message, f"/market/{kind}_quotes/{position}/running_bp")
            completed[position] = quote.model_copy(update={"running_bp": coupon})
        if coupon is not None:
            self.assumed.append(f"The {kind} coupon is {coupon:g} bp, the standard one for {self._name}.")
        return tuple(completed)
