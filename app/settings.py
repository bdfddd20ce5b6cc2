"""Every setting of the service. Each is read from the environment variable `TRANCHERY_<NAME>`, or from a flag."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.errors import StartupError
from app.redis_address import RedisAddress

MEGABYTE = 1 << 20
_KEY_ENTRY = re.compile(
    r"(?P<name>[\w.@-]{1,64}):(?P<access>read|write)(?:=(?P<books>[\w.+-]*))?:(?P<secret>[!-~]{16,})"
)

Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class ApiKey(BaseModel):
    model_config = ConfigDict(frozen=True)

    name: str
    access: Literal["read", "write"]
    secret: SecretStr
    books: frozenset[str] | None = None
    """Where given, the key may use only these books, and sees only its own jobs."""


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")) / "tranchery"


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_loopback(host: str) -> bool:
    if host.lower() == "localhost":
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Settings(BaseSettings):
    """docs/operations.md explains each setting, and docs/api.md each limit."""

    model_config = SettingsConfigDict(
        env_prefix="TRANCHERY_", env_ignore_empty=True, frozen=True, use_attribute_docstrings=True
    )

    host: str = "127.0.0.1"
    """The address to listen on. Any but loopback needs API keys."""
    port: int = Field(8000, ge=0, le=65535)
    """The port to listen on; 0 takes any free one."""
    api_keys: Annotated[tuple[ApiKey, ...], NoDecode] = ()
    """NAME:read:SECRET or NAME:write:SECRET, with commas between. Other users can see a command line."""
    allowed_hosts: Annotated[tuple[str, ...], NoDecode] = ()
    """Further names for this machine, when there are no keys."""
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    """Origins whose pages may call the API."""

    redis_url: SecretStr | None = None
    """Use this Redis, or these Sentinels, and not the embedded server."""
    redis_timeout_seconds: Seconds = 2.0
    """How long Redis may take to answer."""
    redis_replicas: int = Field(0, ge=0)
    """How many replicas must have a write before it is acknowledged."""
    redis_server: str | None = None
    """The valkey-server or redis-server program to embed; by default one on PATH."""
    data_dir: Path = Field(default_factory=_default_data_dir)
    """Where the embedded server keeps its data."""
    store_memory_mb: Count = 2048
    """The embedded server's memory limit."""
    min_free_disk_mb: int = Field(64, ge=0)
    """The free disk space below which the embedded server takes no writes."""
    cache_mb: Count = 256
    """The budget of cached answers."""
    cache_seconds: Count = 86_400
    """How long an answer stays cached."""
    keep_jobs_seconds: Count = 86_400
    """How long ended jobs are kept."""
    keep_jobs: Count = 10_000
    """How many ended jobs are kept."""

    short_processes: Count = 2
    """Short jobs at a time in one worker."""
    long_processes: Count = 2
    """Long jobs at a time in one worker."""
    threads: Count = Field(default_factory=_usable_cores)
    """Threads for one job; by default one for each core."""
    worker_niceness: int = Field(5, ge=0, le=19)
    """Lets the API come before jobs on a shared machine."""
    at_once_seconds: float = Field(0.25, ge=0)
    """Work estimated below this is answered at once."""
    short_job_seconds: float = Field(5.0, ge=0)
    """Jobs estimated below this take the short lane."""
    fan_out_seconds: float = Field(5.0, ge=0)
    """Jobs estimated above this are shared between workers."""
    lease_seconds: Seconds = 10.0
    """The silence after which a worker counts as dead."""
    drain_seconds: Seconds = 30.0
    """The time allowed after SIGTERM."""

    max_body_mb: Count = 8
    """The largest request body."""
    max_nesting: Count = 16
    """The deepest nesting in a request body."""
    max_values: Count = 400_000
    """The most values in a request body."""
    max_cost_seconds: Seconds = 3_600.0
    """The most that a request may be estimated to take, on one core."""
    max_answer_figures: Count = 3_000_000
    """The most numbers that an answer may hold. Each takes about 35 bytes."""
    max_job_seconds: Seconds = 7_200.0
    """The running time after which a job fails."""
    max_queued_jobs: Count = 1_000
    """The most jobs that may wait in each lane."""
    max_requests_per_second: Count = 2_000
    """The request rate allowed to each key in each API process."""
    max_wait_seconds: Count = 300
    """The longest wait that a caller may prefer."""

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """debug, info, warning or error."""
    log_format: Literal["auto", "json", "text"] = "auto"
    """json, text, or auto for text on a terminal and JSON elsewhere."""

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_a_link(cls, value: Any) -> Any:
        """Kubernetes and Docker put `TRANCHERY_PORT=tcp://...` in every container beside a service of that name."""
        is_link = isinstance(value, str) and value.startswith(("tcp://", "udp://", "sctp://"))
        return cls.model_fields["port"].default if is_link else value

    @field_validator("allowed_hosts", "cors_origins", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return [item.rstrip("/").lower() for item in value.replace(",", " ").split()]

    @field_validator("api_keys", mode="before")
    @classmethod
    def _read_keys(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        keys = []
        for position, entry in enumerate(value.replace(",", " ").split(), start=1):
            if not (match := _KEY_ENTRY.fullmatch(entry)):
                raise ValueError(
                    f"key {position} must read NAME:read:SECRET or NAME:write:SECRET, "
                    "with a secret of at least 16 ASCII characters. NAME:read=BOOK+BOOK:SECRET limits it to those books"
                )
            books = match["books"]
            keys.append({**match.groupdict(), "books": None if books is None else set(books.split("+")) - {""}})
        if len({key["secret"] for key in keys}) < len(keys):
            raise ValueError("two keys have the same secret")
        return keys

    @field_validator("redis_url")
    @classmethod
    def _check_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            RedisAddress.parse(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _check_origins(self) -> Self:
        if "*" in self.cors_origins and not self.api_keys:
            raise ValueError("TRANCHERY_CORS_ORIGINS=* would let any site drive the service: set TRANCHERY_API_KEYS")
        return self

    @model_validator(mode="after")
    def _check_replicas(self) -> Self:
        if self.redis_replicas and not self.redis_url:
            raise ValueError("TRANCHERY_REDIS_REPLICAS needs TRANCHERY_REDIS_URL: the embedded server has no replicas")
        return self

    def require_keys_off_loopback(self) -> None:
        if not self.api_keys and not is_loopback(self.host):
            raise StartupError(
                f"Refusing to listen on {self.host} without API keys. "
                "Set TRANCHERY_API_KEYS to NAME:write:SECRET,NAME:read:SECRET, or listen on 127.0.0.1."
            )

    def secrets(self) -> list[str]:
        """Every text that must never reach a log."""
        found = [key.secret.get_secret_value() for key in self.api_keys]
        if self.redis_url:
            found += RedisAddress.parse(self.redis_url.get_secret_value()).passwords()
        return found


def load_settings(**flags: Any) -> Settings:
    """Settings from the environment, overridden by the flags that were given (those that are not None)."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        lines = [
            (f"TRANCHERY_{str(fault['loc'][0]).upper()}: " if fault["loc"] else "")
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()
        ]
        raise StartupError("\n".join(lines)) from None
