"""Failovers, with and without Sentinel, and other states of an external Redis. All on real servers."""

import asyncio
import contextlib
import socket
import socketserver
import subprocess
import threading

import pytest
import redis

from app.redis_address import RedisAddress
from app.service.broker import messages_key
from app.service.context import Context
from app.service.jobs import enqueue
from app.service.problems import problem_for
from app.settings import Settings
from app.store import Store
from app.store.connection import AWAY, NotReplicated
from tests.service import bodies
from tests.service.drill import FAILOVER_FAULTS, Drill
from tests.service.redis_server import RedisServer, installed_server
from tests.service.sentinels import PASSWORD, SENTINEL_PASSWORD, Sentinels
from tests.service.stack import eventually, free_port, tranchery

SMALL = {"short_processes": 1, "long_processes": 1}


class Endpoint(socketserver.ThreadingTCPServer):
    """One address for whichever server is the primary, as a hosted Redis has. Open connections stay where they are."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.target, self.url = port, f"redis://127.0.0.1:{self.server_address[1]}/2"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, request, _):
        def copy(source, sink):
            with contextlib.suppress(OSError):
                while data := source.recv(65536):
                    sink.sendall(data)
                sink.shutdown(socket.SHUT_WR)

        with socket.create_connection(("127.0.0.1", self.target)) as server:
            threading.Thread(target=copy, args=(server, request), daemon=True).start()
            copy(request, server)


def calibrates(service):
    """A write through the API, a message to a worker, and the worker's commit."""
    request = bodies.quick_calibration(bodies.own_market())

    def answered():
        response = service.client.post("/v1/calibrations", json=request, headers={"Prefer": "wait=60"})
        return response.status_code != 503 and response

    return eventually(answered, 30).json().get("current")


def test_every_connection_leaves_a_primary_that_has_become_a_replica(tmp_path):
    with RedisServer(tmp_path / "a") as old, RedisServer(tmp_path / "b") as new, Endpoint(old.port) as endpoint:
        context, loop = Context(Settings(redis_url=endpoint.url, redis_timeout_seconds=60)), asyncio.new_event_loop()
        reader = context.store.database.connect_async()

        def write(name):
            context.store.books.put(name, {"trades": []}, author="test")
            enqueue(context, kind="prices", identity=name, lane="short", task=b"{}", author="test")
            return loop.run_until_complete(reader.info("server"))["tcp_port"]

        assert write("before") == old.port
        old.client.replicaof("127.0.0.1", new.port)
        endpoint.target = new.port
        with pytest.raises(AWAY) as refusal:
            write("during")
        assert problem_for(refusal.value)["status"] == 503
        assert write("after") == new.port
        assert new.client.llen(messages_key("short")) == 1
        loop.run_until_complete(reader.aclose())
        loop.close()


def test_the_service_follows_sentinel_through_a_switch_and_a_frozen_primary(tmp_path, start_service):
    with Sentinels(tmp_path / "servers", count=1) as sentinels:
        service = start_service(redis_url=sentinels.url, redis_timeout_seconds=3, lease_seconds=8, **SMALL)
        assert calibrates(service)
        sentinels.switch()
        eventually(lambda: service.status("/readyz") == 200 and len(service.log("Redis has a new primary")) >= 3)
        assert calibrates(service)
        assert len(sentinels.primary.client.keys("tranchery:parameter-set:*")) == 2

        with sentinels.frozen_primary():
            market = bodies.sample_market(index="scheduled")
            schedule = {"index": "scheduled", "series": 6, "models": [{"type": "gaussian_copula"}], "on_market": True}
            eventually(lambda: service.client.put("/v1/schedules/follows", json=schedule).is_success)
            eventually(lambda: service.client.put(f"/v1/markets/{bodies.path_of(market)}", json=market).is_success)
            eventually(lambda: service.status("/v1/parameter-sets/scheduled/6/latest/gaussian_copula") == 200)
        assert "hunter2" not in service.log_path.read_text()

        for wrong in (sentinels.url.replace(SENTINEL_PASSWORD, "hunter2"), sentinels.url.replace(PASSWORD, "hunter2")):
            done = tranchery("export", redis_url=wrong)
            assert (done.returncode, "password" in done.stderr, "hunter2" in done.stderr) == (1, True, False), (
                done.stderr
            )


@pytest.mark.slow
def test_the_drill_under_sentinel_loses_nothing(tmp_path):
    with Sentinels(tmp_path / "servers") as sentinels:
        report = Drill(tmp_path / "service", paths=20_000, sentinels=sentinels).run(FAILOVER_FAULTS)
    assert report.is_clean, report


def test_a_write_is_acknowledged_only_once_a_replica_has_it(tmp_path):
    with (
        RedisServer(tmp_path / "a", "--repl-diskless-sync-delay", 0) as primary,
        RedisServer(tmp_path / "b") as replica,
    ):
        books = Store(Settings(redis_url=primary.url, redis_replicas=1)).books
        for _ in range(2):  # The second try changes nothing, and must still wait for the first.
            with pytest.raises(NotReplicated):
                books.put("desk", {"trades": []}, author="test")
        replica.client.replicaof("127.0.0.1", primary.port)

        def is_acknowledged():
            with contextlib.suppress(NotReplicated):
                return books.put("desk", {"trades": []}, author="test")

        assert eventually(is_acknowledged)[0]["version"] == 1
        assert Store(Settings(redis_url=replica.url)).books.find() == ["desk"]


def test_the_end_of_a_job_on_a_replaced_primary_does_not_count(tmp_path):
    with (
        RedisServer(tmp_path / "a", "--repl-diskless-sync-delay", 0) as old,
        RedisServer(tmp_path / "b") as new,
    ):
        context = Context(Settings(redis_url=old.url, redis_timeout_seconds=60))
        job_id = enqueue(context, kind="prices", identity="one", lane="short", task=b"{}", author="test")
        claim = context.store.jobs.claim(job_id, "holder")
        new.client.replicaof("127.0.0.1", old.port)
        eventually(lambda: new.client.info("replication").get("master_link_status") == "up")
        new.client.replicaof("NO", "ONE")
        with pytest.raises(NotReplicated):
            Store(Settings(redis_url=old.url, redis_replicas=1)).jobs.succeed(claim, b"{}")
        assert Store(Settings(redis_url=new.url, redis_timeout_seconds=60)).jobs.succeed(claim, b"{}")


@pytest.mark.slow
def test_a_worker_of_a_user_without_a_password_starts_on_a_full_redis_and_says_when_it_is_away(tmp_path, start_service):
    with RedisServer(tmp_path / "server") as server:
        server.client.execute_command("ACL SETUSER desk on nopass ~* &* +@all")
        server.client.execute_command("ACL SETUSER default off")
        url = server.url.replace("//", "//desk@")
        context = Context(Settings(redis_url=url, redis_timeout_seconds=60))
        job_id = enqueue(context, kind="prices", identity="unreadable", lane="short", task=b"{}", author="test")
        server.client.config_set("maxmemory", 1)
        with pytest.raises(redis.OutOfMemoryError):
            server.client.set("key", 1)
        worker = start_service("worker", redis_url=url, **SMALL)
        eventually(lambda: context.store.jobs.get(job_id)["status"] == "failed")
        assert len(worker.log("worker ready")) == 2
    eventually(lambda: worker.log("worker cannot connect to Redis, and keeps trying"))


def test_a_redis_that_evicts_can_be_exported_but_not_imported_into(tmp_path):
    with RedisServer(tmp_path, "--maxmemory", "1gb", "--maxmemory-policy", "allkeys-lru") as server:
        Store(Settings(redis_url=server.url, redis_timeout_seconds=60)).markets.put(bodies.own_market(), author="test")
        assert tranchery("export", tmp_path / "dump", redis_url=server.url).returncode == 0
        assert '"end":{"market":1}' in (tmp_path / "dump").read_text()
        assert "noeviction" in tranchery("import", tmp_path / "dump", redis_url=server.url).stderr


def test_sentinels_are_asked_over_tls(tmp_path):
    with RedisServer(tmp_path, tls=True) as server:
        port, certificate = free_port(), tmp_path / "certificate.pem"
        (tmp_path / "sentinel.conf").write_text(
            f"bind 127.0.0.1\nport 0\ntls-port {port}\ntls-replication yes\ntls-auth-clients no\ntls-key-file key.pem\n"
            f"tls-cert-file {certificate}\ntls-ca-cert-file {certificate}\nlogfile sentinel.log\n"
            f"sentinel monitor desk 127.0.0.1 {server.port} 1\n"
        )
        with subprocess.Popen([installed_server(), "sentinel.conf", "--sentinel"], cwd=tmp_path) as sentinel:
            try:
                eventually(lambda: any("+monitor" in log.read_text() for log in tmp_path.glob("sentinel.log")))
                url = f"rediss+sentinel://127.0.0.1:{port}/desk/2"
                context = Context(Settings(redis_url=f"{url}?ssl_ca_certs={certificate}", redis_timeout_seconds=60))
                enqueue(context, kind="prices", identity="one", lane="short", task=b"{}", author="test")
                assert server.client.llen(messages_key("short")) == 1
                with pytest.raises(redis.ConnectionError, match="certificate verify failed"):
                    Store(Settings(redis_url=url, redis_timeout_seconds=60)).books.find()
            finally:
                sentinel.kill()


def test_a_url_of_sentinels():
    address = RedisAddress.parse("rediss+sentinel://me:p%40ss@a,[::1]:26380/desk/3?sentinel_password=x&ssl_ca_certs=ca")
    assert address.url == "rediss://me:p%40ss@a/3?ssl_ca_certs=ca"
    assert (address.sentinels, address.primary_name) == ((("a", 26379), ("::1", 26380)), "desk")
    assert set(address.passwords()) == {"p%40ss", "p@ss", "x"}
    for wrong in ("redis+sentinel://a", "redis+sentinel://a,/desk", "redis+sentinel://a:b/desk", "sentinel://a/desk"):
        with pytest.raises(ValueError, match="HOST:PORT,HOST:PORT/NAME"):
            RedisAddress.parse(wrong)
