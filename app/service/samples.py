"""What `tranchery serve --samples` puts in the store, and what the examples in the OpenAPI spec refer to."""

from app.documents import Document
from app.service.calculations import prepare, queue
from app.service.calibrations import submit_calibration
from app.service.context import Context
from app.service.markets import document_of
from app.service.operations import PRICES
from app.service.requests import CalibrationRequest, PriceRequest
from app.service.tasks import resolve
from app.service.validation import validated
from app.store.keys import MarketKey, SetKey
from pricing_core import samples
from pricing_core.calculations.startup import EXAMPLE_MARKET

AUTHOR = "samples"
MARKET = MarketKey("itraxx-europe", 6, "2007-01-30")
MODEL = "hazard_jump"
JOB_ID = "sample"

CALIBRATION = {"market": MARKET.document(), "model": {"type": MODEL}}
PRICING = {**CALIBRATION, "trades": [{"type": "tranche", "maturity": "5Y", "attach_pct": 3, "detach_pct": 6}]}

EXAMPLES: dict[str, Document] = {
    "prices": PRICING,
    "calibrations": CALIBRATION,
    "risk": PRICING,
    "loss-distributions": {**CALIBRATION, "horizons": ["5Y"]},
    "implied-correlations": {"market": MARKET.document()},
    "capital-structures": {"market": MARKET.document()},
    "quote-checks": {"market": MARKET.document()},
    "comparisons": {"market": MARKET.document(), "trades": PRICING["trades"]},
}
"""A request of each kind that works once the samples are loaded."""


def market_document() -> Document:
    return document_of(samples.load(EXAMPLE_MARKET))


def load_samples(context: Context) -> str | None:
    """Store the sample markets whose keys are free. Returns the job that calibrates one, unless that has been done."""
    store = context.store
    for market in map(document_of, samples.load_all()):
        if not store.markets.exists(MarketKey.of(market)):
            store.markets.put(market, author=AUTHOR)
    if store.parameter_sets.exists(SetKey(MARKET, MODEL)):
        return None
    return submit_calibration(context, validated(CalibrationRequest, CALIBRATION), author=AUTHOR)


def queue_sample_job(context: Context) -> None:
    """Price the sample trade as a job with a known id, which gives the job routes an example that works."""
    task = resolve(context, PRICES.kind, validated(PriceRequest, PRICING))
    queue(context, task, prepare(context, task).seconds, author=AUTHOR, job_id=JOB_ID)
