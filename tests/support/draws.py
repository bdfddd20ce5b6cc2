"""A Hypothesis strategy for parameters over the whole range that a model's schema allows."""

from hypothesis import reject
from hypothesis import strategies as st
from pydantic import ValidationError


@st.composite
def models(draw, cls):
    """The model's example with some of its numbers redrawn. A draw that breaks a rule between fields is rejected."""
    schema = cls.model_json_schema()
    try:
        return cls.model_validate(_redraw(cls.example, schema, schema.get("$defs", {}), draw))
    except ValidationError:
        reject()


def _redraw(value, schema, definitions, draw):
    schema = _branch(value, schema, definitions)
    if isinstance(value, dict):
        fields = schema.get("properties", {})
        return {key: _redraw(item, fields.get(key, {}), definitions, draw) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_redraw(item, schema.get("items", {}), definitions, draw) for item in value]
    if schema.get("type") == "boolean":
        return draw(st.booleans())
    if schema.get("type") == "number" and draw(st.booleans()):
        return draw(_numbers(value, schema))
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


def _numbers(value, schema):
    """At an end of the range, evenly within it, or evenly in the logarithm of the distance from an end."""
    low = schema.get("minimum", schema.get("exclusiveMinimum", -1e3 * (abs(value) + 1)))
    high = schema.get("maximum", schema.get("exclusiveMaximum", 1e3 * (abs(value) + 1)))
    least, most = low + 1e-9 * ("minimum" not in schema), high - 1e-9 * ("maximum" not in schema)
    near = st.integers(-600, 0).map(lambda power: 10 ** (power / 100))
    fractions = near | st.integers(0, 1000).map(lambda k: k / 1000) | near.map(lambda fraction: 1 - fraction)
    return fractions.map(lambda fraction: float(min(max(low + fraction * (high - low), least), most)))
