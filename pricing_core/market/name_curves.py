"""Each listed name's hazard curve, from its own CDS spreads."""

from dataclasses import dataclass

import numpy as np

from pricing_core.errors import InvalidInput, MissingData, NoSolution, pointer_to
from pricing_core.market.discount import DiscountCurve
from pricing_core.market.hazard import HazardCurves, Unreachable, bootstrap
from pricing_core.market.legs import Legs, name_legs
from pricing_core.market.pool import LivePool
from pricing_core.market.schedule import Convention
from pricing_core.values import BP, Array


@dataclass(frozen=True, eq=False)
class NameQuotes:
    """The live names' par spreads on the union of their maturities."""

    pool: LivePool
    terms: list[str]
    legs: list[Legs]
    spreads: Array
    """Decimals shaped (names, maturities), NaN where a name has no quote."""

    def curves(self, shift: Array | float = 0.0) -> HazardCurves:
        """The curves that reprice the spreads, each moved by `shift`."""
        try:
            return bootstrap(self.legs, self.spreads + shift, np.zeros(self.spreads.shape), self.pool.recoveries)
        except Unreachable as failure:
            term, spread = self.terms[failure.quote], self.spreads[failure.row, failure.quote] / BP
            raise NoSolution(
                f"no hazard curve fits the {term} spread of {self.pool.labels[failure.row]} ({spread:g} bp): "
                + failure.reason,
                _pointer(self.pool, failure.row, term),
            ) from None


def name_quotes(pool: LivePool, convention: Convention, discount: DiscountCurve) -> NameQuotes:
    assert pool.names is not None
    maturities: dict[str, float] = {}
    for row, name in enumerate(pool.names):
        if not name.spreads_bp:
            raise MissingData(f"{name.name} has no spreads, and has not defaulted", _pointer(pool, row))
        for term in name.spreads_bp:
            if term not in maturities:
                maturities[term] = convention.maturity_time(term, _pointer(pool, row, term))
    term_of = {time: term for term, time in reversed(maturities.items())}
    knots = sorted(term_of)
    if len(knots) > 60:
        raise InvalidInput("the names' spreads may use at most 60 different maturities", "/market/pool/names")
    column = {term: knots.index(time) for term, time in maturities.items()}
    table = [[np.nan] * len(knots) for _ in pool.names]
    for row, name in enumerate(pool.names):
        for term, spread in name.spreads_bp.items():
            if table[row][column[term]] is not np.nan:
                raise InvalidInput(f"{name.name} has two spreads for the maturity {term}", _pointer(pool, row, term))
            table[row][column[term]] = spread
    terms = [term_of[time] for time in knots]
    legs = [name_legs(convention.schedule(term), discount, np.array(knots)) for term in terms]
    return NameQuotes(pool, terms, legs, BP * np.array(table))


def _pointer(pool: LivePool, row: int, *term: str) -> str:
    return pointer_to("market", "pool", "names", int(pool.positions[row]), "spreads_bp", *term)
