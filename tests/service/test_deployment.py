"""The container files and the packages. No Docker engine is needed: their commands run as plain processes."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.service import bodies
from tests.service.redis_server import installed_server
from tests.service.stack import ROOT, Stack, command, environment, eventually, free_port

DOCKERFILE = ROOT / "docker" / "Dockerfile"
COMPOSE = ROOT / "docker-compose.yml"
SECRET = "s" * 24


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_container_files_lint_and_expose_nothing():
    tools = Path(sys.executable).parent
    run(tools / "hadolint", DOCKERFILE)
    run(tools / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)
    assert re.findall(r"^USER (.*)", DOCKERFILE.read_text(), re.MULTILINE) == ["10001"]
    assert [name for name, part in yaml.safe_load(COMPOSE.read_text())["services"].items() if "ports" in part] == [
        "api"
    ]


@pytest.mark.slow
def test_the_commands_of_the_compose_file_make_a_healthy_service(tmp_path):
    server_program = Path(installed_server())
    client_program = server_program.with_name(server_program.name.replace("server", "cli"))
    port, redis_port = free_port(), free_port()
    given = {"REDIS_PASSWORD": "letters4nd", "TRANCHERY_API_KEYS": f"desk:write:{SECRET}", "TRANCHERY_SAMPLES": "true"}
    text = re.sub(r"\$\{(\w+)[^}]*}", lambda found: given[found[1]], COMPOSE.read_text())
    parts = yaml.safe_load(text.replace("@redis:6379", f"@127.0.0.1:{redis_port}"))["services"]
    api_check = json.loads(re.search(r"^HEALTHCHECK .* CMD (.*)", DOCKERFILE.read_text(), re.MULTILINE)[1])

    def stack(name):
        settings = {key.removeprefix("TRANCHERY_"): value for key, value in parts[name]["environment"].items()}
        return Stack(tmp_path / name, *parts[name]["command"][1:], port=port, **settings)

    def is_healthy(part, check):
        return (
            subprocess.run(command(*check[1:]), env=environment(**part.settings), capture_output=True).returncode == 0
        )

    api, worker, worker_check = stack("api"), stack("worker"), parts["worker"]["healthcheck"]["test"][1:]
    redis_command = [server_program, *parts["redis"]["command"][1:], "--bind", "127.0.0.1", "--port", str(redis_port)]
    redis_check = parts["redis"]["healthcheck"]["test"][1].replace("redis-cli", f"{client_program} -p {redis_port}")
    with subprocess.Popen(redis_command, cwd=tmp_path, stdout=subprocess.DEVNULL) as server:
        try:
            eventually(
                lambda: not subprocess.call(redis_check, shell=True, env=os.environ | parts["redis"]["environment"])
            )
            assert not is_healthy(worker, worker_check)
            with api, worker:
                assert is_healthy(api, api_check)
                assert is_healthy(worker, worker_check)
                api.client.headers["Authorization"] = f"Bearer {SECRET}"
                eventually(lambda: api.status("/v1/jobs/sample/result") == 200)
        finally:
            server.kill()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["image", "wheel", "git"])
def test_an_install_elsewhere_calibrates_and_prices(tmp_path, source):
    """`image` runs the Dockerfile's own pip commands, on only the files that .dockerignore lets in."""
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    pip = tmp_path / "venv" / "bin" / "pip"
    if source == "git":
        run(pip, "install", f"git+{ROOT.as_uri()}")
    elif source == "wheel":
        run(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        run(pip, "install", *tmp_path.glob("*.whl"))
    else:
        (context := tmp_path / "context").mkdir()
        for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
            if (ROOT / name).exists():
                (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, context / name)
        for arguments in re.findall(r"^RUN pip ([^\\\n]*)", DOCKERFILE.read_text(), re.MULTILINE):
            run(pip, *arguments.split(), cwd=context)
        shutil.rmtree(context)

    service = Stack(tmp_path / "elsewhere")
    for shadow in ("app.py", "workers.py"):
        (service.directory / shadow).write_text("raise SystemExit('the current directory shadows the package')")
    service.launch(["env", "-u", "PYTHONPATH", pip.with_name("tranchery"), "serve", "--samples"])
    try:
        service.wait_until_started()
        fitted = service.post("calibrations", {"market": bodies.SAMPLE, "model": {"type": "hazard_jump"}})
        assert fitted["fit"]["sse"] <= 56.33
        assert service.post("prices", bodies.pricing())["provenance"]["parameter_set_version"] == 2
        assert service.status("/docs") == service.status("/") == 200
    finally:
        service.kill()
