"""The dump and the data directory that the release wrote open whole."""

import json
import math

import pytest

from app.service.markets import document_of
from app.store.records import digest
from pricing_core import Market
from tests.release import frozen
from tests.service.bodies import path_of
from tests.service.stack import Stack, eventually, tranchery

PRICES = json.loads(frozen.read("prices.json"))


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    directory = tmp_path_factory.mktemp("upgraded")
    frozen.unpack_data(directory / "data")
    with Stack(directory, short_processes=1, long_processes=1) as service:
        yield service


def assert_holds_the_release(client):
    for record in frozen.dumped("market"):
        stamps = {name: record[name] for name in ("version", "created_at", "created_by")}
        found = client.get(f"/v1/markets/{path_of(record['market'])}", params={"version": record["version"]})
        assert found.json() == record["market"] | stamps
    for record in frozen.dumped("parameter_set"):
        if record["name"] != "nightly":  # The run that was waiting makes another version current.
            url = f"/v1/parameter-sets/{path_of(record)}/{record['name']}"
            assert client.get(url, params={"version": record["version"]}).json().items() >= record.items()
    (schedule,) = frozen.dumped("schedule")
    assert client.get("/v1/schedules/nightly").json().items() >= schedule["schedule"].items()


def test_the_data_directory_opens_whole(upgraded):
    assert_holds_the_release(upgraded.client)


def test_the_dump_opens_whole(service, tmp_path):
    (file := tmp_path / "dump").write_bytes(frozen.read("dump.jsonl.gz"))
    done = tranchery("import", file, data_dir=service.settings["data_dir"])
    assert "parameter sets: 12, markets: 3" in done.stdout, done.stderr
    assert_holds_the_release(service.client)


def test_a_stored_market_keeps_its_form_and_digest():
    for record in frozen.dumped("market"):
        assert digest(document_of(Market.model_validate(record["market"]))) == record["digest"]


@pytest.mark.parametrize("model", PRICES)
def test_each_stored_set_prices_as_it_did(upgraded, model):
    """Within 0.01 bp, or within four standard errors where other paths may be drawn."""
    before, answer = PRICES[model]["result"], upgraded.post("prices", PRICES[model]["request"])
    (now,) = answer["results"]
    errors = [result.get("standard_error", {}).get("par_spread_bp", 0) for result in (before, now)]
    assert now["par_spread_bp"] == pytest.approx(before["par_spread_bp"], abs=0.01 + 4 * math.hypot(*errors))
    assert answer["provenance"]["stale"] is False


def test_the_jobs_and_the_run_that_were_waiting_are_done(upgraded):
    def statuses(route):
        return {item["status"] for item in upgraded.client.get(route).json()["items"]}

    eventually(lambda: not {"queued", "running"} & (statuses("/v1/schedules/nightly/runs") | statuses("/v1/jobs")))
    assert statuses("/v1/jobs") == {"succeeded"}
    runs = upgraded.client.get("/v1/schedules/nightly/runs").json()["items"]
    assert [[(fit["status"], fit["version"]) for fit in run["fits"]] for run in runs] == [
        [("succeeded", 2)],
        [("succeeded", 1)],
    ]
    assert upgraded.client.get("/v1/parameter-sets/released/6/latest/waiting").json()["current"]
