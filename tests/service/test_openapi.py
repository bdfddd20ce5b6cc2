import json
import os
import re
import subprocess
import sys

import pytest

from tests.service.stack import ROOT

_ORDER = ("put", "post", "get", "delete")


def _example(holder):
    if "examples" not in holder:  # a field of a model of the whole query
        return holder["schema"]["examples"][0]
    return next(iter(holder["examples"].values()))["value"]


def test_the_committed_spec_is_the_served_one(client):
    committed = json.loads((ROOT / "openapi" / "openapi.json").read_text())
    assert client.get("/openapi.json").json() == committed, "run `make openapi`"


def test_the_docs_page_needs_no_other_host(client):
    links = re.findall(r'(?:src|href)="([^"]+)"', client.get("/docs").text)
    assert len(links) >= 2
    assert all(link.startswith("/") and client.get(link).status_code == 200 for link in links)


def test_every_route_has_an_example_that_succeeds(client):
    for path, operations in client.get("/openapi.json").json()["paths"].items():
        for method in sorted(operations, key=_ORDER.index):
            operation, values = operations[method], {"path": {}, "query": {}, "header": {}}
            for parameter in operation.get("parameters", ()):
                if parameter.get("required") or "examples" in parameter:
                    values[parameter["in"]][parameter["name"]] = _example(parameter)
            body = None
            if "requestBody" in operation:
                media_type, content = next(iter(operation["requestBody"]["content"].items()))
                values["header"]["Content-Type"] = media_type
                body = json.dumps(_example(content)) if media_type == "application/json" else _example(content)
            url = path.format_map(values["path"])
            response = client.request(method, url, params=values["query"], headers=values["header"], content=body)
            assert response.is_success, f"{method} {url}: {response.text}"


@pytest.mark.parametrize(
    ("phases", "examples"),
    [("fuzzing", 5), pytest.param("examples,coverage,fuzzing", 100, marks=pytest.mark.slow)],
)
def test_schemathesis_finds_no_5xx_and_nothing_outside_the_spec(start_service, tmp_path, phases, examples):
    service = start_service("serve", "--samples", max_wait_seconds=5, max_cost_seconds=20)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = f"--checks {checks} --phases {phases} --max-examples {examples} --seed 1 --request-timeout 120"
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", *options.split()]
    command += ["--suppress-health-check", "all", "--generation-database", "none", "--no-color"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"NO_PROXY": "*"})
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert len(service.log("request")) > 20 * examples / 2
    assert [line for line in service.log() if line["level"] == "error"] == []


def test_every_field_and_parameter_is_described_and_every_schema_has_a_plain_name(client):
    spec = client.get("/openapi.json").json()
    schemas, operations = spec["components"]["schemas"], [op for path in spec["paths"].values() for op in path.values()]
    fields = {
        f"{name}.{key}": field for name, each in schemas.items() for key, field in each.get("properties", {}).items()
    }
    fields |= {f"{op['operationId']}.{each['name']}": each for op in operations for each in op.get("parameters", ())}
    assert [name for name, field in fields.items() if not field.get("description")] == []
    assert [name for name in schemas if "__" in name] == []
