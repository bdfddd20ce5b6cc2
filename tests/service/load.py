"""A bounded load on loopback, and the bare FastAPI route that the service's cached prices are held against."""

import asyncio
import contextlib
import itertools
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator

import httpx
import redis.asyncio
import uvloop
from fastapi import FastAPI, Response

from app.service.requests import PriceRequest
from tests.service.stack import ROOT, eventually, free_port

BARE_KEY = "benchmark:answer"
CONNECTIONS = 8
_MOST_REQUESTS = 100_000


def load(port: int, bodies: Iterator[bytes], seconds: float) -> list[float]:
    """POST these bodies in turn to /v1/prices on loopback, and return each latency. All must be answered from cache."""
    head = (
        b"POST /v1/prices HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n"
    )
    requests = itertools.islice(bodies, _MOST_REQUESTS)
    deadline, latencies = time.perf_counter() + seconds, []

    async def caller() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for body in requests:
            if (started := time.perf_counter()) > deadline:
                break
            writer.write(head % len(body) + body)
            length = re.search(rb"content-length: (\d+)", await reader.readuntil(b"\r\n\r\n"))
            assert length is not None
            answer = await reader.readexactly(int(length[1]))
            latencies.append(time.perf_counter() - started)
            assert b'"cached":true' in answer, answer
        writer.close()

    async def all_callers() -> None:
        await asyncio.wait_for(asyncio.gather(*(caller() for _ in range(CONNECTIONS))), seconds + 60)

    uvloop.run(all_callers())
    return latencies


def bare_app() -> FastAPI:
    """Parses the same body, reads one Redis key and sends its bytes. No middleware and no log."""
    app, client = FastAPI(), redis.asyncio.Redis.from_url(os.environ["BARE_REDIS_URL"])

    @app.post("/v1/prices")
    async def prices(body: PriceRequest) -> Response:
        return Response(await client.get(BARE_KEY), media_type="application/json")

    return app


@contextlib.contextmanager
def bare_server(redis_url: str) -> Iterator[int]:
    """Yields its port."""
    port = free_port()
    options = f"--factory {__name__}:bare_app --port {port} --no-access-log --log-level warning"

    def answers() -> bool:
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"http://127.0.0.1:{port}/docs", trust_env=False).is_success
        return False

    command, environment = [sys.executable, "-m", "uvicorn", *options.split()], {"BARE_REDIS_URL": redis_url}
    with subprocess.Popen(command, cwd=ROOT, env=os.environ | environment) as server:
        try:
            eventually(answers)
            yield port
        finally:
            server.kill()
