"""The envelope of every stored record: JSON with its format version."""

import hashlib
import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from app.errors import Conflict

FORMAT = 1
"""A record may gain optional fields within a format. The number rises when a field changes its meaning."""


def encode(document: Any) -> bytes:
    """Compact JSON. NaN and infinity are an error, so that none is ever stored or sent."""
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode()


def digest(document: Any) -> str:
    """A hash of a document's content, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(document, sort_keys=True, separators=(",", ":")).encode()).hexdigest()[:32]


def pack(record: Mapping[str, Any]) -> bytes:
    return encode({"format": FORMAT, **record})


def unpack(stored: bytes) -> Any:
    """The record that `pack` was given."""
    record = json.loads(stored)
    require_known_format(record.pop("format"))
    return record


def require_known_format(found: object) -> None:
    if found != FORMAT:
        raise Conflict(f"This record has format {found}, and this release reads format {FORMAT}. Upgrade Tranchery.")


def timestamp(seconds: float | None = None) -> str:
    """An instant in RFC 3339 form; now by default."""
    moment = datetime.now(UTC) if seconds is None else datetime.fromtimestamp(seconds, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
