"""The models on offer, read from the core's registry."""

import functools

from fastapi import Response

from app.api.responses import JSON
from app.api.routing import Page, api_router
from app.service.answers import ModelDescription
from pricing_core import MODELS
from pricing_core.models.registry import CALIBRATORS
from pricing_core.products.catalogue import products_of

router = api_router("models")


@functools.cache
def _described() -> str:
    items = [
        ModelDescription(
            type=name,
            summary=model.summary,
            needs=model.needs,
            products=products_of(model),
            default_objective=CALIBRATORS[name].default_objective,
            parameters=model.model_json_schema(),
            calibration_options=CALIBRATORS[name].options.model_json_schema(),
            example={"type": name, "parameters": model.example},
        )
        for name, model in MODELS.items()
    ]
    return Page[ModelDescription](items=items, total=len(items)).model_dump_json(exclude={"next_offset"})


@router.get("/models", response_model=Page[ModelDescription])
def list_models() -> Response:
    """Each model with the schema of its parameters, the products that it prices and the market data that it needs."""
    return Response(_described(), media_type=JSON)
