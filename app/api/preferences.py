"""The `Prefer` header of RFC 7240."""

import re
from typing import NamedTuple, Self

from starlette.requests import Request

from app.api.parameters import example
from app.api.state import state_of
from app.documents import Document

# Described by hand and read from the request, since FastAPI's reading of a header costs as much as a cached answer.
PREFER_PARAMETER: Document = {
    "name": "Prefer",
    "in": "header",
    "description": "`wait=N` waits up to N seconds for a job to end. `respond-async` makes a job even of cheap work.",
    "schema": {"type": "string"},
    "examples": example("wait=60"),
}

_WAIT = re.compile(r'(?:^|[,;\s])wait\s*=\s*"?([0-9]{1,12}(?:\.[0-9]+)?)')


class Preference(NamedTuple):
    wait_seconds: float
    wants_job: bool

    @classmethod
    def of(cls, request: Request) -> Self:
        header = ",".join(request.headers.getlist("prefer")).lower()
        found = _WAIT.search(header)
        wait = min(float(found[1]), state_of(request).settings.max_wait_seconds) if found else 0
        return cls(wait, "respond-async" in header and not wait)

    def applied(self) -> dict[str, str]:
        """The header of an answer that was waited for."""
        return {"Preference-Applied": f"wait={self.wait_seconds:g}"} if self.wait_seconds else {}
