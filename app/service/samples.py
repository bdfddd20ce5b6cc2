"""What `tranchery serve --samples` puts in the store, and what the examples in the OpenAPI spec refer to."""

from app.documents import Document
from app.service.books import store_book
from app.service.calculations import prepare, queue
from app.service.calibrations import submit_calibration
from app.service.context import Context
from app.service.markets import document_of
from app.service.operations import PRICES
from app.service.requests import CalibrationRequest, PriceRequest
from app.service.tasks import resolve
from app.service.validation import validated
from app.store.keys import MarketKey, SetKey
from pricing_core import sample_book, sample_history, samples
from pricing_core.calculations.startup import EXAMPLE_MARKET

AUTHOR = "samples"
MARKET = MarketKey("itraxx-europe", 6, "2007-01-30")
MODEL = "hazard_jump"
JOB_ID = "sample"
TODAY = MarketKey("cdx-na-ig", 45, "2026-02-18")
BOOK = "sample"

CALIBRATION = {"market": MARKET.document(), "model": {"type": MODEL}}
PRICING = {**CALIBRATION, "trades": [{"type": "tranche", "maturity": "5Y", "attach_pct": 3, "detach_pct": 6}]}
_TRANCHE = {"type": "tranche", "maturity": "5Y", "attach_pct": 3, "detach_pct": 7, "running_bp": "standard"}
_TODAYS = {
    "market": TODAY.document(),
    "model": {"type": "base_correlation", "calibrate": True},
    "trades": [_TRANCHE | {"notional": 10_000_000}],
}
_ON_BOOK = {"book": BOOK, "date": TODAY.date}

SMALL_BOOK = {"trades": [{"id": "mezzanine", "index": TODAY.index_name, "series": TODAY.series, **_TRANCHE}]}

EXAMPLES: dict[str, Document] = {
    "prices": _TODAYS,
    "calibrations": CALIBRATION,
    "risk": _TODAYS | {"measures": ["cs01", "delta", "quotes"]},
    "loss-distributions": {**CALIBRATION, "horizons": ["5Y"]},
    "default-times": {**CALIBRATION, "horizon": "5Y", "simulation": {"paths": 100}},
    "implied-correlations": {"market": MARKET.document()},
    "capital-structures": {"market": TODAY.document()},
    "quote-checks": {"market": MARKET.document()},
    "comparisons": {"market": MARKET.document(), "trades": PRICING["trades"]},
    "valuations": _ON_BOOK | {"measures": ["cs01"], "group_by": "index"},
    "pnl": {"book": BOOK, "from": "2026-02-17", "to": TODAY.date},
    "cash-flows": _ON_BOOK | {"totals_only": True},
    "value-at-risk": _ON_BOOK | {"history_from": "2026-02-11"},
}
"""A request of each kind that works once the samples are loaded."""


def market_document() -> Document:
    return document_of(samples.load(EXAMPLE_MARKET))


def load_samples(context: Context) -> str | None:
    """Store the sample markets and book whose keys are free. Returns the job that calibrates one, if that is to do."""
    store = context.store
    markets = samples.load_all()
    if is_first_time := not store.books.exists(BOOK):  # the made-up history takes a few seconds to price
        markets += sample_history()
    documents = {MarketKey.of(document): document for document in map(document_of, markets)}
    store.markets.put_many([each for each in documents.items() if not store.markets.exists(each[0])], author=AUTHOR)
    if is_first_time:
        store_book(context, BOOK, sample_book(), author=AUTHOR)
    if store.parameter_sets.exists(SetKey(MARKET, MODEL)):
        return None
    return submit_calibration(context, validated(CalibrationRequest, CALIBRATION), author=AUTHOR)


def queue_sample_job(context: Context) -> None:
    """Price the sample trade as a job with a known id, which gives the job routes an example that works."""
    task = resolve(context, PRICES.kind, validated(PriceRequest, PRICING))
    queue(context, task, prepare(context, task).seconds, author=AUTHOR, job_id=JOB_ID)
