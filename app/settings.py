"""Every setting of the service. Each is read from the environment variable `TRANCHERY_<NAME>`."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import parse_qs, unquote, urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.errors import StartupError

MEGABYTE = 1 << 20
_KEY_ENTRY = re.compile(r"(?P<name>[\w.@-]{1,64}):(?P<access>read|write):(?P<secret>[!-~]{16,})")

Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class ApiKey(BaseModel):
    model_config = ConfigDict(frozen=True)

    name: str
    access: Literal["read", "write"]
    secret: SecretStr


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

    model_config = SettingsConfigDict(env_prefix="TRANCHERY_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    api_keys: Annotated[tuple[ApiKey, ...], NoDecode] = ()
    allowed_hosts: Annotated[tuple[str, ...], NoDecode] = ()
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()

    redis_url: SecretStr | None = None
    redis_timeout_seconds: Seconds = 2.0
    data_dir: Path = Field(default_factory=_default_data_dir)
    store_memory_mb: Count = 2048
    min_free_disk_mb: int = Field(64, ge=0)
    cache_mb: Count = 256
    cache_seconds: Count = 86_400
    keep_jobs_seconds: Count = 86_400
    keep_jobs: Count = 10_000

    short_processes: Count = 2
    long_processes: Count = 2
    threads: Count = Field(default_factory=_usable_cores)
    worker_niceness: int = Field(5, ge=0, le=19)
    at_once_seconds: float = Field(0.25, ge=0)
    short_job_seconds: float = Field(5.0, ge=0)
    fan_out_seconds: float = Field(5.0, ge=0)
    lease_seconds: Seconds = 10.0
    drain_seconds: Seconds = 30.0

    max_body_mb: Count = 8
    max_nesting: Count = 16
    max_values: Count = 400_000
    max_cost_seconds: Seconds = 3_600.0
    max_job_seconds: Seconds = 7_200.0
    max_queued_jobs: Count = 1_000
    max_requests_per_second: Count = 2_000
    max_wait_seconds: Count = 300

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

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
                    "with a secret of at least 16 ASCII characters"
                )
            keys.append(match.groupdict())
        if len({key["secret"] for key in keys}) < len(keys):
            raise ValueError("two keys have the same secret")
        return keys

    @field_validator("redis_url")
    @classmethod
    def _check_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            try:
                parts = urlsplit(url.get_secret_value())
                sound = parts.scheme in ("redis", "rediss", "unix") and parts.port != 0
            except ValueError:  # Its message would quote part of the URL, which may be the password.
                sound = False
            if not sound:
                raise ValueError("must be a redis://, rediss:// or unix:// URL, with any password percent-encoded")
        return url

    @model_validator(mode="after")
    def _check_origins(self) -> Self:
        if "*" in self.cors_origins and not self.api_keys:
            raise ValueError("TRANCHERY_CORS_ORIGINS=* would let any site drive the service: set TRANCHERY_API_KEYS")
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
            url = urlsplit(self.redis_url.get_secret_value())
            found += [url.password or "", unquote(url.password or ""), *parse_qs(url.query).get("password", [])]
        return [secret for secret in found if secret]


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
