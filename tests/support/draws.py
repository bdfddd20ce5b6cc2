"""Random parameters over the whole range that a model's schema allows."""

import numpy as np
from pydantic import ValidationError


def draw_model(cls, rng):
    """The model's example with some of its numbers redrawn, or None if the draw breaks a rule between fields."""
    schema = cls.model_json_schema()
    share = rng.choice([0.3, 0.6, 1.0])
    try:
        return cls.model_validate(_redraw(cls.example, schema, schema.get("$defs", {}), rng, share))
    except ValidationError:
        return None


def _redraw(value, schema, definitions, rng, share):
    schema = _branch(value, schema, definitions)
    if isinstance(value, dict):
        fields = schema.get("properties", {})
        return {key: _redraw(item, fields.get(key, {}), definitions, rng, share) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_redraw(item, schema.get("items", {}), definitions, rng, share) for item in value]
    if schema.get("type") == "boolean":
        return bool(rng.integers(2))
    if schema.get("type") == "number" and rng.random() < share:
        return _number(value, schema, rng)
    return value


def _branch(value, schema, definitions):
    """The part of a schema that describes `value`."""
    if "$ref" in schema:
        return _branch(value, definitions[schema["$ref"].rsplit("/", 1)[1]], definitions)
    for option in schema.get("anyOf", schema.get("oneOf", ())):
        option = _branch(value, option, definitions)
        tags = {key: field["const"] for key, field in option.get("properties", {}).items() if "const" in field}
        if option.get("type") != "null" and all(value.get(key, tag) == tag for key, tag in tags.items()):
            return option
    return schema


def _number(value, schema, rng):
    """At an end of the range, evenly within it, or evenly in the logarithm of the distance from an end."""
    low = schema.get("minimum", schema.get("exclusiveMinimum", -1e3 * (abs(value) + 1)))
    high = schema.get("maximum", schema.get("exclusiveMaximum", 1e3 * (abs(value) + 1)))
    near = 10 ** rng.uniform(-6, 0)
    fraction = rng.choice([0, 1, rng.random(), near, 1 - near], p=[0.07, 0.07, 0.36, 0.4, 0.1])
    number = low + fraction * (high - low)
    return float(np.clip(number, low + 1e-9 * ("minimum" not in schema), high - 1e-9 * ("maximum" not in schema)))
