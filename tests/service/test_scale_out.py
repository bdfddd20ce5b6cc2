"""Several APIs and workers on one external Redis, with a password and TLS."""

import contextlib
import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from pricing_core import Market, value_at_risk
from tests.service import bodies
from tests.service.redis_server import RedisServer
from tests.service.stack import Stack, eventually, tranchery
from tests.support.cases import price_request

PASSWORD = "p@ss/word: #1"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two APIs and two workers."""
    directory = tmp_path_factory.mktemp("cluster")
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(RedisServer(directory, password=PASSWORD, tls=True))
        settings = {"redis_url": server.url, "long_processes": 1, "short_processes": 1, "threads": 1}
        settings |= {"short_job_seconds": 0.3, "fan_out_seconds": 0.3}
        parts = [
            Stack(directory / str(k), role, **settings) for k, role in enumerate(("api", "api", "worker", "worker"))
        ]
        for part in parts[:2]:
            stack.callback(part.launch().kill)
        for part in parts[:2]:
            assert part.wait_until_started().status("/readyz") == 503
        for part in parts[2:]:
            stack.callback(part.launch().kill)
        for part in parts[2:]:
            part.wait_until_started()
        yield parts


def lines(cluster, message, job_id):
    return [line for worker in cluster[2:] for line in worker.log(message) if line["job_id"] == job_id]


def test_what_one_api_stores_the_other_serves(cluster):
    first, second = cluster[:2]
    assert first.status("/readyz") == 200
    market = bodies.own_market()
    request = bodies.pricing(bodies.key_of(market))
    first.post("calibrations", bodies.quick_calibration(market))
    answer = second.post("prices", request)
    assert first.post("prices", request) == second.post("prices", request) == answer | {"cached": True}

    def put(number):
        url = f"/v1/markets/{bodies.path_of(market)}"
        return cluster[number % 2].client.put(url, json=market | {"source": str(number)}).json()["version"]

    with ThreadPoolExecutor(8) as writers:
        assert sorted(writers.map(put, range(16))) == list(range(2, 18))
    assert second.post("prices", request)["provenance"]["market_version"] == 17


def test_a_simulation_fans_out_and_gives_the_same_bits(cluster):
    # A target for the error makes two simulations of one request, and the assistant must follow into the second.
    request = bodies.simulation(150_000)
    request["simulation"]["target_standard_error"] = {"par_spread_bp": 1e-6}
    job = cluster[0].job(cluster[0].submit("prices", request), wait=True)
    assert job["result"]["results"] == price_request(request)
    (shared,) = lines(cluster, "job was shared", job["id"])
    assert shared["chunks_received"] > 0


def test_value_at_risk_spreads_its_days_over_the_workers_with_the_same_bits(cluster):
    index, first = bodies.own_market()["index"], dt.date(2007, 1, 1)
    markets = []
    for day in range(40):
        market = bodies.sample_market(index=index, date=str(first + dt.timedelta(day)))
        market["tranche_quotes"] = market["tranche_quotes"][:3]
        market["tranche_quotes"][1]["spread_bp"] += day % 7
        cluster[0].client.put(f"/v1/markets/{bodies.path_of(market)}", json=market).raise_for_status()
        markets.append(Market.model_validate(market))
    trade = bodies.MEZZANINE | {"id": "a", "index": index, "series": 6, "maturity": "2011-12-20", "running_bp": 100}
    request = {"book": {"trades": [trade]}, "date": market["date"], "history_from": str(first)}
    job = cluster[0].job(cluster[0].submit("value-at-risk", request), wait=True)
    alone = value_at_risk(request["book"], markets, request["date"], first)
    assert job["result"]["totals"] == alone.model_dump(mode="json", exclude_none=True)["totals"]
    (shared,) = eventually(lambda: lines(cluster, "job was shared", job["id"]), 5)
    assert shared["chunks_received"] > 0


def test_the_death_of_an_assistant_costs_nothing(cluster):
    # Celery takes seconds to replace the process, so every test that needs an assistant comes before this one.
    request = bodies.simulation(150_000)
    job_id = cluster[0].submit("prices", request)
    psutil.Process(eventually(lambda: lines(cluster, "assisting", job_id), pause=0.01)[0]["pid"]).kill()
    job = cluster[1].job(job_id, wait=True)
    assert (job["attempts"], job["result"]["results"]) == (1, price_request(request))


def test_a_wrong_password_or_an_unknown_certificate_stops_the_start(cluster):
    url = cluster[0].settings["redis_url"]
    wrong = {url.replace("word", "-hunter2"): "password", url.partition("?")[0]: "certificate"}
    for wrong_url, words in wrong.items():
        done = tranchery("export", "--redis-url", wrong_url)
        assert (done.returncode, words in done.stderr, "hunter2" in done.stderr) == (1, True, False), done.stderr


def test_the_password_reaches_no_log(cluster):
    assert not any("ss/word" in (text := part.log_path.read_text()) or "ss%2Fword" in text for part in cluster)
