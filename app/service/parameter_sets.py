"""Finding parameter sets, and choosing the current one."""

import json
import logging
from collections.abc import Mapping
from typing import Any

from app.documents import Document
from app.errors import Conflict, NotFound
from app.logs import fields
from app.service.context import Context
from app.service.spellings import stored_key
from app.service.undoing import not_found
from app.store.keys import MarketKey, SetKey
from app.store.parameter_sets import SetRecord
from pricing_core import MODELS

log = logging.getLogger(__name__)


def view_of(record: Mapping[str, Any]) -> Document:
    """A set as the API shows it."""
    return {"object": "parameter_set", **record}


def find_parameter_set(
    context: Context, market: MarketKey, name: str, version: int | None = None, *, model_type: str | None = None
) -> SetRecord:
    """A stored set, or `NotFound` with the calibration that would make it. `model_type` is a request's."""
    store, key = context.store, SetKey(stored_key(context, market), name)
    if record := store.parameter_sets.get(key, version):
        return record
    pointer = None if model_type is None else "/model"
    if version is None and store.markets.is_withdrawn(key.market):
        raise not_found(store.markets, key.market, None, pointer)
    error = not_found(store.parameter_sets, key, version, pointer)
    model_type = model_type or name
    if version is not None:
        raise error
    detail = error.detail if error.members else f"There is no current parameter set {key}."
    if model_type not in MODELS:
        raise NotFound(detail, **error.members)
    model = {"type": model_type} | ({} if name == model_type else {"name": name})
    body = {"market": key.market.document(), "model": model}
    advice = "Or calibrate again" if error.members else "Calibrate first"
    detail += f" {advice}: POST /v1/calibrations {json.dumps(body)}"
    raise NotFound(detail, pointer=pointer, calibration_request=body, **error.members)


def require_market_in_use(context: Context, key: SetKey) -> None:
    if context.store.markets.is_withdrawn(key.market):
        raise Conflict(
            f"The market {key.market} is withdrawn, and its parameter sets with it. Restore the market first."
        )


def make_current(context: Context, key: SetKey, version: int, *, author: str) -> SetRecord:
    """Let pricing use this version. No calibration that is already under way will replace it."""
    sets = context.store.parameter_sets
    if (record := sets.get(key, version)) is None:
        raise not_found(sets, key, version, "/version" if sets.exists(key) else None)
    require_market_in_use(context, key)
    sets.make_current(key, version, author=author)
    log.info("made current", extra=fields(key=str(key), version=version, author=author))
    record["current"] = True
    return record
