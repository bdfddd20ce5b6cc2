"""The manual says what the service does."""

import json
import re
import shlex
import shutil
import subprocess

import pytest

from app.service import requests
from app.settings import Settings, load_settings
from pricing_core.market import inputs, schedule
from pricing_core.run import MAX_PATHS
from tests.service.stack import ROOT, command, environment

API = (ROOT / "docs" / "api.md").read_text()
OPERATIONS = (ROOT / "docs" / "operations.md").read_text()


def examples(page):
    """Each shell block, with the JSON block that follows it if there is one."""
    return re.findall(r"```sh\n(.*?)```\n(?:\n```json\n(.*?)```)?", page, re.DOTALL)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_curl_examples(service):
    assert len(examples(API)) >= 7
    for script, shown in examples(API):
        words = [*shlex.split(script.replace("localhost:8000", service.url)), "--noproxy", "*", "-w", "\n%{http_code}"]
        body, _, status = subprocess.run(words, capture_output=True, text=True, check=True).stdout.rpartition("\n")
        if shown:
            assert json.loads(body) == json.loads(shown)
        else:
            assert status in ("200", "201"), body


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", '"upfront_pct":3.02'),
        ("docs/cli.md", "Value at risk"),
        ("docs/sheets.md", '"changed":'),
        ("docs/options.md", '"implied_volatility":0.45'),
        ("docs/default_times.md", '"paths":100'),
        ("docs/schedules.md", '"name":"evening"'),
        ("docs/dynamic_products.md", '"price_bp":91.3'),
        ("docs/models/hazard_jump.md", '"joint_with":["cdx-na-ig/7/2007-01-30"]'),
    ],
)
def test_the_shell_examples_of_other_pages(service, tmp_path, page, printed):
    script = "".join(script for script, _ in examples((ROOT / page).read_text()) if not script.startswith("make"))
    commands = f'tranchery() {{ {shlex.join(command())} "$@"; }}\ncurl() {{ command curl -sSf --noproxy "*" "$@"; }}\n'
    words = ["sh", "-ec", commands + script.replace("localhost:8000", service.url)]
    done = subprocess.run(words, cwd=tmp_path, env=environment(url=service.url), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert printed in done.stdout


def test_the_recipes_for_excel_and_pandas(service):
    page = (ROOT / "docs" / "recipes.md").read_text().replace("http://localhost:8000", service.url)
    upfront, cs01 = (float(service.client.get(url).text) for url in re.findall(r'WEBSERVICE\("(.*?)"\)', page))
    assert (upfront, cs01 > 0) == (pytest.approx(5.076), True)  # the sample's quote
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    assert len(names["cs01"]) == 4


def test_the_examples_of_keys_and_backups(service, tmp_path):
    script = "".join(script for script, _ in examples(OPERATIONS) if "docker" not in script)
    script = f'tranchery() {{ {shlex.join(command())} "$@"; }}\n{script}echo "$TRANCHERY_API_KEYS"'
    env = environment(data_dir=service.settings["data_dir"])
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    added, keys = done.stdout.splitlines()
    assert int(re.search(r"markets: (\d+)", added)[1]) >= 26
    assert [key.access for key in load_settings(api_keys=keys).api_keys] == ["write", "read"]


def test_every_route_is_described(client):
    pages = "".join(path.read_text() for path in ROOT.glob("docs/*.md"))
    assert [path for path in client.get("/openapi.json").json()["paths"] if path not in pages] == []


def test_every_setting_and_limit_is_stated_with_its_value():
    rows = [line.replace(",", "") for line in (API + OPERATIONS).splitlines() if line.startswith("|")]
    for name, field in Settings.model_fields.items():
        value = f"{field.default:.12g}" if isinstance(field.default, int | float) else ""
        assert any(f"`{name.upper()}`" in row and value in row for row in rows), name
    fixed = {
        "Listed names": inputs.MAX_NAMES,
        "Equal names": inputs.MAX_POOL_SIZE,
        "Tranche quotes": inputs.MAX_QUOTES,
        "Trades": requests.MAX_TRADES,
        "Scenarios": requests.MAX_SCENARIOS,
        "Horizons": requests.MAX_HORIZONS,
        "Maturity": schedule.MAX_MATURITY_YEARS,
        "Paths": MAX_PATHS,
    }
    assert [what for what, limit in fixed.items() if not re.search(rf"\| {what} \| {limit:,},? ", API)] == []
