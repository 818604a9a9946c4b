"""The base of every table in a study file, and the kinds of number in them."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

LARGEST = 1e15

Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Price = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Rate = Annotated[float, Field(gt=-1, lt=1)]
Rates = Rate | Annotated[list[Rate], Field(min_length=1, max_length=100)]
"""A growth: one yearly rate, or one for each year after the first."""
Hour = Annotated[float, Field(ge=0, le=24)]
Months = Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)]


class Section(BaseModel):
    """Unknown keys, NaN and text in place of a number are all errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
