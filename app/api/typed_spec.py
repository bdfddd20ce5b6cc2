"""Making the OpenAPI spec one from which generators write clients that compile."""

import json
from collections.abc import Iterator
from typing import Any

from app.documents import Document
from app.service.operations import OPERATIONS
from pricing_core.models.registry import CALIBRATORS

_PREFIX = "#/components/schemas/"


def typed(spec: Document) -> Document:
    _tie_parameters_to_types(spec["components"]["schemas"])
    _type_job_results(spec)
    _describe_defaults(spec)
    return spec


def _reference(name: str) -> Document:
    return {"$ref": _PREFIX + name}


def _tagged_union(tag: str, names: dict[str, str]) -> Document:
    mapping = {value: _PREFIX + name for value, name in names.items()}
    return {"oneOf": list(map(_reference, names.values())), "discriminator": {"propertyName": tag, "mapping": mapping}}


def _tie_parameters_to_types(schemas: Document) -> None:
    """Give a choice of model one variant for each type, with that type's own parameters."""
    for choice, suffix in (("ModelChoice", "Choice"), ("ModelToFit", "ToFit")):
        general, variants = schemas[choice], {}
        for type_name, calibrator in CALIBRATORS.items():
            model, fixed = calibrator.model.__name__, f"Fixed{calibrator.model.__name__}"
            held = calibrator.fixable_parameters().model_json_schema(ref_template=_PREFIX + "{model}")
            for name, schema in {**held.pop("$defs", {}), fixed: held | {"title": fixed}}.items():
                schemas.setdefault(name, schema)
            forms = [fixed] if choice == "ModelToFit" else [model, fixed]
            fields = general["properties"]
            own = {
                "type": {"type": "string", "enum": [type_name], "description": fields["type"]["description"]},
                "parameters": {
                    "anyOf": [*map(_reference, forms), {"type": "null"}],
                    "description": fields["parameters"]["description"],
                },
            }
            variants[type_name] = name = model + suffix
            schemas[name] = {
                **general,
                "title": name,
                "description": calibrator.model.summary,
                "properties": fields | own,
            }
        general["properties"] = fields | {"parameters": {"description": fields["parameters"]["description"]}}
        general.update(_tagged_union("type", variants))


def _type_job_results(spec: Document) -> None:
    schemas = spec["components"]["schemas"]
    answers = {operation.kind: operation.answer.__name__ for operation in OPERATIONS}
    schemas["JobResult"] = {
        "title": "JobResult",
        "description": "What a job's own route would have answered. `object` says which answer it is.",
        **_tagged_union("object", answers | {"parameter_set": "ParameterSet"}),
    }
    result = schemas["Job"]["properties"]["result"]
    result["anyOf"] = [_reference("JobResult"), {"type": "null"}]
    content = spec["paths"]["/v1/jobs/{id}/result"]["get"]["responses"]["200"]["content"]
    content["application/json"]["schema"] = _reference("JobResult")


def _describe_defaults(spec: Document) -> None:
    """Move the defaults of requests' fields into their descriptions: generators make a field with one required."""
    schemas = spec["components"]["schemas"]
    waiting = [
        name for path in spec["paths"].values() for op in path.values() for name in _named(op.get("requestBody"))
    ]
    seen = set()
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        waiting += _named(schemas[name])
        for field in schemas[name].get("properties", {}).values():
            default = field.pop("default", None)
            if isinstance(default, str | int | float) and "const" not in field:
                field["description"] = f"{field.get('description', '')} The default is `{json.dumps(default)}`.".strip()


def _named(part: Any) -> Iterator[str]:
    """The schemas that `part` refers to."""
    if isinstance(part, dict) and isinstance(part.get("$ref"), str):
        yield part["$ref"].removeprefix(_PREFIX)
    for member in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        yield from _named(member)
