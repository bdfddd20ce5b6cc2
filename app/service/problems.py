"""Every error as an RFC 9457 problem. A failed job keeps the one that a direct answer would have carried."""

import redis

from app import errors
from app.documents import Document
from app.store.connection import AWAY, NotReplicated
from pricing_core import PricingError

_KINDS: dict[type[Exception], tuple[int, str]] = {
    errors.MalformedRequest: (400, "malformed-request"),
    errors.Unauthenticated: (401, "unauthenticated"),
    errors.Forbidden: (403, "forbidden"),
    errors.NotFound: (404, "not-found"),
    errors.JobNotEnded: (404, "job-not-ended"),
    errors.Conflict: (409, "conflict"),
    errors.JobCancelled: (409, "job-cancelled"),
    errors.BodyTooLarge: (413, "body-too-large"),
    errors.InvalidRequest: (422, "invalid-input"),
    errors.OverLimit: (422, "over-limit"),
    errors.Busy: (429, "busy"),
    errors.JobAbandoned: (500, "job-abandoned"),
    errors.Unavailable: (503, "unavailable"),
    errors.StoreFull: (507, "store-full"),
}
INTERNAL_ERROR = "urn:tranchery:problem:internal-error"


def problem(status: int, code: str, detail: str) -> Document:
    title = code.replace("-", " ").capitalize()
    return {"type": f"urn:tranchery:problem:{code}", "title": title, "status": status, "detail": detail}


def problem_for(error: BaseException) -> Document:
    """Anything unforeseen becomes `INTERNAL_ERROR`, and shows nothing of itself; the caller logs it."""
    error = _from_redis(error) or error
    if isinstance(error, PricingError):
        detail = f"{error.pointer}: {error.message}" if error.pointer else error.message
        return problem(422, error.code, detail) | {"errors": [{"pointer": error.pointer, "message": error.message}]}
    if isinstance(error, errors.ServiceError):
        status, code = next(_KINDS[kind] for kind in type(error).__mro__ if kind in _KINDS)
        faults = {"errors": [fault._asdict() for fault in error.faults]} if error.faults else {}
        return problem(status, code, error.detail) | faults | error.members
    return problem(
        500, "internal-error", "The service failed. Its log has the cause, under this request's or job's id."
    )


def _from_redis(error: BaseException) -> errors.ServiceError | None:
    if isinstance(error, redis.OutOfMemoryError):
        return errors.StoreFull("Redis is full: it has reached its memory limit. Nothing was changed. Raise the limit.")
    if isinstance(error, redis.ResponseError) and "MISCONF" in str(error):
        return errors.StoreFull("Redis cannot write to its disk, which may be full. Nothing was changed.")
    if isinstance(error, NotReplicated):
        detail = "Too few Redis replicas have confirmed this write, so a failover could lose it. Send it again."
        return errors.Unavailable(detail, retry_after=1)
    if isinstance(error, redis.ReadOnlyError):
        return errors.Unavailable("Redis is failing over. It is safe to send the request again.", retry_after=1)
    if isinstance(error, AWAY):
        return errors.Unavailable("Redis is not answering. It is safe to send the request again.", retry_after=1)
    return None
