"""Logging: one JSON object a line (plain text on a terminal), tagged with request and job ids, with secrets removed."""

import json
import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from app.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
job_id: ContextVar[str | None] = ContextVar("job_id", default=None)

_ENCODER = json.JSONEncoder(default=str)


def fields(**values: Any) -> dict[str, Any]:
    """Structured fields for a log line: `log.info("job ended", extra=fields(status=status))`."""
    return {"fields": values}


class _Formatter(logging.Formatter):
    def __init__(self, *, as_json: bool, secrets: list[str]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = secrets

    def format(self, record: logging.LogRecord) -> str:
        details = {"request_id": request_id.get(), "job_id": job_id.get(), **getattr(record, "fields", {})}
        if record.exc_info:
            details["exception"] = self.formatException(record.exc_info)
        details = {name: self._redact(value) for name, value in details.items() if value is not None}
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), self._redact(record.getMessage())
        if self._as_json:
            line = {"time": time, "level": level, "logger": record.name, "pid": record.process, "message": message}
            return _ENCODER.encode(line | details)
        return " ".join([time[11:19], level, message, *(f"{name}={value}" for name, value in details.items())])

    def _redact(self, value: Any) -> Any:
        if isinstance(value, str):
            for secret in self._secrets:
                value = value.replace(secret, "[secret]")
        return value


def configure_logging(settings: Settings) -> None:
    """Send every logger of this process, and Python's warnings, to standard error."""
    as_json = settings.log_format == "json" or (settings.log_format == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(as_json=as_json, secrets=settings.secrets()))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    # No line shows its source or its thread, and finding them is a noticeable part of a cached answer.
    logging._srcfile, logging.logThreads, logging.logMultiprocessing = None, False, False
    for package in ("app", "workers"):
        logging.getLogger(package).setLevel(settings.log_level.upper())
