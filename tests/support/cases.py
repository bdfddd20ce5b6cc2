"""Reference prices, other people's data, and requests priced through the library."""

import json
import os
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from pricing_core import MODELS, Market, Simulation, Trade, price

DATA = Path(__file__).parents[1] / "data"
OUTSIDE = Path(os.environ.get("TRANCHERY_OUTSIDE_DATA", Path(__file__).parents[3] / "shared" / "outside"))


def outside(name):
    """A JSON file of third-party data, which cannot be committed. Skips the test where it is absent."""
    path = OUTSIDE / name
    if not path.exists():
        pytest.skip(f"third-party data {name} is absent; TRANCHERY_OUTSIDE_DATA names its folder")
    return json.loads(path.read_text())


def reference(name):
    """The price case of this name, whether ours or third-party."""
    path = DATA / "prices" / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else outside(f"prices/{name}.json")


def published_fits(model):
    """The papers' own fits, as {sample name: (measure, figure)}."""
    rows = json.loads((DATA / "published_fits.json").read_text())
    return {r["market"].removesuffix(".json"): (r["measure"], r["published"]) for r in rows if r["model"] == model}


def trades_of(rows):
    return TypeAdapter(list[Trade]).validate_python(rows)


def price_request(request):
    """Price the body of a `POST /v1/prices`, and return the results as plain JSON."""
    model = request.get("model")
    report = price(
        Market.model_validate(request["market"]),
        trades_of(request["trades"]),
        model and MODELS[model["type"]].model_validate(model["parameters"]),
        Simulation.model_validate(request.get("simulation", {})),
    )
    return report.model_dump(mode="json", exclude_none=True)["results"]


def assert_expected(case, results):
    by_id = {result["id"]: result for result in results}
    misses = [
        f"{trade} {field}: {by_id[trade].get(field)} is not within {want['within']} of {want['value']}"
        for trade, fields in case["expect"].items()
        for field, want in fields.items()
        if not abs(by_id[trade].get(field, float("nan")) - want["value"]) <= want["within"]
    ]
    assert not misses, "\n".join(misses)


def assert_reference(name):
    case = reference(name)
    assert_expected(case, price_request(case["request"]))
