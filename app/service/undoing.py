"""Withdrawing and restoring, which are the same for markets, parameter sets and books."""

import logging
from typing import Any, TypeVar

from app.documents import Document
from app.errors import NotFound
from app.logs import fields
from app.store.versioned import VersionedStore

K = TypeVar("K")

log = logging.getLogger(__name__)


def withdraw(store: VersionedStore[K, Any], key: K, *, author: str) -> None:
    """Take something out of use, and keep its versions. Doing so twice changes nothing."""
    _require_stored(store, key)
    store.withdraw(key, author=author)
    log.info("withdrawn", extra=fields(kind=store.kind, key=str(key), author=author))


def restore(store: VersionedStore[K, Any], key: K, *, author: str) -> Document:
    """Put something back into use. Returns its `History`."""
    _require_stored(store, key)
    store.restore(key, author=author)
    log.info("restored", extra=fields(kind=store.kind, key=str(key), author=author))
    return history(store, key)


def history(store: VersionedStore[K, Any], key: K) -> Document:
    """The `History` of something that was stored, whether or not it is in use."""
    _require_stored(store, key)
    in_use = {"version_in_use": record["version"]} if (record := store.get(key)) else {}
    standing = {"withdrawn": store.is_withdrawn(key), "changes": store.changes(key)}
    return {"key": str(key), "versions": store.count(key), **in_use, **standing}


def not_found(
    store: VersionedStore[K, Any], key: K, version: int | None = None, pointer: str | None = None
) -> NotFound:
    """Why `store.get(key, version)` found nothing."""
    noun, count = store.kind.replace("-", " "), store.count(key)
    if count and version is not None:
        return NotFound(f"The {noun} {key} has no version {version}: its newest is {count}.", pointer=pointer)
    if store.is_withdrawn(key):
        last = store.changes(key)[-1]
        return NotFound(
            f"The {noun} {key} was withdrawn by {last['by']} at {last['at']}. "
            f"Restore it with POST /v1/{store.kind}s/{key}/restore.",
            pointer=pointer,
            withdrawn=True,
        )
    return NotFound(f"There is no {noun} {key}.", pointer=pointer)


def _require_stored(store: VersionedStore[K, Any], key: K) -> None:
    if not store.exists(key):
        raise not_found(store, key)
