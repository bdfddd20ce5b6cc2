"""Clients that are generated from the committed spec compile, and run the main job through a 202."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
SPEC = ROOT / "openapi" / "openapi.json"
NODE, PYTHON = HERE / "node_modules", ROOT / ".venv-clients" / "bin"


def run(folder, *words):
    env = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run(list(map(str, words)), cwd=folder, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def check(printed):
    outcome = json.loads(printed)
    assert outcome["status"] == 202
    assert outcome["upfront_pct"] == pytest.approx(5.08, abs=1e-6)  # the quote, which base correlation reprices
    assert 2 < outcome["delta"] < 6


@pytest.mark.skipif(not NODE.exists(), reason="the generators are not installed: run `make clients`")
def test_typescript(service, tmp_path):
    for name in ("main_job.ts", "package.json"):
        shutil.copy(HERE / name, tmp_path)
    (tmp_path / "node_modules").symlink_to(NODE)
    run(tmp_path, NODE / ".bin" / "openapi-typescript", SPEC, "--output", "schema.ts")
    options = "--strict --skipLibCheck --target es2022 --module nodenext"
    run(tmp_path, NODE / ".bin" / "tsc", *options.split(), "main_job.ts")
    check(run(tmp_path, "node", "main_job.js", service.url))


@pytest.mark.skipif(not PYTHON.exists(), reason="the generators are not installed: run `make clients`")
def test_python(service, tmp_path):
    (tmp_path / "config.yaml").write_text("post_hooks: []\n")
    options = "--meta none --config config.yaml --output-path tranchery_client"
    run(tmp_path, PYTHON / "openapi-python-client", "generate", "--path", SPEC, *options.split())
    check(run(tmp_path, PYTHON / "python", HERE / "main_job.py", service.url))
