"""A quicker form of base correlation for a book of several maturities."""

from typing import Any, ClassVar

from pricing_core.losses.model import Model
from pricing_core.models.base_correlation import BaseCorrelation
from pricing_core.products.book import Book


class _OneSkew(BaseCorrelation):
    """Points of one maturity give every maturity the same skew, so one answer serves them all.

    Its warnings of arbitrage would speak of the longest maturity alone, so it is only for bumps, which drop them.
    """

    per_maturity: ClassVar[bool] = False

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> BaseCorrelation:  # type: ignore[override]
        """Other parameters may have other maturities."""
        return BaseCorrelation.model_validate(obj, **options)


def for_bumps(model: Model, book: Book) -> Model:
    """The model in its quickest form. If that is another object, its values may differ by the engine's rounding."""
    if not isinstance(model, BaseCorrelation) or len({point.maturity for point in model.points}) > 1:
        return model
    if all(len(valuer.blocks(model)) == 1 for valuer in book.linear(model)):
        return model
    return _OneSkew.model_construct(**dict(model))
