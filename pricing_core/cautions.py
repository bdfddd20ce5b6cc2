"""Warnings: each is a sentence for people, with a stable code for programs."""

from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import ValidatorFunctionWrapHandler, WrapValidator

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


def _keeping_codes(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """pydantic would turn each `Caution` into a plain string."""
    texts = validate(given)
    if not isinstance(given, list | tuple):
        return texts
    return tuple(own if isinstance(own, Caution) else text for own, text in zip(given, texts, strict=True))


class Warned(Frozen):
    """A result that can carry warnings. Give it `Caution`s, and it fills in their codes and drops repeats."""

    warnings: Annotated[tuple[str, ...] | None, WrapValidator(_keeping_codes)] = None
    """Reasons to doubt these figures, as sentences. Left out where there are none."""
    warning_codes: tuple[str, ...] | None = None
    """A stable code for each of `warnings`, in the same order."""

    def model_post_init(self, _: Any, /) -> None:
        if (given := self.warnings) is not None:
            if self.warning_codes is not None and len(self.warning_codes) == len(given):  # read back from JSON
                given = tuple(map(Caution, self.warning_codes, given))
            self.__dict__.update(_fields(given))

    def warned(self, *more: str) -> Self:
        """A copy with further warnings."""
        return self.model_copy(update=_fields((*(self.warnings or ()), *more))) if more else self


def _fields(warnings: Iterable[str]) -> dict[str, Any]:
    distinct = tuple(dict.fromkeys(warnings))
    return {"warnings": distinct or None, "warning_codes": tuple(map(code_of, distinct)) or None}
