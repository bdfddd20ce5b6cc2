"""Storing and finding markets."""

import logging
from collections.abc import Callable

from app.errors import InvalidRequest, NotFound
from app.logs import fields
from app.service.context import Context
from app.service.requests import LATEST, MarketBody, MarketReference
from app.service.validation import validated
from app.store.keys import MarketKey
from app.store.records import Document
from pricing_core import Market, MarketState, PricingError

AFTER_STORE: list[Callable[[Context, MarketKey], None]] = []
"""Called once a market has a new version. A hook that fails is logged, and the market stays stored."""

log = logging.getLogger(__name__)


def document_of(market: Market) -> Document:
    """The form in which a market is stored and hashed."""
    return market.model_dump(mode="json", exclude_none=True)


def key_of(market: Market) -> MarketKey | None:
    if market.index is None or market.series is None:
        return None
    return MarketKey(market.index, market.series, market.date.isoformat())


def view_of(record: Document) -> Document:
    """A stored market as the API shows it."""
    return {**record["market"], **{name: record[name] for name in ("version", "created_at", "created_by")}}


def keyed(body: MarketBody, key: MarketKey) -> Market:
    """The market that a body describes when it is sent to the URL of `key`."""
    document = document_of(body)
    for name, value in key.document().items():
        if document.get(name, value) != value:
            raise InvalidRequest(f"the body has {name} {document[name]}, and the URL has {value}", pointer=f"/{name}")
    return validated(Market, document | key.document())


def store_market(context: Context, market: Market, *, author: str) -> tuple[Document, bool]:
    """Store a market that has `index` and `series`. Returns its newest record, and whether this call made it.

    Quotes that no curve can fit are stored too, so that a quote check can say what is wrong with them.
    """
    try:
        MarketState(market)
    except PricingError as error:
        raise type(error)(error.message, error.pointer.removeprefix("/market")) from None
    record, is_new = context.store.markets.put(document_of(market), author=author)
    if is_new:
        key = MarketKey.of(record["market"])
        log.info("market stored", extra=fields(market=str(key), version=record["version"], author=author))
        for hook in AFTER_STORE:
            try:
                hook(context, key)
            except Exception:
                log.exception("a hook failed after a market was stored", extra=fields(market=str(key)))
    return record, is_new


def find_key(context: Context, index: str, series: int, date: str, pointer: str | None = None) -> MarketKey:
    """The key that a date or `latest` stands for."""
    key = context.store.markets.latest_key(index, series) if date == LATEST else MarketKey(index, series, date)
    if key is None:
        raise NotFound(f"No market is stored for {index} series {series}.", pointer=pointer)
    return key


def find_market(context: Context, reference: MarketReference, pointer: str | None = None) -> Document:
    """The record of a stored market, or `NotFound`."""
    markets = context.store.markets
    key = find_key(context, reference.index, reference.series, reference.date, pointer)
    if record := markets.get(key, reference.version):
        return record
    if newest := markets.get(key):
        detail = f"The market {key} has no version {reference.version}: its newest is {newest['version']}."
    else:
        latest = markets.latest_key(key.index_name, key.series)
        hint = f" The latest date of this series is {latest.date}." if latest else ""
        detail = f"No market is stored as {key}.{hint} Store one with PUT /v1/markets/{key}."
    raise NotFound(detail, pointer=pointer)
