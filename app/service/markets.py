"""Storing and finding markets."""

import datetime as dt
import functools
import logging
from collections.abc import Sequence
from typing import Any

from app.documents import Document
from app.errors import InvalidRequest, NotFound
from app.logs import fields
from app.service.context import Context
from app.service.market_runs import open_market_runs
from app.service.spellings import stored_index, stored_key
from app.service.stored import LATEST, MarketBody, MarketReference
from app.service.undoing import not_found
from app.service.validation import validated
from app.store.keys import MarketKey
from app.store.markets import MarketRecord
from pricing_core import Market, MarketState, PricingError
from pricing_core.cautions import Caution
from pricing_core.market.indices import find_series, index_key
from pricing_core.market.readings import tenor_drift

log = logging.getLogger(__name__)


def document_of(market: Market) -> Document:
    """The form in which a market is stored and hashed."""
    return market.model_dump(mode="json", exclude_none=True)


def key_of(market: Market) -> MarketKey | None:
    if market.index is None or market.series is None:
        return None
    return MarketKey(market.index, market.series, market.date.isoformat())


def view_of(record: MarketRecord) -> Document:
    """A stored market as the API shows it."""
    stamps = {"version": record["version"], "created_at": record["created_at"], "created_by": record["created_by"]}
    return record["market"] | stamps


def keyed(body: MarketBody, key: MarketKey) -> Market:
    """The market that a body describes when it is sent to the URL of `key`."""
    document = document_of(body)
    for name, value in key.document().items():
        given: Any = document.get(name, value)
        if given != value and not (name == "index" and index_key(given) == index_key(value)):
            raise InvalidRequest(f"the body has {name} {given}, and the URL has {value}", pointer=f"/{name}")
    return validated(Market, document | key.document())


def as_stored(context: Context, market: Market) -> Market:
    """The same market, with its index spelt as the store has it."""
    if market.index is None or market.series is None:
        return market
    return _renamed(market, stored_index(context, market.index, market.series))


def store_market(context: Context, market: Market, *, author: str) -> tuple[MarketRecord, bool]:
    return store_markets(context, [market], author=author)[0]


def store_markets(context: Context, markets: Sequence[Market], *, author: str) -> list[tuple[MarketRecord, bool]]:
    """Store markets that have `index` and `series`, all or none, and open the runs of the schedules that follow them.

    Returns each one's newest record, and whether this call changed it. Quotes that no curve can fit are stored too, so
    that a quote check can say what is wrong with them.
    """
    name_of, documents = functools.cache(functools.partial(stored_index, context)), []
    for market in markets:
        try:
            MarketState(market)
        except PricingError as error:
            which = f"{key_of(market)}: " if len(markets) > 1 else ""
            raise type(error)(which + error.message, error.pointer.removeprefix("/market")) from None
        documents.append(document_of(_renamed(market, name_of(market.index, market.series))))
    contents = [(MarketKey.of(document), document) for document in documents]
    outcomes = context.store.markets.put_many(
        contents, author=author, also=functools.partial(open_market_runs, context)
    )
    for (key, _), (record, changed) in zip(contents, outcomes, strict=True):
        if changed:
            log.info("market stored", extra=fields(market=str(key), version=record["version"], author=author))
    return outcomes


def remarks_on(context: Context, market: Market) -> Document:
    """What whoever stores a market should know about how it is read."""
    state = MarketState(market)
    warnings = list(dict.fromkeys(filter(None, [*state.warnings, drift_of(context, market)])))
    remarks: Document = {"warnings": warnings, "warning_codes": [w.code for w in warnings], "assumed": state.assumed}
    return {name: items for name, items in remarks.items() if items}


def drift_of(context: Context, market: Market) -> Caution | None:
    """A warning if an uncatalogued series' tenors end on other dates than they did in its first stored market."""
    key = None if find_series(market.index, market.series) else key_of(market)
    first = key and context.store.markets.first_key(key.index_name, key.series)
    return tenor_drift(market, dt.date.fromisoformat(first.date)) if first else None


def stored_markets(context: Context, keys: Sequence[MarketKey]) -> list[MarketRecord | None]:
    """The records that storing markets under these keys would follow, in few round trips."""
    name_of = functools.cache(functools.partial(stored_index, context))
    return context.store.markets.get_many([key._replace(index_name=name_of(*key[:2])) for key in keys])


def find_key(context: Context, index: str, series: int, date: str, pointer: str | None = None) -> MarketKey:
    """The key that a spelling of an index, and a date or `latest`, stand for."""
    if date != LATEST:
        return stored_key(context, MarketKey(index, series, date))
    key = context.store.markets.latest_key(stored_index(context, index, series), series)
    if key is None:
        raise NotFound(f"No market is stored for {index} series {series}.", pointer=pointer)
    return key


def find_market(context: Context, reference: MarketReference, pointer: str | None = None) -> MarketRecord:
    """The record of a stored market, or `NotFound`."""
    markets = context.store.markets
    key = find_key(context, reference.index, reference.series, reference.date, pointer)
    if record := markets.get(key, reference.version):
        return record
    if markets.exists(key):
        raise not_found(markets, key, reference.version, pointer)
    key = key._replace(index_name=stored_index(context, reference.index, key.series))
    latest = markets.latest_key(key.index_name, key.series)
    hint = f" The latest date of this series is {latest.date}." if latest else ""
    raise NotFound(f"No market is stored as {key}.{hint} Store one with PUT /v1/markets/{key}.", pointer=pointer)


def _renamed(market: Market, index: str) -> Market:
    return market if market.index == index else market.model_copy(update={"index": index})
