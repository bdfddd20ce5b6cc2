"""Pydantic's errors in the caller's terms: a pointer into the body as sent, and the nearest name for a wrong one."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from app.errors import Fault, InvalidRequest
from pricing_core.errors import pointer_to, suggestion

MAX_FAULTS = 20
_MOST_READ = 200
_LONGEST_ECHO = 80

ModelT = TypeVar("ModelT", bound=BaseModel)
Schema = Mapping[str, Any]
Part = str | int


def validated(cls: type[ModelT], data: Any, *place: Part) -> ModelT:
    """Validate `data`, which stands at `place` in the request body, or raise `InvalidRequest`."""
    try:
        return cls.model_validate(data)
    except ValidationError as error:
        found = list(islice(_items(error), _MOST_READ))
    # A misspelt name also makes its field missing, and is the better thing to say first.
    found.sort(key=lambda item: item["type"] != "extra_forbidden")
    faults = dict.fromkeys(_fault(cls, item, place) for item in found[:MAX_FAULTS] if not _is_echo(item, found))
    raise InvalidRequest.of(list(faults))


def unknown_name(name: str, valid: Sequence[str], what: str = "field") -> str:
    name = name[:_LONGEST_ECHO]
    hint = suggestion(name, valid) or (f" The {what}s here: {', '.join(valid)}." if valid else "")
    return f"unknown {what} {name!r}.{hint}"


def _items(error: ValidationError) -> Iterator[dict[str, Any]]:
    """The errors one by one. A large body can have a million, and `errors()` would build them all."""
    text, decoder, end = error.json(include_url=False, include_input=False), json.JSONDecoder(), 0
    while text[end] != "]":
        item, end = decoder.raw_decode(text, end + 1)
        yield item


def _is_echo(item: Mapping[str, Any], found: Sequence[Mapping[str, Any]]) -> bool:
    """Pydantic counts a tuple's items after dropping the bad ones, and then calls the tuple too short."""
    place = item["loc"]
    return item["type"] == "too_short" and any(
        len(other["loc"]) > len(place) and other["loc"][: len(place)] == place for other in found
    )


def _fault(cls: type[BaseModel], item: Mapping[str, Any], place: Sequence[Part]) -> Fault:
    parts, siblings = _locate(cls.__pydantic_core_schema__, item["loc"])
    context = item.get("ctx", {})
    match item["type"]:
        case "extra_forbidden":
            message = unknown_name(str(parts[-1]), siblings)
        case "missing":
            message = f"{parts[-1]} is required"
        case "union_tag_not_found" | "union_tag_invalid":
            field = context["discriminator"].strip("'")
            parts.append(field)
            message = f"{field} is required"
            if "tag" in context:
                message = unknown_name(context["tag"], context["expected_tags"].replace("'", "").split(", "), field)
        case "model_type" | "model_attributes_type" | "dict_type":
            message = "Input should be a JSON object"
        case "tuple_type" | "list_type":
            message = "Input should be a JSON array"
        case _:
            message = item["msg"].removeprefix("Value error, ").replace("Tuple ", "The array ")
    return Fault(pointer_to(*place, *(str(part)[:_LONGEST_ECHO] for part in parts)), message)


def _locate(root: Schema, location: Sequence[Part]) -> tuple[list[Part], list[str]]:
    """Follow an error's location through a core schema, dropping the steps that only name a member of a union.

    Returns the steps that are left, and the field names of the last object entered.
    """
    definitions: dict[str, Schema] = {}
    schema: Schema | None = root
    parts: list[Part] = []
    names: list[str] = []
    for step in location:
        schema = _unwrap(schema, definitions)
        match schema:
            case {"type": "tagged-union", "choices": choices}:
                schema = choices.get(step)
                continue
            case {"type": "union", "choices": choices}:
                schema = _labelled(choices, str(step), definitions)
                continue
            case {"type": "model-fields", "fields": fields}:
                by_name = {field.get("validation_alias") or name: field for name, field in fields.items()}
                names, schema = list(by_name), by_name.get(step)
            case {"type": "tuple", "items_schema": items} if isinstance(step, int):
                schema = items[min(step, len(items) - 1)]
            case {"type": "list", "items_schema": item} | {"type": "dict", "values_schema": item}:
                schema = item
            case _:
                schema = None
        if step != "[key]":
            parts.append(step)
    return parts, names


def _unwrap(schema: Schema | None, definitions: dict[str, Schema]) -> Schema | None:
    """Skip the layers that add no step to a location: references, defaults, validators and the like."""
    while schema is not None:
        definitions.update((item["ref"], item) for item in schema.get("definitions", ()))
        if schema["type"] == "definition-ref":
            schema = definitions.get(schema["schema_ref"])
        elif inner := schema.get("schema") or schema.get("lax_schema") or schema.get("python_schema"):
            schema = inner
        else:
            break
    return schema


def _labelled(choices: Sequence[Any], label: str, definitions: dict[str, Schema]) -> Schema | None:
    """The member of a plain union that pydantic calls `label`."""
    for choice in choices:
        schema = _unwrap(choice[0] if isinstance(choice, tuple) else choice, definitions)
        if schema is not None and schema.get("model_name", schema["type"]) in label:
            return schema
    return None
