"""The rules of the job record and the cache, on a real Valkey with no workers."""

import time

import pytest
from redis import OutOfMemoryError

from app.errors import Busy, Conflict, StartupError
from app.service.broker import messages_key
from app.service.context import Context
from app.service.jobs import cancel_job, enqueue, sweep
from app.service.problems import problem_for
from app.settings import Settings
from app.store.connection import PREFIX
from app.store.keys import KeyFilter, MarketKey
from tests.service.bodies import sample_market
from tests.service.stack import eventually


@pytest.fixture
def context_with(server):
    server.client.flushall()
    yield lambda **settings: Context(Settings(redis_url=server.url, redis_timeout_seconds=60, **settings))
    server.client.config_set("maxmemory", 0, "maxmemory-policy", "noeviction")


def queue(context, identity="one"):
    return enqueue(context, kind="prices", identity=identity, lane="short", task=b"{}", author="test")


def lapse(context, job_id):
    """Let a lease run out while the reaper is on its rounds."""
    sweep(context)
    context.store.database.redis.zadd(PREFIX + "jobs:leases", {job_id: 0})
    sweep(context)


def test_only_the_latest_attempt_can_commit(context_with):
    context = context_with(lease_seconds=600)
    jobs, job_id = context.store.jobs, queue(context)
    first = jobs.claim(job_id, "first")
    assert jobs.claim(job_id, "other") is None
    assert jobs.claim(job_id, "first") == first
    lapse(context, job_id)
    second = jobs.claim(job_id, "second")
    assert (jobs.renew(first, 0.5), jobs.succeed(first, b'{"by":1}')) == (False, False)
    assert (jobs.succeed(second, b'{"by":2}'), jobs.succeed(second, b'{"by":3}')) == (True, False)
    assert (jobs.get(job_id)["result"], jobs.get(job_id)["attempts"]) == ({"by": 2}, 2)


def test_a_cancelled_job_cannot_commit_and_frees_its_identity(context_with):
    context = context_with()
    job_id = queue(context)
    claim = context.store.jobs.claim(job_id, "holder")
    assert queue(context) == job_id
    cancel_job(context, job_id)
    assert not context.store.jobs.succeed(claim, b"{}")
    assert queue(context) != job_id


def test_an_outage_costs_a_running_job_no_attempt(context_with, server):
    context = context_with(lease_seconds=600)
    claim = context.store.jobs.claim(queue(context), "holder")
    server.client.zadd(PREFIX + "jobs:leases", {claim.job_id: 0})
    server.client.set(PREFIX + "jobs:last-sweep", time.time() - 700)
    sweep(context)
    sweep(context)
    assert context.store.jobs.succeed(claim, b"{}")


def test_a_lost_message_is_sent_again_and_a_waiting_one_is_not(context_with, server):
    context, messages = context_with(lease_seconds=0.01), messages_key("short")
    lost = queue(context, "lost")
    queue(context, "waiting")
    server.client.rpop(messages)
    eventually(lambda: sweep(context) or server.client.llen(messages) == 2)
    assert lost.encode() in server.client.lindex(messages, 0)
    time.sleep(0.02)
    sweep(context)
    assert server.client.llen(messages) == 2


def test_the_queue_has_a_depth_and_ended_jobs_are_forgotten(context_with):
    context = context_with(max_queued_jobs=2, keep_jobs=1)
    ids = [queue(context, "one"), queue(context, "two")]
    with pytest.raises(Busy) as refusal:
        queue(context, "three")
    assert problem_for(refusal.value)["status"] == 429
    for job_id in ids:
        cancel_job(context, job_id)
    sweep(context)
    assert context.store.jobs.find() == ids[1:]
    assert context.store.jobs.get(ids[0]) is None


def test_scripts_touch_only_the_keys_that_they_declare(context_with, server):
    context = context_with(lease_seconds=600, keep_jobs=1, cache_mb=1)
    jobs, declared, touched = context.store.jobs, [], set()
    with server.client.monitor() as monitor:
        job_id = queue(context)
        queue(context)
        jobs.renew(jobs.claim(job_id, "first"), 0.5)
        lapse(context, job_id)
        jobs.succeed(jobs.claim(job_id, "second"), b"{}")
        cancel_job(context, queue(context, "two"))
        sweep(context)
        for number in range(6):
            context.store.cache.put(str(number), b"x" * 200_000)
        server.client.echo("end")
        while (seen := monitor.next_command())["command"] != "ECHO end":
            name, *words = seen["command"][:2000].split()
            if seen["client_type"] != "lua":
                declared = words[2 : 2 + int(words[1])] if name.startswith("EVAL") else []
            elif words:
                assert words[0] in declared, seen["command"][:200]
                touched.add((name, words[0].split(":")[1]))
    assert {("DEL", "job"), ("DEL", "cache"), ("LLEN", "celery")} <= touched


def test_the_cache_keeps_to_its_budget(context_with):
    cache = context_with(cache_mb=1).store.cache
    for number in range(30):
        cache.put(str(number), bytes(100_000))
    assert [number for number in range(30) if cache.get(str(number))] == list(range(20, 30))


def test_a_full_redis_drops_the_cache_and_then_refuses_without_losing_anything(context_with, server):
    context = context_with()
    store, claim = context.store, context.store.jobs.claim(queue(context), "holder")
    server.client.config_set("maxmemory", server.client.info("memory")["used_memory"] + 3_000_000)
    for number in range(200):
        store.cache.put(str(number), bytes(30_000))
    assert store.cache.get("0")
    assert not store.cache.get("199")

    stored = []

    def fill():
        for series in range(2000):
            store.markets.put(sample_market(series=series, source="x" * 20_000), author="test")
            stored.append(series)

    with pytest.raises(OutOfMemoryError) as refusal:
        fill()
    assert problem_for(refusal.value)["status"] == 507
    assert len(stored) > 30
    assert not store.cache.get("0")
    assert [key.series for key in store.markets.find(KeyFilter())] == stored
    server.client.config_set("maxmemory", 1_000_000)
    assert store.jobs.renew(claim, 0.5)
    assert store.jobs.succeed(claim, b"{}")


def test_a_redis_that_would_evict_stored_data_is_refused(context_with, server):
    server.client.config_set("maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")
    with pytest.raises(StartupError, match="noeviction"):
        context_with().store.require_no_eviction()


def test_a_record_of_a_later_format_is_not_misread(context_with, server):
    server.client.rpush(PREFIX + "market:a/1/2020-01-01", b'{"format":2}')
    with pytest.raises(Conflict, match="format 2"):
        context_with().store.markets.get(MarketKey("a", 1, "2020-01-01"))
