"""Risk to quotes: the market's own tranches and indices that replicate each trade, with the model refitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pricing_core.cautions import Caution
from pricing_core.errors import PricingError
from pricing_core.losses.model import Model
from pricing_core.market.moves import QuoteMove, SpreadMove
from pricing_core.market.state import MarketState
from pricing_core.models.base_correlation import BaseCorrelation
from pricing_core.products.catalogue import Trade
from pricing_core.products.results import TradeResult
from pricing_core.risk.hedges import IndexHedges, describe, quoted_contracts
from pricing_core.risk.jacobian import Jacobian
from pricing_core.risk.market_deltas import market_deltas
from pricing_core.risk.position import Position
from pricing_core.risk.refits import Refits
from pricing_core.risk.threads import each
from pricing_core.run import Run
from pricing_core.values import BP, Array

# In bid-ask widths. A search comes to rest only so exactly, so it needs a far larger step than a bootstrap.
_EXACT_STEP, _SEARCHED_STEP = 0.002, 0.25
# A pattern of quotes that the model follows by less than this share is too faint to solve for.
_FAINTEST = 0.2
_ROUGH, _NEGLIGIBLE = 0.3, 1e-5  # shares of a trade's largest change, and of its notional
_ROUGH_MESSAGE = (
    "The refitted model answers a rise and a fall very differently in the quotes of {}. So this risk to quotes is only "
    "a rough guide, and the trades concerned have no market_delta. That of base_correlation is steadier."
)


@dataclass(frozen=True)
class QuoteRisks:
    market: MarketState
    """The market whose `quotes` these are."""
    contracts: Sequence[Trade]
    pv_changes: Array
    hedge_notionals: Array
    """Both shaped (quotes, trades)."""
    market_notionals: Array
    """The index protection to sell against each trade at the market's deltas. NaN where it is not known."""
    warnings: list[Caution]


class ToQuotes:
    """The risk of a struck position, whose trades were `given` with or without coupons. Without `refits` it has no
    model, and only the index quotes matter.
    """

    def __init__(self, position: Position, given: Sequence[Trade], refits: Refits | None) -> None:
        self._position, self._given, self._refits = position, given, refits
        self._market = market = position.market if refits is None else refits.market
        self._quotes = market.index_quotes if refits is None else market.quotes
        self._bespoke = refits is not None and refits.is_bespoke
        self._spot = [
            k
            for valuer in (() if self._bespoke else position.book.linear(position.model))
            for k, legs in zip(valuer.positions, valuer.layers.legs, strict=True)
            if legs.times[0] == 0 and k < len(given)
        ]
        self._contracts = quoted_contracts(market, [given[k] for k in self._spot])[: len(self._quotes)]

    def obstacle(self) -> str | None:
        if not self._quotes:
            return "the market has no quotes that these trades follow"
        try:
            self.refit_seconds()
        except PricingError as refusal:
            return f"the model cannot be refitted: {refusal.message}"
        return None

    @property
    def rows(self) -> int:
        return len(self._quotes)

    def pricings(self) -> float:
        """The cost in pricings of the book, besides `refit_seconds`."""
        return 1 + self.rows * (1 if self._is_exact else 2)

    def refit_seconds(self) -> float:
        if self._refits is None:
            return 0.0
        return self._refits.seconds * (2 if self._is_exact else 1 + 2 * self.rows)

    def run(self, run: Run) -> QuoteRisks:
        refits, count = self._refits, len(self._given)
        model = None if refits is None else refits.base(run.part(0, 0.1))
        warnings = [] if refits is None else refits.cautions(run.part(0.1, 0.1))
        contracts, valuation = Position(self._market, self._contracts, model).struck(run.part(0.1, 0.1))
        units = self._units(valuation.results())
        counted = list(range(self.rows)) if refits is None else refits.counted
        slopes, followed, gaps = self._slopes(contracts, model, counted, run.part(0.1, 0.9))
        pv_changes, responses = slopes[:, :count], slopes[:, -self.rows :]
        rough = self._rough(pv_changes, gaps[:, :count])
        if rough.any():
            quotes = ", ".join(describe(self._quotes[place]) for place in np.flatnonzero(rough.any(axis=1)))
            warnings.append(Caution("quote-risk-rough", _ROUGH_MESSAGE.format(quotes)))
        hedges = self._tilings(counted)
        rough[:, hedges.any(axis=0)] = False  # the hedge of a run of quoted contracts does not rest on the refit
        hedges[followed] += self._cancelling(pv_changes - responses @ hedges, responses, units, followed)
        notionals = np.where(rough.any(axis=0), np.nan, self._market_notionals(hedges, model, run.part(0.9, 1)))
        return QuoteRisks(self._market, self._contracts, pv_changes, hedges, notionals, warnings)

    @property
    def _is_exact(self) -> bool:
        return self._refits is None or isinstance(self._position.model, BaseCorrelation)

    def _units(self, prices: Sequence[TradeResult]) -> Array:
        """What a rise of one unit in its own quote makes for each contract, as the market would mark it."""
        units = []
        for quote, price in zip(self._quotes, prices, strict=True):
            if quote.in_bp:
                unit = BP * (price.risky_annuity or 0.0)
            else:
                unit = (quote.with_value(quote.value + 1).upfront - quote.upfront) * (price.factor or 1.0)
            units.append(unit * self._market.legs(quote.maturity).settlement_factor)
        return np.array(units)

    def _slopes(
        self, contracts: Position, model: Model | None, counted: list[int], run: Run
    ) -> tuple[Array, list[int], Array]:
        """How the trades, and then the contracts, answer each quote. Also the quotes that the model follows at all,
        and the gaps between the slopes upwards and downwards.
        """
        refits, followed = self._refits, counted
        fitter: Refits | Jacobian | None = refits
        if refits is not None and isinstance(model, BaseCorrelation):
            jacobian = Jacobian(refits, model, run.part(0, 0))
            fitter = jacobian if jacobian.is_whole else refits
            followed = [*range(len(self._market.index_quotes)), *sorted(jacobian.matched)]

        if not self._bespoke:  # one pricing then serves both
            contracts = Position(self._market, [*self._position.book.trades, *self._contracts], model)

        def values(move: QuoteMove | None, run: Run) -> Array:
            books = [contracts if move is None else contracts.moved(move)]
            if refits is not None and fitter is not None and model is not None:
                source = books[0].market
                refitted = model if move is None else fitter.after(source, run.part(0, 0.8))
                books = [books[0].with_model(refitted).quickened()]
                if self._bespoke:
                    books.insert(0, refits.applied(self._position, source, refitted))
            return np.concatenate([book.pv(run.part(0.8, 1)).mean(axis=0) for book in books])

        base = values(None, run.part(0, 0))

        def sides(place: int, run: Run) -> list[Array]:
            """The slope upwards and downwards, of which one is enough for an exact fit."""
            size = self._quotes[place].width * (_EXACT_STEP if self._is_exact else _SEARCHED_STEP)
            found: list[Array] = []
            for step, part in ((size, run.part(0, 0.5)), (-size, run.part(0.5, 1))):
                try:
                    if not (found and self._is_exact):
                        found.append((values(QuoteMove(place, step), part) - base) / step)
                except PricingError as refusal:
                    if step < 0 and not found:
                        what = describe(self._quotes[place])
                        raise type(refusal)(f"the quote of {what} cannot be moved: {refusal.message}") from None
            return found

        slopes, gaps = np.zeros((2, self.rows, len(base)))
        repriced = followed
        if isinstance(fitter, Jacobian) and fitter.matched and not self._bespoke:
            slopes[fitter.matched] = fitter.tranche_slopes(contracts.book, run.part(0, 0))
            repriced = [place for place in followed if place not in fitter.matched]
        results = each([partial(sides, place) for place in repriced], run, simulated=contracts.simulated)
        for place, found in zip(repriced, results, strict=True):
            slopes[place], gaps[place] = np.mean(found, axis=0), np.ptp(found, axis=0)
        return slopes, followed, gaps

    def _rough(self, pv_changes: Array, gaps: Array) -> NDArray[np.bool_]:
        """Where, over a bid-ask width, a trade's two slopes differ by much of its largest change."""
        widths = np.array([quote.width for quote in self._quotes])[:, None]
        floors = _NEGLIGIBLE * np.array([trade.notional for trade in self._given])
        return np.asarray(gaps * widths > _ROUGH * np.abs(pv_changes * widths).max(axis=0) + floors)

    def _tilings(self, counted: list[int]) -> Array:
        """Each trade that is a run of quoted contracts, as their notionals. That much needs no model.

        It also settles what the quotes leave open: the index is the sum of its tranches, so either would hedge.
        """
        time, notionals = self._market.convention.maturity_time, np.zeros((self.rows, len(self._given)))
        indices = {time(self._quotes[k].maturity): k for k in counted if self._quotes[k].strikes is None}
        tranches = sorted(((strikes, k) for k in counted if (strikes := self._quotes[k].strikes)), reverse=True)
        exact = {(time(self._quotes[k].maturity), strikes): k for strikes, k in tranches}
        thinnest = {(at, attach): (detach, k) for (at, (attach, detach)), k in exact.items()}
        attachments = {attach for _, attach in thinnest}
        for column in self._spot:
            trade = self._given[column]
            strikes = trade.strikes_pct
            if strikes is not None and strikes[0] not in attachments:
                continue
            at = trade.maturity_time(self._market)
            if (row := indices.get(at) if strikes is None else exact.get((at, strikes))) is not None:
                notionals[row, column] = trade.signed_notional
            elif strikes is not None:
                reached, widths = strikes[0], np.zeros(self.rows)
                while reached < strikes[1] and (at, reached) in thinnest:
                    detach, row = thinnest[at, reached]
                    widths[row], reached = detach - reached, detach
                if reached == strikes[1]:
                    notionals[:, column] = trade.signed_notional * widths / widths.sum()
        return notionals

    def _cancelling(self, changes: Array, responses: Array, units: Array, followed: list[int]) -> Array:
        """The notionals of the `followed` contracts that cancel `changes`.

        Each quote's own contract cancels its row where the fit is exact. The correction is for the rest: a coupon
        off par, whose annuity moves with other quotes, and a fit that follows its quotes only in part. It is
        made only for patterns of quotes that the model can take on: no contract answers the others.
        """
        widths = np.array([self._quotes[place].width for place in followed])[:, None]
        worth = units[followed, None] * widths
        in_widths = responses[np.ix_(followed, followed)] * widths / worth.T
        wanted = changes[followed] * widths
        _, sizes, patterns = np.linalg.svd(in_widths)
        patterns = patterns[sizes > _FAINTEST]
        inverse = patterns.T @ np.linalg.pinv(patterns @ in_widths @ patterns.T, rcond=_FAINTEST**2) @ patterns
        return np.asarray((wanted + inverse @ (wanted - in_widths @ wanted)) / worth)

    def _market_notionals(self, hedges: Array, model: Model | None, run: Run) -> Array:
        """Each replicating contract at its dealer's or base correlation's delta, in the index of the trade."""
        market, count, indices = self._market, len(self._given), len(self._market.index_quotes)
        try:
            own, standard = IndexHedges(market, self._given), IndexHedges(market, self._contracts)
            position, valuation = Position(market, [*own.indices, *standard.indices], None).struck(run)
            cs01 = (position.moved(SpreadMove(1.0)).pv(run) - valuation.pv)[0]
            tranches = market.tranche_quotes[: self.rows - indices]
            deltas = np.append(np.ones(indices), market_deltas(market, tranches, model, run))
        except PricingError:  # there is no index curve to take a delta on
            return np.full(count, np.nan)
        exposures = deltas * cs01[len(own.indices) :][standard.places]
        unknown = np.isnan(exposures)
        notionals = own.notionals(exposures[~unknown] @ hedges[~unknown], cs01[: len(own.indices)])
        sizes = np.array([trade.notional if trade.on_whole_pool else np.nan for trade in self._given])
        return np.where(np.abs(hedges[unknown]).sum(axis=0) <= 1e-6 * sizes, notionals, np.nan)
