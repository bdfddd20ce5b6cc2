"""What the service refuses, and why. `app.service.problems` says how each refusal looks on the wire."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict


class Fault(NamedTuple):
    """One bad field: a JSON pointer into the request body, and the cause."""

    pointer: str
    message: str


class FieldError(BaseModel):
    """One bad field of a request."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    pointer: str
    """A JSON pointer into the body, or one that starts with `/path`, `/query` or `/header`."""
    message: str
    """What is wrong with the value there."""


class Problem(BaseModel):
    """An RFC 9457 problem. Some kinds have further members, such as `retry_after`."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)

    type: str
    """A URN that names the kind of problem, and that a client can rely on."""
    title: str
    """The kind of problem, in words."""
    status: int
    """The HTTP status that goes with it."""
    detail: str
    """What went wrong in this case."""
    errors: list[FieldError] | None = None
    """The fields at fault."""


class ServiceError(Exception):
    """A refusal whose message is fit to show to the caller. `members` become further fields of the problem."""

    def __init__(self, detail: str, *, pointer: str | None = None, **members: Any) -> None:
        super().__init__(detail)
        self.detail = detail
        self.faults: Sequence[Fault] = () if pointer is None else (Fault(pointer, detail),)
        self.members = members


class InvalidRequest(ServiceError):
    """The request is well formed, but a value in it is wrong."""

    @classmethod
    def of(cls, faults: Sequence[Fault]) -> "InvalidRequest":
        pointer, message = faults[0]
        more = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
        error = cls(f"{pointer}: {message}{more}" if pointer else f"{message}{more}")
        error.faults = faults
        return error


class MalformedRequest(ServiceError):
    """The body cannot be read at all."""


class OverLimit(ServiceError):
    """The work asked for is larger than this deployment allows."""


class BodyTooLarge(ServiceError):
    pass


class NotFound(ServiceError):
    pass


class JobNotEnded(ServiceError):
    """A job exists, and has no result yet."""


class Conflict(ServiceError):
    """The request contradicts what is stored."""


class Unauthenticated(ServiceError):
    pass


class Forbidden(ServiceError):
    pass


class Busy(ServiceError):
    """Too many requests or queued jobs; the same request may succeed after `retry_after` seconds."""

    def __init__(self, detail: str, *, retry_after: int) -> None:
        super().__init__(detail, retry_after=retry_after)


class Unavailable(ServiceError):
    pass


class StoreFull(ServiceError):
    pass


class JobCancelled(ServiceError):
    pass


class JobAbandoned(ServiceError):
    """A job lost its worker too many times."""


class StartupError(Exception):
    """The service cannot start as it is set up. The message says what to change."""
