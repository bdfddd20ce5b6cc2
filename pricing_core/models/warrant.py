"""An answer's warrant: the one place that compares what was asked with what the model was fitted to, and warns."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from pricing_core.calibration.report import Fit, QuoteFit
from pricing_core.cautions import Caution, code_of
from pricing_core.errors import PricingError
from pricing_core.losses.model import Model, has_own_marginals
from pricing_core.market.inputs import Market
from pricing_core.market.quote_forms import FORMS
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import CalibrationResult, ModelOrFit, model_of
from pricing_core.products.book import Book
from pricing_core.products.catalogue import Index, Trade
from pricing_core.products.layers import Layers
from pricing_core.reports import Report
from pricing_core.run import Run, Simulation
from pricing_core.values import BP

ReportT = TypeVar("ReportT", bound=Report)

FEW_WIDTHS = 3.0
"""A fit that misses a quote by more bid-ask widths than this is a poor one."""

STALE = Caution("stale-fit", "The fit is stale: the market has changed since it was made. Calibrate again.")

_NEAR_YEARS = 0.3  # a maturity within one coupon period of a quoted one counts as quoted
_OFF_THE_CURVE = 0.25  # where the index is not quoted, the share by which a model's spread may differ from the curve's
_CHECK_PATHS = 4096
_MOST_ALIKE = 3
# What a fit says of itself that is no reason to doubt a price, or that each answer works out afresh for its own trades.
_NOT_CARRIED = ("fit-note-", "outside-bid-ask", "arbitrage-")
# The same, in sets that were stored without codes.
_NOT_CARRIED_TEXTS = ("sets no base correlation", "recovery falls as defaults mount", "an arbitrage: ")


class Warrant:
    """A model or a fit as it applies to one market. `from_market` is the market of the fit, if that is another."""

    def __init__(self, market: MarketState, given: ModelOrFit | None, from_market: Market | None = None) -> None:
        self.market = market
        self.fitted = given if isinstance(given, CalibrationResult) else None
        self.model: Model | None = None if given is None else model_of(given)
        self._fitted_to = market if from_market is None else MarketState(from_market)
        if self.model is not None and from_market is not None:
            self.model = self.model.for_pool(from_market, market.inputs)

    def signed(self, report: ReportT, book: Book | None = None, horizons: Sequence[float] = ()) -> ReportT:
        """The report with every warning that it deserves, and with what was assumed for it."""
        warnings = _merged([*self.cautions(book, horizons), *(report.warnings or ())])
        assumed = (*self.market.assumed, *(book.assumed if book else ()))
        return report.model_copy(update={"warnings": None, "assumed": assumed or None}).warned(*warnings)

    def cautions(self, book: Book | None = None, horizons: Sequence[float] = ()) -> list[str]:
        """For an answer about the trades of `book`, or about the pool's losses at `horizons`, in years."""
        valuers = [valuer for valuer in (book.valuers if book else ()) if valuer.ability is not None]
        trades = [trade for valuer in valuers for trade in valuer.trades]
        found: list[str] = list(self.market.warnings)
        if self.fitted is not None:
            correlated = [trade for trade in trades if not isinstance(trade, Index)]
            found += self._about_the_fit(self.fitted.fit, correlated)
            found += self._beyond_the_quotes(self.fitted.fit, correlated, horizons)
        if trades or horizons:
            found += self._about_the_index(trades)
        return list(dict.fromkeys(found))

    def _about_the_fit(self, fit: Fit, trades: Sequence[Trade]) -> Iterator[str]:
        if self._quotes_have_changed(fit):
            yield STALE
        highest = max((trade.strikes_pct[1] for trade in trades if trade.strikes_pct), default=0.0)
        # The top tranche is the index less the others, so a miss there concerns only the trades that reach into it.
        rows = [
            row
            for row in fit.quotes
            if row.counted and not (row.detach_pct == 100 and highest <= (row.attach_pct or 0))
        ]
        missed = sorted((row for row in rows if row.widths_missed > FEW_WIDTHS), key=lambda row: -row.widths_missed)
        if missed:
            worst, form = missed[0], next(form for form in FORMS if form.field == missed[0].unit)
            more = f" It misses {len(missed)} of its {len(rows)} quotes by more than {FEW_WIDTHS:g} widths."
            yield Caution(
                "poor-fit",
                f"The fit misses {_contract(worst)} by {worst.widths_missed:.1f} bid-ask widths: it gives "
                f"{form.describe(float(f'{worst.model:.4g}'))} against a quote of {form.describe(worst.market)}."
                + (more if len(missed) > 1 else ""),
            )
        if not fit.converged and any(row.widths_missed > 0.5 for row in rows):
            yield Caution("not-converged", "The calibration did not converge, so better parameters may exist.")
        for warning in fit.warnings or ():
            if not (code_of(warning).startswith(_NOT_CARRIED) or any(text in warning for text in _NOT_CARRIED_TEXTS)):
                yield warning

    def _quotes_have_changed(self, fit: Fit) -> bool:
        quoted = {(quote.maturity, quote.strikes or (None, None), quote.value) for quote in self._fitted_to.quotes}
        fitted = {(row.maturity, (row.attach_pct, row.detach_pct), row.market) for row in fit.quotes if row.counted}
        return not fitted <= quoted

    def _beyond_the_quotes(self, fit: Fit, trades: Sequence[Trade], horizons: Sequence[float]) -> Iterator[Caution]:
        rows = [row for row in fit.quotes if row.counted and row.type == "tranche"]
        convention = self._fitted_to.convention
        quoted = {convention.maturity_time(r.maturity): r.maturity for r in rows if convention.is_running(r.maturity)}
        if not quoted:
            return
        first, last = min(quoted), max(quoted)
        asked = {trade.maturity_time(self.market) for trade in {t.maturity: t for t in trades}.values()} | {*horizons}
        if outside := sorted(time for time in asked if not first - _NEAR_YEARS < time < last + _NEAR_YEARS):
            span = f"at {quoted[first]} alone" if first == last else f"from {quoted[first]} to {quoted[last]}"
            years = " and ".join(dict.fromkeys(f"{time:.1f}" for time in (outside[0], outside[-1])))
            yield Caution(
                "beyond-quoted-maturities",
                f"The model was fitted to tranches quoted {span}, so its figures for {years} years are extrapolated.",
            )
        top = max(row.detach_pct or 0.0 for row in rows)
        if above := [strike for trade in trades for strike in trade.strikes_pct or () if top < strike < 100]:
            yield Caution(
                "beyond-quoted-strikes",
                f"The model was fitted to tranches up to {top:g}%, so its figures at {max(above):g}% are extrapolated.",
            )

    def _about_the_index(self, trades: Sequence[Trade]) -> Iterator[Caution]:
        market, model = self.market, self.model
        if not market.has_curves:
            return
        if model is None or not has_own_marginals(model, market):
            if market.index_curve == "nelson_siegel" and market.index_quotes:
                message = "The nelson_siegel curve does not reprice the index quotes; flat_hazard and linear_spread do."
                yield Caution("index-not-repriced", message)
            return
        terms = {trade.maturity_time(market): trade.maturity for trade in {t.maturity: t for t in trades}.values()}
        try:
            terms = terms or market.quoted_maturities
            ends = list(dict.fromkeys([terms[min(terms)], terms[max(terms)]]))
            if self.fitted is not None and not self._quotes_have_changed(self.fitted.fit):
                fitted = {row.maturity for row in self.fitted.fit.quotes if row.counted and row.type == "index"}
                ends = [term for term in ends if term not in fitted]  # the fit's own rows speak for the rest
            gaps = list(_index_gaps(market, model, ends)) if ends else []
        except PricingError:  # the model needs no curve, and these quotes give none to compare it with
            return
        if gaps:
            yield Caution(
                "contradicts-index",
                f"These parameters set their own default rates, and price {', and '.join(gaps)}.",
            )


def _index_gaps(market: MarketState, model: Model, terms: Sequence[str]) -> Iterator[str]:
    """Each maturity at which the model's index spread is far from the market's, in words."""
    layers = Layers(market, [market.legs(term) for term in terms], [None] * len(terms))
    spreads, errors = layers.values(model, Run(Simulation(paths=_CHECK_PATHS))).par_spreads()
    for term, own, error in zip(terms, spreads / BP, errors / BP, strict=True):
        quote = market.matching_quote(term)
        theirs = quote.value if quote and quote.is_par else market.index_spread(term) / BP
        allowed = _OFF_THE_CURVE * theirs
        if market.convention.maturity_time(term) in market.quoted_maturities:
            allowed = FEW_WIDTHS * max(0.5, 0.02 * theirs, quote.width if quote and quote.in_bp else 0.0)
        if abs(own - theirs) > allowed + 4 * error:
            source = "the market" if quote else "the market's curve"
            yield f"the {term} index at {own:.1f} bp where {source} has {theirs:.1f} bp"


def _contract(row: QuoteFit) -> str:
    kind = "index" if row.type == "index" else f"{row.attach_pct:g}-{row.detach_pct:g}% tranche"
    return f"the {row.maturity} {kind}"


def _merged(warnings: Iterable[str]) -> Iterator[str]:
    """The warnings, with the first of a long run of one code standing for the rest."""
    distinct = list(dict.fromkeys(warnings))
    counts, said = Counter(map(code_of, distinct)), set()
    for warning in distinct:
        code = code_of(warning)
        if counts[code] <= _MOST_ALIKE or not isinstance(warning, Caution):
            yield warning
        elif code not in said:
            said.add(code)
            yield Caution(code, f"{warning} There are {counts[code] - 1} more warnings like this one.")
