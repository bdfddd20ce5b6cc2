"""A primary, its replica and the Sentinels that watch them, all of a test's own."""

import contextlib
import subprocess

import psutil
import redis

from tests.service.redis_server import RedisServer, server_program
from tests.service.stack import eventually, free_port

NAME = "desk"
PASSWORD, SENTINEL_PASSWORD = "server-hunter2", "sentinel-hunter2"

_REPLICATION = ("--masterauth", PASSWORD, "--repl-diskless-sync-delay", 0, "--save", "")


class Sentinels:
    def __init__(self, directory, count=3, down_after_ms=1500):
        self._directory, self._down_after_ms = directory, down_after_ms
        self.primary, self.replica = (RedisServer(directory / name, *_REPLICATION, password=PASSWORD) for name in "ab")
        self.ports = [free_port() for _ in range(count)]
        self.clients = [redis.Redis("127.0.0.1", port, password=SENTINEL_PASSWORD) for port in self.ports]
        self.processes = []
        hosts = ",".join(f"127.0.0.1:{port}" for port in self.ports)
        self.url = f"redis+sentinel://:{PASSWORD}@{hosts}/{NAME}/2?sentinel_password={SENTINEL_PASSWORD}"

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            stack.enter_context(self.primary)
            stack.enter_context(self.replica).client.replicaof("127.0.0.1", self.primary.port)
            eventually(self._is_replicating)
            for port in self.ports:
                self.processes.append(process := stack.enter_context(self._start_sentinel(port)))
                stack.callback(process.kill)
            self._wait_until_ready()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def kill_primary(self):
        """`kill -9`. It comes back as the replica once the other has been promoted."""
        self._wait_until_ready()
        self.primary.stop()
        self._wait_for_promotion()
        self.replica.start("--replicaof", "127.0.0.1", self.primary.port)

    @contextlib.contextmanager
    def frozen_primary(self):
        """The old primary neither answers nor closes its connections, as when its machine has gone."""
        self._wait_until_ready()
        frozen = psutil.Process(self.primary.process.pid)
        frozen.suspend()
        try:
            self._wait_for_promotion()
            yield
        finally:
            frozen.resume()

    def switch(self):
        """A failover on request. The old primary stays up, and for some seconds goes on taking writes."""
        self._wait_until_ready()
        self.clients[0].sentinel_failover(NAME)
        self._wait_for_promotion()

    def _start_sentinel(self, port):
        lines = [
            f"bind 127.0.0.1\nport {port}\nrequirepass {SENTINEL_PASSWORD}",
            f"sentinel monitor {NAME} 127.0.0.1 {self.primary.port} {len(self.ports) // 2 + 1}",
            f"sentinel auth-pass {NAME} {PASSWORD}",
            f"sentinel down-after-milliseconds {NAME} {self._down_after_ms}",
            f"sentinel failover-timeout {NAME} 3000\n",
        ]
        (configuration := self._directory / f"sentinel-{port}.conf").write_text("\n".join(lines))
        command = [server_program(), configuration, "--sentinel", "--logfile", f"sentinel-{port}.log"]
        return subprocess.Popen(command, cwd=self._directory)

    def _is_replicating(self):
        return self.replica.client.info("replication").get("master_link_status") == "up"

    def _all_name(self, server):
        return all(client.sentinel_master(NAME)["port"] == server.port for client in self.clients)

    def _wait_for_promotion(self):
        eventually(lambda: self._all_name(self.replica), pause=0.2)
        self.primary, self.replica = self.replica, self.primary

    def _wait_until_ready(self):
        """Until every Sentinel knows the others, and a replica that could take over."""

        def knows_all(client):
            replicas, state = client.sentinel_slaves(NAME), client.sentinel_master(NAME)
            return (
                state["num-other-sentinels"] == len(self.ports) - 1
                and state["flags"] == "master"
                and [(found["flags"], found["master-link-status"]) for found in replicas] == [("slave", "ok")]
            )

        def is_ready():
            with contextlib.suppress(redis.ConnectionError):
                if self._all_name(self.replica):  # On a starved machine the Sentinels may fail over by themselves.
                    self.primary, self.replica = self.replica, self.primary
                return self._is_replicating() and all(map(knows_all, self.clients))

        eventually(is_ready, pause=0.2)
