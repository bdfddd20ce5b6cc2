"""The ways in which the core refuses."""

import difflib
from collections.abc import Iterable
from typing import ClassVar


class PricingError(Exception):
    """A refusal that the caller can act on.

    `pointer` is a JSON pointer to the cause, in a request shaped `{market, model: {type, parameters}, trades}`.
    """

    code: ClassVar[str] = "pricing-error"

    def __init__(self, message: str, pointer: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.pointer = pointer


class InvalidInput(PricingError):
    """A value is out of range, or contradicts another."""

    code = "invalid-input"


class MissingData(PricingError):
    """The market lacks something that the model or the trade needs."""

    code = "missing-data"


class NoSolution(PricingError):
    """No curve or parameter reproduces a quote, or a method cannot reach its accuracy."""

    code = "no-solution"


class Unsupported(PricingError):
    """The model does not define what was asked."""

    code = "unsupported"


class Cancelled(Exception):
    """Raised by a progress callback to stop a calculation."""


def pointer_to(*parts: str | int) -> str:
    """An RFC 6901 pointer, with `~` and `/` in its parts escaped."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in parts)


def suggestion(wrong: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or nothing where none is near."""
    nearest = difflib.get_close_matches(wrong, list(valid), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
