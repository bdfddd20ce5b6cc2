"""The client commands against the running service."""

import csv
import io
import json

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.sheets.templates import template
from pricing_core.sheets.options import ImportOptions
from tests.service.stack import free_port, tranchery

SAMPLE = "itraxx-europe/6/2007-01-30"


@pytest.fixture
def run(service):
    def invoke(*words):
        environment = {"TRANCHERY_URL": service.url, "TRANCHERY_API_KEY": None}
        return CliRunner().invoke(cli, list(map(str, words)), env=environment, catch_exceptions=False)

    return invoke


def test_from_a_file_to_a_price_and_its_risk(run, service, tmp_path):
    (file := tmp_path / "quotes.csv").write_bytes(template("quotes.csv")[0])
    assert "not stored" in run("import", file, "--index", "shell", "--preview").stdout
    assert run("calibrate", "shell/1", "gaussian_copula").exit_code == 1
    done = tranchery("import", file, "--index", "shell", "--url", service.url)
    assert (done.returncode, done.stderr) == (0, "")
    assert "shell/1/2026-01-15: 6 quotes, 125 names; stored as version 1" in done.stdout

    fitted = json.loads(run("calibrate", "shell/1", "gaussian_copula", "--json").stdout)
    equity = next(quote for quote in fitted["fit"]["quotes"] if quote.get("attach_pct") == 0)
    trade = ("shell/1", "0-3", "-m", "gaussian_copula", "--running-bp", 100, "--notional", 1e7)
    priced = json.loads(run("price", *trade, "--json").stdout)["results"][0]
    assert priced["upfront_pct"] == pytest.approx(equity["model"], abs=1e-6)
    assert f"{priced['pv']:,.0f}" in run("price", *trade).stdout
    bought, sold = (
        next(csv.DictReader(io.StringIO(run("risk", *trade, *side, "--csv").stdout))) for side in ((), ("--sell",))
    )
    assert float(bought["cs01"]) == -float(sold["cs01"]) > 0
    assert f"{float(bought['cs01']):,.2f}" in run("risk", *trade).stdout

    run("import", file, "--index", "shell", "--rate", 0.03)
    assert "the market has changed" in run("price", *trade).stderr


def test_exit_codes(run, tmp_path):
    (file := tmp_path / "run.csv").write_text("Date,Tenor,Spread\n01/02/2007,5Y,23")
    refused = run("import", file)
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "--date-order: run.csv, cell A2" in refused.stderr
    assert json.loads(run("import", file, "--json").stdout)["cell"] == "A2"
    assert run("import", file, "--date-order", "day_first", "--preview").exit_code == 1
    assert run("price", SAMPLE, "three-six").exit_code == 2
    assert run("price", SAMPLE, "3-6", "--url", f"127.0.0.1:{free_port()}").exit_code == 3
    assert run("calibrate", SAMPLE, "gaussian_copula", "--name", "late", "--timeout", 0).exit_code == 3
    poor = run("calibrate", SAMPLE, "gaussian_copula", "--name", "poor", "--max-sse", 1)
    assert poor.exit_code == 4
    assert "(not current)" in poor.stdout


def test_a_trade_id_is_printed_as_plain_text(run, tmp_path):
    (file := tmp_path / "book.json").write_text(
        json.dumps([{"id": "[red]a\x1b[2J", "type": "index", "maturity": "5Y"}])
    )
    assert "[red]a?[2J" in run("price", SAMPLE, "--trades", file, "-m", "hazard_jump").stdout


def test_every_import_option_has_a_flag():
    command = next(command for command in cli.registered_commands if command.name == "import")
    assert ImportOptions.model_fields.keys() <= command.callback.__annotations__.keys()
