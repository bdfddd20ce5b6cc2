"""The name under which an index is stored, however a caller spells it.

A desk's spelling stands for the catalogue's key. A series that is already stored under such a spelling stays there.
"""

from dataclasses import replace

from app.service.context import Context
from app.store.keys import KeyFilter, MarketKey
from pricing_core.market.indices import index_key


def stored_index(context: Context, index: str, series: int) -> str:
    """The name under which the markets of this series are written."""
    key = index_key(index)
    return index if key == index or context.store.markets.has_series(index, series) else key


def stored_key(context: Context, key: MarketKey) -> MarketKey:
    """The key to read: the one that was given if it holds a market, and otherwise the catalogue's."""
    catalogued = key._replace(index_name=index_key(key.index_name))
    return key if catalogued == key or context.store.markets.exists(key) else catalogued


def selections(selection: KeyFilter) -> list[KeyFilter]:
    """The filters that find an index under both the given spelling and the catalogue's key."""
    if selection.index is None:
        return [selection]
    return [replace(selection, index=name) for name in sorted({selection.index, index_key(selection.index)})]
