"""Withdrawing, restoring and choosing the current set, and desks' spellings of an index."""

import secrets

import pytest

from app.errors import Conflict, MalformedRequest
from app.service.calibrations import submit_calibration
from app.service.context import Context
from app.service.markets import store_markets
from app.service.requests import CalibrationRequest
from app.settings import Settings
from app.store import Store, dump
from app.store.keys import KeyFilter, MarketKey, SetKey
from pricing_core import Market
from tests.release import frozen
from tests.service.bodies import key_of, own_market, path_of, pricing, quick_calibration, sample_market
from tests.service.stack import PATIENT, tranchery
from workers.tasks import run_job

RELEASED = MarketKey("released", 6, "2007-01-30")


@pytest.fixture
def context(server):
    """A store with no workers, so that a test decides in which order jobs end."""
    server.client.flushall()
    yield Context(Settings(redis_url=server.url, **PATIENT))
    server.client.config_set("maxmemory", 0)


def listed(client, route, **query):
    return client.get(f"/v1/{route}", params=query).json()["items"]


def test_a_market_of_the_wrong_year_can_be_withdrawn_and_restored(service, client):
    right = own_market()
    wrong, latest = right | {"date": "2042-01-30"}, pricing(key_of(right) | {"date": "latest"})
    url, index = f"/v1/markets/{path_of(wrong)}", right["index"]
    for market in (right, wrong):
        service.post("calibrations", quick_calibration(market))
    assert service.post("prices", latest)["provenance"]["date"] == wrong["date"]

    assert [client.delete(url).status_code for _ in range(2)] == [204, 204]
    assert service.post("prices", latest)["provenance"]["date"] == right["date"]
    for route in ("markets", "parameter-sets"):
        assert [found["date"] for found in listed(client, route, index=index)] == [right["date"]]
        assert [found["date"] for found in listed(client, route, index=index, withdrawn=True)] == [wrong["date"]]
    for refusal in (client.get(url), client.post("/v1/prices", json=pricing(wrong))):
        assert (refusal.status_code, "withdrawn by local" in refusal.json()["detail"]) == (404, True)
    assert client.get(url, params={"version": 1}).json().items() >= wrong.items()
    assert client.post(f"/v1/parameter-sets/{path_of(wrong)}/hazard_jump/restore").status_code == 409

    history = client.post(f"{url}/restore").json()
    assert [(change["action"], change["by"]) for change in history["changes"]] == [
        ("withdrawn", "local"),
        ("restored", "local"),
    ]
    assert service.post("prices", latest)["provenance"]["date"] == wrong["date"]

    client.delete(url)
    assert client.put(url, json=wrong).json()["version"] == 1
    assert client.get(f"{url}/history").json().items() >= {"withdrawn": False, "version_in_use": 1}.items()
    assert client.delete(f"/v1/markets/{index}/6/2001-01-01").status_code == 404
    assert client.delete(f"/v1/markets/{index}/6/latest").status_code == 422


def test_any_version_of_a_set_can_be_made_current_and_the_set_withdrawn(service, client):
    market = own_market()
    path, request = f"{path_of(market)}/hazard_jump", pricing(key_of(market))

    def version_in_use():
        answer = client.post("/v1/prices", json=request, headers={"Prefer": "wait=240"}).json()
        return answer.get("provenance", {}).get("parameter_set_version")

    def command(*words):
        done = tranchery(*words, url=service.url)
        assert done.returncode == 0, done.stderr
        return done.stdout

    for _ in range(2):
        service.post("calibrations", quick_calibration(market))
    assert version_in_use() == 2
    assert "version 1 of 2 is in use" in command("make-current", path, 1)
    assert version_in_use() == 1
    refusal = client.post(f"/v1/parameter-sets/{path}/current", json={"version": 3})
    assert (refusal.status_code, refusal.json()["errors"][0]["pointer"]) == (404, "/version")

    assert "withdrawn by local" in command("withdraw", path)
    assert (version_in_use(), listed(client, "parameter-sets", index=market["index"])) == (None, [])
    assert market["index"] not in client.get("/metrics").text
    command("restore", path)
    assert version_in_use() == 1

    client.delete(f"/v1/parameter-sets/{path}")
    service.post("calibrations", quick_calibration(market, make_current=False))
    assert version_in_use() is None
    service.post("calibrations", quick_calibration(market))
    assert version_in_use() == 4


def ask(context, market, **fields):
    request = CalibrationRequest.model_validate(quick_calibration(market, **fields))
    return submit_calibration(context, request, author="test")


def end(context, job_id):
    run_job(context, job_id)
    return context.store.jobs.get(job_id)["result"]


def test_a_calibration_that_ends_late_does_not_replace_a_later_one(context):
    market = sample_market()
    key, mistyped = SetKey(MarketKey.of(market), "hazard_jump"), sample_market()
    mistyped["tranche_quotes"][1]["spread_bp"] = 420
    first, second = ask(context, mistyped), ask(context, market)
    assert end(context, second)["current"]
    assert end(context, first).items() >= {"current": False, "superseded": True, "version": 2}.items()
    assert context.store.parameter_sets.get(key)["job_id"] == second


def test_asking_again_for_a_running_calibration_makes_it_the_later_one(context):
    market = sample_market()
    first, second = ask(context, market), ask(context, market, objective="relative")
    assert ask(context, market) == first
    assert (end(context, second)["current"], end(context, first)["current"]) == (True, True)


@pytest.mark.parametrize("action", ["withdraw", "make_current"])
def test_a_calibration_under_way_does_not_overrule_an_operator(context, action):
    market, sets = sample_market(), context.store.parameter_sets
    key = SetKey(MarketKey.of(market), "hazard_jump")
    end(context, ask(context, market))
    under_way = ask(context, market)
    getattr(sets, action)(*([key] if action == "withdraw" else [key, 1]), author="operator")
    assert not end(context, under_way)["current"]
    assert sets.current_versions([key]) == [None if action == "withdraw" else 1]


def test_many_markets_are_stored_all_or_not_at_all(context, server):
    markets = [Market.model_validate(sample_market(series=k, source="x" * 2000)) for k in range(400)]
    server.client.config_set("maxmemory", server.client.info("memory")["used_memory"] + 500_000)
    with pytest.raises(Exception, match="maxmemory"):
        store_markets(context, markets, author="test")
    assert context.store.markets.find(KeyFilter()) == []
    server.client.config_set("maxmemory", 0)
    assert all(changed for _, changed in store_markets(context, markets, author="test"))
    again = [markets[0], markets[0].model_copy(update={"source": "corrected"}), markets[1]]
    outcomes = store_markets(context, again, author="test")
    assert [(record["version"], changed) for record, changed in outcomes] == [(1, False), (2, True), (1, False)]


def test_a_dump_carries_books_and_what_was_undone_and_by_whom(context, server):
    store, key = context.store, SetKey(RELEASED, "hazard_jump")
    dump.restore(store, frozen.read("dump.jsonl.gz").splitlines())
    earlier = list(dump.dump_lines(store))
    store.parameter_sets.make_current(key, 1, author="ann")
    store.parameter_sets.withdraw(SetKey(RELEASED, "contagion"), author="ann")
    store.markets.withdraw(MarketKey("CDX.NA.IG", 9, "2008-03-14"), author="bo")
    for name in ("kept", "deleted"):
        store.books.put(name, {"trades": [{"id": name}]}, author="cy")
    store.books.withdraw("deleted", author="cy")
    later = list(dump.dump_lines(store))

    assert not any(dump.restore(store, earlier).added.values())
    assert list(dump.dump_lines(store))[1:] == later[1:]
    for database, dumps in ((3, [later]), (4, [earlier, later])):
        other = Store(Settings(redis_url=f"{server.url[:-1]}{database}", **PATIENT))
        for lines in dumps:
            dump.restore(other, lines)
        assert list(dump.dump_lines(other))[1:] == later[1:]
        assert (other.parameter_sets.get(key)["version"], other.books.find()) == (1, ["kept"])
        assert other.markets.latest_key("CDX.NA.IG", 9) is None
        assert [change["by"] for change in other.parameter_sets.changes(key)] == ["ann"]

    store.books.withdraw("kept", author="ann")
    other.books.withdraw("kept", author="bo")
    with pytest.raises(Conflict, match="changes to kept"):
        dump.restore(other, list(dump.dump_lines(store)))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b'"correlation":0.', b'"correlation":0.9'),
        (b'"current":false', b'"current":true'),
        (b"30 18", b"30 19"),
        (b'"notional":1', b'"notional":2'),
        (b'"by":"ann"', b'"by":"bo"'),
        (b'"created_by":"local","digest"', b'"created_by":"ann","digest"'),
    ],
)
def test_a_dump_that_was_altered_anywhere_is_refused(context, server, before, after):
    dump.restore(context.store, frozen.read("dump.jsonl.gz").splitlines())
    context.store.books.put("desk", {"trades": [{"notional": 1}]}, author="ann")
    context.store.books.withdraw("desk", author="ann")
    text = b"\n".join(dump.dump_lines(context.store))
    server.client.flushall()
    with pytest.raises(MalformedRequest, match="does not match its digest"):
        dump.restore(context.store, text.replace(before, after, 1).splitlines())
    assert server.client.dbsize() == 0


def test_desks_spellings_reach_the_catalogues_key(service, client):
    series = 1000 + secrets.randbelow(8000)
    market = sample_market(index="iTraxx.Main", series=series)
    stored = client.put(f"/v1/markets/iTraxx Main/{series}/{market['date']}", json=market).json()
    assert stored["index"] == "itraxx-europe"
    assert service.post("calibrations", quick_calibration(market))["index"] == "itraxx-europe"
    for spelling in ("itraxx-europe", "ITRAXX-EUROPE", "iTraxx Main"):
        assert client.get(f"/v1/markets/{spelling}/{series}/latest").json()["version"] == 1
        assert client.get(f"/v1/parameter-sets/{spelling}/{series}/{market['date']}/hazard_jump").is_success
        for route in ("markets", "parameter-sets"):
            assert len(listed(client, route, index=spelling, series=series)) == 1
        for named in (key_of(market), market):
            assert service.post("prices", pricing(named | {"index": spelling}))["provenance"]["stale"] is False
    schedule = {"index": "iTraxx Main", "series": series, "models": [{"type": "hazard_jump"}], "enabled": False}
    assert client.put("/v1/schedules/spelt", json=schedule).json()["index"] == "itraxx-europe"


def test_a_series_stored_under_another_spelling_stays_there(service, client):
    market = sample_market(index="Xover", series=1000 + secrets.randbelow(8000))
    Store(Settings(data_dir=service.settings["data_dir"], **PATIENT)).markets.put(market, author="release")
    later = market | {"date": "2007-01-31"}
    assert client.put(f"/v1/markets/{path_of(later)}", json=later).json()["index"] == "Xover"
    assert client.get(f"/v1/markets/{path_of(market)}").json()["created_by"] == "release"
    assert client.get(f"/v1/markets/Xover/{market['series']}/latest").json()["date"] == later["date"]
    assert len(listed(client, "markets", index="Xover", series=market["series"])) == 2
