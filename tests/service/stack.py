"""The real service as processes on loopback, for tests, the fault drill and the benchmarks."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil
import redis

from app.settings import Settings
from app.store.primary import redis_url

ROOT = Path(__file__).parents[2]
WAIT = {"Prefer": "wait=240"}
ENDED = ("succeeded", "failed", "cancelled")

# A busy test machine must not look like a fault, nor starve the workers.
PATIENT = {"redis_timeout_seconds": 20, "lease_seconds": 40, "worker_niceness": 0}


def eventually(check, seconds=120, pause=0.05):
    """The first true value of `check()`."""
    deadline = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {check}"
        time.sleep(pause)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def environment(**settings):
    """This process's environment, with only these of the service's settings, and its choice of a server to embed."""
    own = {f"TRANCHERY_{name.upper()}" for name in Settings.model_fields} | {"TRANCHERY_URL", "TRANCHERY_API_KEY"}
    own.remove("TRANCHERY_REDIS_SERVER")
    inherited = {name: value for name, value in os.environ.items() if name not in own}
    given = {f"TRANCHERY_{name.upper()}": str(value) for name, value in settings.items()}
    return inherited | given | {"PYTHONPATH": str(ROOT)}


def command(*arguments):
    return [sys.executable, "-P", "-m", "app.cli", *map(str, arguments)]


def tranchery(*arguments, **settings):
    """Run the command to its end."""
    return subprocess.run(command(*arguments), env=environment(**settings), capture_output=True, text=True, timeout=300)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Stack:
    """One `tranchery serve`, `api` or `worker`, with its data and logs in `directory`. Keywords are settings."""

    def __init__(self, directory, *arguments, **settings):
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.arguments = arguments or ("serve",)
        self.settings = {"data_dir": self.directory / "data", "port": 0, **PATIENT, **settings}
        self.log_path = self.directory / "log"
        self.process = self.client = self.url = None
        self._lines, self._bytes_read = [], 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        return self.launch().wait_until_started()

    def launch(self, program=None):
        """Start without waiting. `program` replaces the usual command line."""
        with (self.directory / "output").open("w") as output, self.log_path.open("a") as log:
            self._log_start = len(self.log()) if self.log_path.exists() else 0
            self.process = subprocess.Popen(
                program or command(*self.arguments),
                env=environment(**self.settings),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=log,
                cwd=self.directory,
                start_new_session=True,
            )
        return self

    def wait_until_started(self):
        def started():
            assert self.process.poll() is None, self.log_path.read_text()
            if self.arguments[0] == "worker":
                return sum(line["message"] == "worker ready" for line in self.log()[self._log_start :]) >= 2
            return re.search(r"at (http://\S+)\n", self.output)

        try:
            found = eventually(started, 900)
            if self.arguments[0] != "worker":
                self.url = found[1]
                self.client = httpx.Client(base_url=self.url, timeout=300, trust_env=False, verify=False)
                eventually(lambda: self.status("/healthz") == 200)
        except BaseException:
            self.kill()
            raise
        return self

    @property
    def output(self):
        return (self.directory / "output").read_text()

    def log(self, message=None):
        """The JSON lines logged so far, or those with this message."""
        with self.log_path.open("rb") as log:
            log.seek(self._bytes_read)
            whole = log.read().split(b"\n")[:-1]
        self._bytes_read += sum(len(line) + 1 for line in whole)
        self._lines += [json.loads(line) for line in whole if line.startswith(b"{")]
        return [line for line in self._lines if message in (None, line["message"])]

    def status(self, path):
        try:
            return self.client.get(path).status_code
        except httpx.TransportError:
            return None

    def post(self, route, body, **options):
        """The answer to a request that must succeed, waiting for its job if it becomes one."""
        response = self.client.post(f"/v1/{route}", json=body, headers=WAIT, **options)
        assert response.status_code == 200, response.text
        return response.json()

    def submit(self, route, body):
        """The id of the job that a request must become."""
        response = self.client.post(f"/v1/{route}", json=body, headers={"Prefer": "respond-async"})
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def job(self, job_id, *, wait=False):
        response = self.client.get(f"/v1/jobs/{job_id}", headers=WAIT if wait else {})
        assert response.status_code == 200, response.text
        return response.json()

    def redis(self):
        settings = Settings(data_dir=self.settings["data_dir"], redis_url=self.settings.get("redis_url"))
        return redis.Redis.from_url(redis_url(settings), socket_timeout=60)

    def child(self, name):
        """The latest `api`, `worker-short`, `worker-long`, `scheduler` or `valkey` process."""
        return psutil.Process([line for line in self.log("child started") if line["child"] == name][-1]["child_pid"])

    def processes(self):
        """The command's process and all below it."""
        if self.process is None or self.process.poll() is not None:
            return []
        top = psutil.Process(self.process.pid)
        return [top, *top.children(recursive=True)]

    def stop(self, sig=signal.SIGTERM):
        """Signal the command's process group, as a terminal does, and return its exit code."""
        os.killpg(self.process.pid, sig)
        return self.process.wait(120)

    def kill(self):
        """`kill -9` every process."""
        processes = self.processes()
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        if self.process is not None:
            self.process.wait()
        eventually(lambda: not any(map(is_alive, processes)))
        if self.client is not None:
            self.client.close()
