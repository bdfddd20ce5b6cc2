"""The key of a market, and the filter that lists of markets and parameter sets share."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from app.store.records import Document


class MarketKey(NamedTuple):
    index_name: str
    series: int
    date: str
    """ISO 8601, so that text order is date order."""

    @classmethod
    def of(cls, document: Document) -> Self:
        return cls(document["index"], document["series"], document["date"])

    @classmethod
    def parse(cls, text: str) -> Self:
        index, series, date = text.split("/")[:3]
        return cls(index, int(series), date)

    def document(self) -> Document:
        return {"index": self.index_name, "series": self.series, "date": self.date}

    def __str__(self) -> str:
        return f"{self.index_name}/{self.series}/{self.date}"


@dataclass(frozen=True, kw_only=True)
class KeyFilter:
    """Selects market keys. A field left as None selects everything; both dates are inclusive."""

    index: str | None = None
    series: int | None = None
    date_from: str | None = None
    date_to: str | None = None

    @classmethod
    def only(cls, key: MarketKey) -> Self:
        return cls(index=key.index_name, series=key.series, date_from=key.date, date_to=key.date)

    def members(self, redis: Any, catalogue: str) -> list[str]:
        """The selected members of a sorted set whose members start with a market key."""
        first = last = ""
        if self.index is not None:
            first = last = f"{self.index}/"
            if self.series is not None:
                first += f"{self.series}/{self.date_from or ''}"
                last += f"{self.series}/{self.date_to or ''}"
        found = redis.zrangebylex(catalogue, b"[" + first.encode(), b"[" + last.encode() + b"\xff")
        return [member for member in map(bytes.decode, found) if self._selects(MarketKey.parse(member))]

    def _selects(self, key: MarketKey) -> bool:
        return self.series in (None, key.series) and (self.date_from or "") <= key.date <= (self.date_to or key.date)
