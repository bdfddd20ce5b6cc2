"""Completing FastAPI's OpenAPI spec with what the middleware does."""

from typing import Any

from app.api.access import needs_key
from app.api.responses import CSV, PROBLEM_JSON, TIDY_CSV
from app.errors import Problem
from app.service.operations import CALIBRATIONS
from pricing_core.tables import TIDY, WIDE

_PROBLEMS = {
    "400": "The body is not JSON",
    "401": "The API key is missing or wrong",
    "403": "The key is read-only, or the caller's host or origin is not allowed",
    "404": "Something that the request names is not stored",
    "409": "The request contradicts what is stored, or its job was cancelled",
    "413": "The body is too large",
    "422": "A value is wrong, or the work is over a limit; `errors` points to the cause",
    "429": "Too many requests or queued jobs; see `Retry-After`",
    "500": "A fault in the service, or a job that lost its worker three times",
    "503": "The service cannot serve this now; see `Retry-After`",
    "507": "The store is full",
}


def complete(spec: dict[str, Any]) -> dict[str, Any]:
    components = spec["components"]
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    components["schemas"] |= {**problem.pop("$defs"), "Problem": problem}
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    content = {PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    components["responses"] = {
        f"Problem{code}": {"description": text, "content": content} for code, text in _PROBLEMS.items()
    }
    components["securitySchemes"] = {"ApiKey": {"type": "http", "scheme": "bearer"}}
    for path, operations in spec["paths"].items():
        for operation in operations.values():
            codes = _PROBLEMS if needs_key(path) else ("403", "503", "507")
            operation["responses"] |= {code: {"$ref": f"#/components/responses/Problem{code}"} for code in codes}
            if needs_key(path):
                operation["security"] = [{"ApiKey": []}, {}]
            for media_type, kinds in ((CSV, WIDE), (TIDY_CSV, TIDY)):
                if "200" in operation["responses"] and any(_answers_with(path, kind) for kind in kinds):
                    operation["responses"]["200"]["content"][media_type] = {"schema": {"type": "string"}}
    return spec


def _answers_with(path: str, kind: str) -> bool:
    if kind == "books":
        return path == "/v1/books/{name}"
    is_parameter_set = kind == CALIBRATIONS.kind and path.endswith("/{date}/{name}")
    return is_parameter_set or path in (f"/v1/{kind}", "/v1/jobs/{id}/result")
