"""The base of every input and result, and the number types that they share."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

BP = 1e-4
PCT = 1e-2

# Strict, so that `true` and "5" are refused where a number belongs.
Real = Annotated[float, Field(strict=True)]
Whole = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]

Recovery = Annotated[float, Field(strict=True, ge=0, lt=1, description="A decimal: 0.4 for 40%.")]
SpreadBp = Annotated[float, Field(strict=True, ge=0, le=1_000_000)]
UpfrontPct = Annotated[float, Field(strict=True, ge=-100, le=100)]
PricePct = Annotated[float, Field(strict=True, ge=0, le=200)]
Label = Annotated[str, Field(min_length=1, max_length=200)]


class Frozen(BaseModel):
    """An immutable value that refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True, use_attribute_docstrings=True
    )
