"""The API's port, and health checks that need nothing but this package, for images without curl."""

import socket

import httpx
from redis import RedisError

from app.errors import StartupError, Unavailable
from app.settings import Settings, is_loopback
from app.store import Store
from app.store.jobs import LANES


def bind(settings: Settings) -> socket.socket:
    """Take the port before the kernels compile, so that a clash shows at once. Nothing listens on it yet."""
    settings.require_keys_off_loopback()
    listener = socket.socket(socket.AF_INET6 if ":" in settings.host else socket.AF_INET)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((settings.host, settings.port))
    except OSError as error:
        listener.close()
        raise StartupError(
            f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}. Choose another --host or --port."
        ) from None
    return listener


def local_url(host: str, port: int) -> str:
    """Where this machine reaches a service that listens on `host`."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def check_api(service: str, settings: Settings) -> None:
    url = (service if "://" in service else f"http://{service}").rstrip("/") + "/readyz"
    try:
        # Loading the certificates takes longer than the check, and a proxy cannot reach this machine's loopback.
        is_secure, is_remote = url.startswith("https:"), not is_loopback(httpx.URL(url).host)
        timeout = settings.redis_timeout_seconds + 2
        response = httpx.get(url, timeout=timeout, trust_env=is_secure and is_remote, verify=is_secure)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise Unavailable(f"{url}: {error}") from None
    if response.status_code != 200:
        raise Unavailable(f"{url}: {response.text}")


def check_workers(settings: Settings) -> None:
    workforce, host = Store(settings).workforce, socket.gethostname()
    try:
        for lane in LANES:
            if not any(worker.name.endswith(f"@{host}") for worker in workforce.present(lane)):
                raise Unavailable(f"No worker on {host} is taking {lane} jobs.")
    except RedisError as error:
        raise Unavailable(f"Redis: {error}") from None
