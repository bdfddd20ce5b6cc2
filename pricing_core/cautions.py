"""Warnings: each is a sentence for people, with a stable code for programs."""

from collections.abc import Iterable
from typing import Any, Self

from pydantic import ModelWrapValidatorHandler, model_validator

from pricing_core.values import Frozen

_UNCODED = "other"


class Caution(str):
    """A warning's text, which also has a `code`. docs/warnings.md lists the codes."""

    code: str

    def __new__(cls, code: str, message: str) -> Self:
        caution = super().__new__(cls, message)
        caution.code = code
        return caution

    def __reduce__(self) -> tuple[Any, ...]:
        return Caution, (self.code, str(self))


def code_of(warning: str) -> str:
    return warning.code if isinstance(warning, Caution) else _UNCODED


def prefixed(prefix: str, warnings: Iterable[str] | None) -> list[Caution]:
    """The same warnings, each said of `prefix`."""
    return [Caution(code_of(warning), f"{prefix}: {warning}") for warning in warnings or ()]


class Warned(Frozen):
    """A result that can carry warnings. Give it `Caution`s, and it fills in their codes and drops repeats."""

    warnings: tuple[str, ...] | None = None
    """Reasons to doubt these figures, as sentences. Left out where there are none."""
    warning_codes: tuple[str, ...] | None = None
    """A stable code for each of `warnings`, in the same order."""

    @model_validator(mode="wrap")
    @classmethod
    def _with_codes(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        result = validate(data)
        if isinstance(data, dict) and result.warnings is not None:
            given = data["warnings"]
            if result.warning_codes is not None and len(result.warning_codes) == len(given):  # read back from JSON
                given = map(Caution, result.warning_codes, given)
            result.__dict__.update(_fields(given))
        return result

    def warned(self, *more: str) -> Self:
        """A copy with further warnings."""
        return self.model_copy(update=_fields((*(self.warnings or ()), *more))) if more else self


def _fields(warnings: Iterable[str]) -> dict[str, Any]:
    distinct = tuple(dict.fromkeys(warnings))
    return {"warnings": distinct or None, "warning_codes": tuple(map(code_of, distinct)) or None}
