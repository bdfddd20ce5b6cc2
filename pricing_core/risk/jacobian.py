"""Base correlations, and a book on them, after a very small move of the quotes."""

from dataclasses import replace

import numpy as np

from pricing_core.calibration.quotes import QuoteBook
from pricing_core.errors import NoSolution
from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.models.base_correlation import BaseCorrelation
from pricing_core.products.book import Book
from pricing_core.risk.refits import Refits
from pricing_core.run import Run
from pricing_core.values import Array

_STEP = 1e-6  # of a correlation, along which the legs are taken as straight


class Jacobian:
    """The bootstrap of base correlations to first order: each free correlation keeps one tranche on its quote."""

    def __init__(self, refits: Refits, model: BaseCorrelation, run: Run) -> None:
        self._refits, self._model, market = refits, model, refits.market
        time = market.convention.maturity_time
        fixed = (refits.recipe.parameters or {}).get("points") or ()
        held = {(time(point["maturity"]), point["detach_pct"]) for point in fixed}
        # Of the quotes that share a detachment, the bootstrap meets the thinnest.
        tranches = sorted((quote.strikes, k) for k in refits.counted if (quote := market.quotes[k]).strikes)
        quotes = {(time(market.quotes[k].maturity), detach): k for (_, detach), k in tranches}
        places = [(time(point.maturity), point.detach_pct) for point in model.points]
        self._free = [k for k, place in enumerate(places) if place in quotes and place not in held]
        self.matched = [quotes[places[k]] for k in self._free]
        """The places of the quotes that set a correlation."""
        self.is_whole = all(place in quotes or place in held for place in places)
        """False if the bootstrap has added points that follow from others, and so must itself be run again."""
        self._base: Array = np.empty(0)
        self._inverse: Array = np.empty((0, 0))
        if self.matched:
            self._base, slopes = self._quotes_and_slopes(
                QuoteBook(market, [market.quotes[k] for k in self.matched]), run
            )
            self._inverse = np.asarray(np.linalg.pinv(slopes), dtype=float)

    def tranche_slopes(self, book: Book, run: Run) -> Array:
        """The derivatives of a struck book's `pv` to the `matched` quotes, shaped (quotes, trades)."""
        slopes = np.zeros((len(self._model.points), len(book.trades)))
        for valuer in book.linear(self._model):  # no other trade depends on a base correlation
            blocks = valuer.blocks(self._model)
            for place, points, answer in self._model.point_slopes(book.market, [b.question for b in blocks], run):
                sums = blocks[place].weights @ answer.losses, blocks[place].weights @ answer.recoveries
                slopes[np.ix_(points, valuer.positions)] += valuer.pv_changes_of_sums(blocks[place], *sums)
        return np.asarray(self._inverse.T @ slopes[self._free])

    def after(self, moved: MarketState, run: Run) -> Model:
        """The correlations after a very small move of the quotes."""
        market = self._refits.market
        wanted = np.array([moved.quotes[place].value - market.quotes[place].value for place in self.matched])
        if moved.credit is not market.credit:
            wanted -= self._prices(moved, self._model, run) - self._base
        return self._shifted(self._inverse @ wanted)

    def _quotes_and_slopes(self, book: QuoteBook, run: Run) -> tuple[Array, Array]:
        """The model's quotes, and their derivatives to the free correlations, shaped (quotes, correlations)."""
        values, blocks = book.layers.values(self._model, run), book.layers.blocks(per_maturity=True)
        legs = np.zeros((len(self._model.points), len(book.quotes), 3))
        for place, points, answer in self._model.point_slopes(book.market, [b.question for b in blocks], run):
            legs[np.array(points)[:, None], blocks[place].contracts] += np.moveaxis(blocks[place].changes(answer), 0, 2)
        base, columns = book.in_quoted_units(values)[0], []
        for protection, annuity, _ in _STEP * legs[self._free].transpose(0, 2, 1):
            moved = replace(values, protection=values.protection + protection, annuity=values.annuity + annuity)
            columns.append((book.in_quoted_units(moved)[0] - base) / _STEP)
        return base, np.array(columns).T

    def _prices(self, market: MarketState, model: Model, run: Run) -> Array:
        return self._refits.model_quotes(market, model, self.matched, run) if self.matched else np.empty(0)

    def _shifted(self, shifts: Array) -> BaseCorrelation:
        points = list(self._model.points)
        for k, shift in zip(self._free, shifts.tolist(), strict=True):
            if not 0 <= points[k].correlation + shift <= 1:
                raise NoSolution(f"the base correlation at {points[k].detach_pct:g}% would leave the range 0 to 1")
            points[k] = points[k].model_copy(update={"correlation": points[k].correlation + shift})
        return self._model.model_copy(update={"points": tuple(points)})
