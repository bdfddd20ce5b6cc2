"""`tranchery export` and `tranchery import`."""

import json

import pytest

from app.errors import Conflict, MalformedRequest
from app.settings import Settings
from app.store import Store, dump
from tests.service import bodies
from tests.service.redis_server import RedisServer
from tests.service.stack import tranchery
from tests.support.cases import DATA, price_request

FORMAT_1 = DATA / "dump-format-1.jsonl"


def records(text):
    return sorted(text.splitlines()[1:-1])


def test_a_dump_moves_the_whole_store(service, tmp_path):
    service.post("calibrations", bodies.quick_calibration(bodies.own_market(), make_current=False))
    file, elsewhere = tmp_path / "dump", tmp_path / ("a directory with a name too long for a socket " * 3)
    assert tranchery("export", file, "--data-dir", service.settings["data_dir"]).returncode == 0
    assert tranchery("import", file, "--data-dir", elsewhere).returncode == 0
    assert records(tranchery("export", "--data-dir", elsewhere).stdout) == records(file.read_text())
    counts = json.loads(file.read_text().splitlines()[-1])["end"]
    assert counts["parameter_set"] == service.client.get("/v1/parameter-sets").json()["total"]
    assert counts["market"] >= 27


def test_the_committed_dump_of_format_1_opens_and_prices(service):
    done = tranchery("import", FORMAT_1, "--data-dir", service.settings["data_dir"])
    assert "parameter sets: 2, markets: 2" in done.stdout, done.stderr
    key = {"index": "format-1", "series": 6, "date": "2007-01-30"}
    stored = service.client.get(f"/v1/parameter-sets/{bodies.path_of(key)}/hazard_jump").json()
    market = service.client.get(f"/v1/markets/{bodies.path_of(key)}").json()
    assert (stored["version"], market["version"]) == (1, 2)
    answer = service.post("prices", bodies.pricing(key | {"version": 1}))
    assert answer["results"] == price_request(bodies.pricing(bodies.sample_market(), parameters=stored["parameters"]))
    assert answer["provenance"]["stale"] is False


def test_an_import_is_all_or_nothing(tmp_path):
    lines = FORMAT_1.read_bytes().splitlines()
    with RedisServer(tmp_path) as server:
        store = Store(Settings(redis_url=server.url, redis_timeout_seconds=60))
        edited = [line.replace(b'"rate":0.05', b'"rate":0.06') for line in lines]
        for damaged in (lines[:-1], lines[:2] + lines[3:], [*lines[:-2], lines[-2][:99]], edited, lines[:1]):
            with pytest.raises(MalformedRequest):
                dump.restore(store, damaged)
        with pytest.raises(Conflict, match="format 3"):
            dump.restore(store, [b'{"tranchery_dump":3}', *lines[1:]])
        assert server.client.dbsize() == 0

        store.markets.put(bodies.sample_market(index="format-1", source="another history"), author="test")
        before = list(dump.dump_lines(store))[1:]
        with pytest.raises(Conflict, match="another version 1"):
            dump.restore(store, lines)
        assert list(dump.dump_lines(store))[1:] == before

        server.client.flushall()
        assert sum(dump.restore(store, lines).added.values()) == 4
        assert sum(dump.restore(store, lines).added.values()) == 0
