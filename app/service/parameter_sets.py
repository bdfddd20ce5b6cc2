"""Finding parameter sets."""

import json

from app.errors import NotFound
from app.service.context import Context
from app.store.keys import MarketKey
from app.store.records import Document
from pricing_core import MODELS


def find_parameter_set(
    context: Context, key: MarketKey, name: str, version: int | None = None, *, model_type: str | None = None
) -> Document:
    """A stored set, or `NotFound` with the calibration that would make it. `model_type` is a request's."""
    if record := context.store.parameter_sets.get(key, name, version):
        return record
    pointer = None if model_type is None else "/model"
    if version is not None:
        raise NotFound(f"The parameter set {key}/{name} has no version {version}.", pointer=pointer)
    detail, model_type = f"There is no current parameter set {key}/{name}.", model_type or name
    if model_type not in MODELS:
        raise NotFound(detail)
    body = {"market": key.document(), "model": {"type": model_type} | ({} if name == model_type else {"name": name})}
    detail += f" Calibrate first: POST /v1/calibrations {json.dumps(body)}"
    raise NotFound(detail, pointer=pointer, calibration_request=body)
