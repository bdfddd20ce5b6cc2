"""The base of every input and result, and the number types that they share."""

import datetime as dt
from collections.abc import Iterator, Sized
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    create_model,
)

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

BP = 1e-4
PCT = 1e-2

# Strict, so that `true` and "5" are refused where a number belongs.
Real = Annotated[float, Field(strict=True)]
Whole = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]


def _not_percent(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError as refusal:
        if refusal.errors()[0]["type"] not in ("less_than", "less_than_equal") or value == 1:
            raise
        try:
            validate(value / 100)
        except ValidationError:
            raise refusal from None
        raise ValueError(f"this is a decimal, not a percentage: for {value:g}%, write {value / 100:g}") from None


NOT_PERCENT = WrapValidator(_not_percent)
"""For a bounded decimal: the refusal of 40 says to write 0.4."""

Recovery = Annotated[float, Field(strict=True, ge=0, lt=1, description="A decimal: 0.4 for 40%."), NOT_PERCENT]
SpreadBp = Annotated[float, Field(strict=True, ge=0, le=1_000_000)]
UpfrontPct = Annotated[float, Field(strict=True, ge=-100, le=100)]
PricePct = Annotated[float, Field(strict=True, ge=0, le=200)]
Label = Annotated[str, Field(min_length=1, max_length=200)]


class Frozen(BaseModel):
    """An immutable value that refuses unknown fields, NaN and infinity. It takes numpy's numbers and pandas' dates."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True, use_attribute_docstrings=True
    )

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError:
            if (plain := _plain(fields)) is fields:
                raise
            super().__init__(**plain)

    # Without this mark pydantic would send every nested value through `__init__`, which is several times slower.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Leave out the empty fields, and count the items of long ones."""
        for name, value in super().__repr_args__():
            if value is not None:
                yield name, _Count(value) if isinstance(value, tuple | list | dict) and len(value) > 12 else value

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Self:
        try:
            return super().model_validate(obj, **options)
        except ValidationError:
            if (plain := _plain(obj)) is obj:
                raise
        return super().model_validate(plain, **options)


def dense(values: Array, shape: tuple[int, ...] | None = None) -> Array:
    """The one array type that the kernels are compiled for."""
    if shape is not None and values.shape != shape:
        values = np.broadcast_to(values, shape)
    return np.array(values, float, copy=None if values.flags.writeable else True, order="C")


def union(*arrays: Array) -> Array:
    """The distinct values of some flat arrays, ascending. On short ones it is much quicker than numpy's own."""
    values = np.concatenate(arrays)
    values.sort()
    keep = np.empty(len(values), dtype=bool)
    keep[:1], keep[1:] = True, values[1:] != values[:-1]
    return values[keep]


def made_class(name: str, bases: tuple[type[Frozen], ...], doc: str | None = None, **fields: Any) -> type[Frozen]:
    """A class that is put together at run time. It has no source, for which pydantic would search a long while."""
    settings = {"use_attribute_docstrings": False}
    return create_model(
        name, __base__=bases, __doc__=doc, __module__=bases[0].__module__, __cls_kwargs__=settings, **fields
    )


class _Count:
    def __init__(self, items: Sized) -> None:
        self._count = len(items)

    def __repr__(self) -> str:
        return f"<{self._count} items>"


def _plain(value: Any) -> Any:
    """`value` with Python's own numbers and dates in place of numpy's and pandas', or itself if it holds none."""
    if isinstance(value, dict):
        items = list(value.items())
        return value if (plain := _plain(items)) is items else dict(plain)
    if isinstance(value, list | tuple):
        plain = [_plain(item) for item in value]
        return value if all(new is old for new, old in zip(plain, value, strict=True)) else plain
    if isinstance(value, np.datetime64):
        return _plain(value.astype("datetime64[us]").item())
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, dt.datetime) and value == value and value.time() == dt.time():
        return value.date()
    return value
