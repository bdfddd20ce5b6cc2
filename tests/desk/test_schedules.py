"""Schedules, with real schedulers, workers and Valkey."""

import datetime as dt
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.service.broker import messages_key
from app.service.context import Context
from app.service.markets import store_markets
from app.service.schedules import manage
from app.service.schedules.runs import advance_all, wake_schedules
from app.service.schedules.values import Schedule
from app.settings import Settings
from app.store.cron import next_firing
from pricing_core import Market
from tests.service.bodies import sample_market
from tests.service.redis_server import RedisServer
from tests.service.stack import PATIENT, eventually, tranchery
from workers.tasks import run_job

MODEL = "gaussian_copula"
DAYS = ("2007-01-29", "2007-01-30", "2007-01-31")


def put_market(client, index, date, upfront=10.25):
    equity = {"maturity": "5Y", "attach_pct": 0, "detach_pct": 3, "upfront_pct": upfront, "running_bp": 500}
    body = {
        "discount": {"rate": 0.05},
        "pool": {"size": 125, "recovery": 0.4},
        "index_quotes": [{"maturity": "5Y", "spread_bp": 23}],
        "tranche_quotes": [equity],
    }
    assert client.put(f"/v1/markets/{index}/1/{date}", json=body).is_success


def put_schedule(client, name, **fields):
    body = {"index": name, "series": 1, "models": [{"type": MODEL}], "enabled": False} | fields
    response = client.put(f"/v1/schedules/{name}", json=body)
    assert response.is_success, response.text
    return response.json()


def runs(client, name, **query):
    return client.get(f"/v1/schedules/{name}/runs", params={"limit": 1000, **query}).json()["items"]


def ended_runs(client, name):
    return [run for run in runs(client, name) if run["status"] != "running"]


def run_now(client, name, **body):
    location = client.post(f"/v1/schedules/{name}/runs", json=body).headers["Location"]
    return eventually(lambda: next((r for r in client.get(location).json()["items"] if "ended_at" in r), None))


def sets(client, index, **query):
    return client.get("/v1/parameter-sets", params={"index": index, **query}).json()["items"]


def test_it_fires_once_with_two_schedulers_and_goes_on_after_a_restart(start_service):
    small = {"short_processes": 1, "long_processes": 1}
    first = start_service("serve", **small)
    second = start_service("worker", data_dir=first.settings["data_dir"], **small)
    put_market(first.client, "twice", DAYS[0])
    put_market(first.client, "twice", DAYS[1])
    put_schedule(first.client, "twice", cron="*/3 * * * * *", enabled=True)
    eventually(lambda: len(ended_runs(first.client, "twice")) >= 3)
    assert all(stack.child("scheduler").is_running() for stack in (first, second))

    # Each can do it alone, so the single firings above were not for want of a rival.
    first.child("scheduler").suspend()
    count = len(runs(first.client, "twice"))
    eventually(lambda: len(runs(first.client, "twice")) >= count + 2)
    second.kill()
    first.kill()
    killed_at = dt.datetime.now(dt.UTC)
    first.start()
    put_market(first.client, "twice", DAYS[2])
    eventually(lambda: len(sets(first.client, "twice")) == 2)
    eventually(lambda: [run["status"] for run in runs(first.client, "twice")].count("succeeded") == 2)

    history = runs(first.client, "twice")
    times = [dt.datetime.fromisoformat(run["scheduled_for"]) for run in history]
    assert len(set(times)) == len(times)
    assert all(moment.second % 3 == 0 for moment in times)
    assert min(times) < killed_at < max(times)
    assert [(found["date"], found["version"]) for found in sets(first.client, "twice")] == [(DAYS[1], 1), (DAYS[2], 1)]
    assert first.client.get("/v1/jobs", params={"kind": "calibrations"}).json()["total"] == 2
    assert {run["status"] for run in history} - {"running"} == {"succeeded", "skipped"}


def test_of_many_callers_at_one_instant_one_opens_the_run_and_one_job_is_made(service):
    context = Context(Settings(data_dir=service.settings["data_dir"], **PATIENT))
    put_market(service.client, "race", DAYS[0])
    due = put_schedule(service.client, "race", cron="0 0 1 1 *", enabled=True)["next_run_at"]
    years_later = dt.datetime.fromisoformat(due).timestamp() + 3 * 366 * 86_400
    with ThreadPoolExecutor(8) as pool:
        opened = list(pool.map(lambda _: context.store.schedules.fire("race", years_later), range(8)))
        list(pool.map(advance_all, [context] * 8))
    assert [run.document()["scheduled_for"] for run in opened if run] == [due]
    (run,) = eventually(lambda: ended_runs(service.client, "race"))
    assert run["status"] == "succeeded"
    assert [found["job_id"] for found in sets(service.client, "race")] == [run["fits"][0]["job_id"]]


def test_a_backfill_starts_each_day_from_the_last_and_skips_what_has_not_changed(client):
    for day in DAYS:
        put_market(client, "backfill", day)
    put_schedule(client, "backfill")
    fits = run_now(client, "backfill", date_from=DAYS[0], date_to=DAYS[2])["fits"]
    assert [(fit["status"], fit.get("started_from")) for fit in fits] == [
        ("succeeded", day) for day in (None, *DAYS[:2])
    ]

    put_market(client, "backfill", DAYS[1], upfront=11)
    fits = run_now(client, "backfill", date_from=DAYS[0])["fits"]
    assert [(fit["status"], fit["version"]) for fit in fits] == [("skipped", 1), ("succeeded", 2), ("skipped", 1)]
    assert [(fit["date"], fit["version"]) for fit in run_now(client, "backfill", force=True)["fits"]] == [(DAYS[2], 2)]
    assert client.post("/v1/schedules/backfill/runs", json={"date_from": "2020-01-01"}).status_code == 404


def test_storing_a_market_triggers_it_and_a_poor_fit_does_not_replace_the_current_set(client):
    put_schedule(client, "limit", on_market=True, enabled=True, threshold={"sse": 0.01})
    put_market(client, "limit", DAYS[0])
    eventually(lambda: ended_runs(client, "limit"))
    put_market(client, "limit", DAYS[0], upfront=60)  # More than the pool's whole expected loss could pay for.
    eventually(lambda: len(ended_runs(client, "limit")) == 2)
    assert [(run["trigger"], run["status"]) for run in runs(client, "limit")] == [
        ("market", "rejected"),
        ("market", "succeeded"),
    ]
    assert [(found["version"], found["current"]) for found in sets(client, "limit")] == [(1, True), (2, False)]
    assert client.get("/v1/schedules/limit").json()["last_failure"]["status"] == "rejected"


def test_failures_can_be_read_and_one_model_does_not_stop_another(client):
    put_schedule(client, "faults", cron="* * * * * *", enabled=True)
    failure = eventually(lambda: client.get("/v1/schedules/faults").json().get("last_failure"))
    assert "No market is stored" in failure["error"]["detail"]
    assert client.delete("/v1/schedules/faults").status_code == 204
    assert client.get("/v1/schedules/faults/runs").status_code == 404

    put_market(client, "faults", DAYS[0])
    unfit = {"type": MODEL, "name": "unfit", "simulation": {"target_standard_error": {"par_spread_bp": 1}}}
    put_schedule(client, "faults", models=[unfit, {"type": MODEL}])
    run = run_now(client, "faults")
    assert [fit["status"] for fit in run["fits"]] == ["failed", "succeeded"]
    assert runs(client, "faults", status="failed") == [run]


def test_it_values_a_book_and_explains_its_pnl_after_its_fits(service, client):
    trade = {"id": "a", "index": "valued", "series": 1, "type": "tranche", "attach_pct": 0, "detach_pct": 3}
    trade |= {"maturity": "2011-12-20", "running_bp": 500, "notional": 1e7}
    put_market(client, "valued", DAYS[0])
    client.put("/v1/books/valued", json={"trades": [trade]}).raise_for_status()
    put_schedule(client, "valued", books=[{"name": "valued", "model": {"type": MODEL}, "measures": ["cs01"]}])
    assert [report["status"] for report in run_now(client, "valued")["reports"]] == ["succeeded", "skipped"]

    put_market(client, "valued", DAYS[1], upfront=11.25)
    valuation, pnl = run_now(client, "valued")["reports"]
    answer = client.get(f"/v1/jobs/{valuation['job_id']}/result").json()
    assert answer["provenance"]["markets"][0]["parameter_set"] == MODEL
    assert valuation["totals"][0].items() >= {name: answer["totals"][0][name] for name in ("pv", "cs01")}.items()
    assert (pnl["date_from"], pnl["date"]) == DAYS[:2]
    # The quoted upfront has risen by one point, and the premium of a day is 1,389.
    assert abs(pnl["totals"][0]["total"]) == pytest.approx(100_000, abs=1_500)

    client.delete("/v1/books/valued")
    run = run_now(client, "valued")
    assert (run["status"], "withdrawn" in run["error"]["detail"]) == ("failed", True)


def test_a_withdrawn_market_is_not_fitted(client):
    for day in DAYS:
        put_market(client, "withdrawn", day)
    client.delete(f"/v1/markets/withdrawn/1/{DAYS[2]}")
    put_schedule(client, "withdrawn")
    assert [fit["date"] for fit in run_now(client, "withdrawn")["fits"]] == [DAYS[1]]
    assert [fit["date"] for fit in run_now(client, "withdrawn", date_from=DAYS[0])["fits"]] == list(DAYS[:2])


def test_many_new_markets_put_few_jobs_in_the_queue_and_each_job_brings_on_the_next(tmp_path):
    """With no scheduler and no workers, so that only this test's calls move anything."""
    with RedisServer(tmp_path) as server:
        context = Context(Settings(redis_url=server.url, **PATIENT))
        schedule = Schedule(index="many", series=6, models=[{"type": MODEL}], on_market=True)
        manage.put_schedule(context, "many", schedule, author="test")
        market = sample_market(index="many", tranche_quotes=sample_market()["tranche_quotes"][:1])
        markets = [Market(**market | {"date": dt.date(2007, 1, 1) + dt.timedelta(day)}) for day in range(60)]
        store_markets(context, markets[:30], author="test")
        assert len(context.store.runs.open_runs()) == 1
        for market in markets[30:]:
            store_markets(context, [market], author="test")
        advance_all(context)
        dates = [json.loads(context.store.jobs.task(job)[1])["provenance"]["date"] for job in context.store.jobs.find()]
        assert sorted(dates) == ["2007-01-01", "2007-02-27", "2007-02-28", "2007-03-01"]

        run_job(context, context.store.jobs.find()[-1])
        assert (len(context.store.jobs.find()), context.store.jobs.queued("long")) == (5, 4)
        for _ in range(3):
            wake_schedules(context)
        assert server.client.llen(messages_key("short")) == 1


def test_a_backfill_can_be_cancelled(client):
    for day in range(1, 21):
        put_market(client, "stopped", f"2007-01-{day:02}")
    put_schedule(client, "stopped")
    client.post("/v1/schedules/stopped/runs", json={"date_to": "2007-12-31"})
    assert client.post("/v1/schedules/stopped/cancel").json()["last_run"]["status"] == "cancelled"
    assert runs(client, "stopped")[0]["fits"][-1]["status"] == "cancelled"


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"cron": "61 * * * *"}, "/cron"),
        ({"cron": "0 0 30 2 *"}, "/cron"),
        ({"cron": None}, ""),
        ({"timezone": "Europe/Londn"}, "/timezone"),
        ({"books": [{"name": "not/a/name"}]}, "/books/0/name"),
        ({"models": []}, "/models"),
        ({"models": [{"type": "gausian_copula"}]}, "/models/0/type"),
        ({"models": [{"type": MODEL}] * 2}, "/models/1/name"),
        ({"models": [{"type": MODEL, "parameters": {"correlation": 2}}]}, "/models/0/parameters/correlation"),
    ],
)
def test_a_bad_schedule_is_refused_at_its_field(client, change, pointer):
    body = {"cron": "@daily", "index": "x", "series": 1, "models": [{"type": MODEL}]} | change
    response = client.put("/v1/schedules/bad", json=body)
    assert (response.status_code, response.json()["errors"][0]["pointer"]) == (422, pointer)
    assert client.get("/v1/schedules/bad").status_code == 404


def test_a_schedule_can_be_sent_back_and_travels_in_a_dump(service, tmp_path):
    stored = put_schedule(service.client, "dumped", cron="30 18 * * 1-5", timezone="Asia/Tokyo", enabled=True)
    assert stored["next_run_at"].endswith("T09:30:00.000Z")
    assert service.client.put("/v1/schedules/dumped", json=stored).json() == stored
    assert tranchery("export", tmp_path / "dump", data_dir=service.settings["data_dir"], **PATIENT).returncode == 0
    service.client.delete("/v1/schedules/dumped")
    done = tranchery("import", tmp_path / "dump", data_dir=service.settings["data_dir"], **PATIENT)
    assert "schedules: 1" in done.stdout, done.stderr
    assert service.client.get("/v1/schedules/dumped").json() == stored


def firings(cron, start, count):
    moment, found = dt.datetime.fromisoformat(start).timestamp(), []
    for _ in range(count):
        moment = next_firing(cron, "Europe/London", moment + 0.5)
        found.append(time.strftime("%d %H:%M:%S", time.gmtime(moment)))
    return found


@pytest.mark.parametrize(("cron", "second"), [("30 1 * * *", "00"), ("0 30 1 * * *", "00"), ("15 30 1 * * *", "15")])
def test_a_daily_time_fires_once_a_day_when_the_clocks_change(cron, second):
    """In London 01:30 does not exist on 29 March 2026, and comes twice on 25 October. The times are in UTC."""
    assert firings(cron, "2026-03-28T12:00Z", 2) == [f"29 01:00:{second}", f"30 00:30:{second}"]
    assert firings(cron, "2026-10-24T12:00Z", 2) == [f"25 00:30:{second}", f"26 01:30:{second}"]
    assert firings(cron, "2026-10-25T01:10Z", 1) == [f"26 01:30:{second}"]


def test_a_line_with_no_fixed_time_keeps_its_pace_when_the_clocks_change():
    assert firings("*/30 * * * * *", "2026-10-25T00:59:10Z", 3) == ["25 00:59:30", "25 01:00:00", "25 01:00:30"]
    assert firings("10,40 30 1 * * *", "2026-03-29T00:00Z", 3) == ["29 01:00:10", "29 01:00:40", "30 00:30:10"]
