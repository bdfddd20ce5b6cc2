"""The keys of markets and parameter sets, and the filter that their lists share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from app.documents import Document


class MarketKey(NamedTuple):
    index_name: str
    series: int
    date: str
    """ISO 8601, so that text order is date order."""

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> Self:
        return cls(document["index"], document["series"], document["date"])

    @classmethod
    def parse(cls, text: str) -> Self:
        index, series, date = text.split("/")[:3]
        return cls(index, int(series), date)

    def document(self) -> Document:
        return {"index": self.index_name, "series": self.series, "date": self.date}

    def __str__(self) -> str:
        return f"{self.index_name}/{self.series}/{self.date}"


class SetKey(NamedTuple):
    market: MarketKey
    name: str

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(MarketKey.parse(text), text.split("/")[3])

    def __str__(self) -> str:
        return f"{self.market}/{self.name}"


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

    def bounds(self) -> tuple[bytes, bytes]:
        """The range that holds the selection, in a sorted set whose members start with a market key."""
        first = last = ""
        if self.index is not None:
            first = last = f"{self.index}/"
            if self.series is not None:
                first += f"{self.series}/{self.date_from or ''}"
                last += f"{self.series}/{self.date_to or ''}"
        return b"[" + first.encode(), b"[" + last.encode() + b"\xff"

    def selects(self, key: MarketKey) -> bool:
        """Whether a key within `bounds` is selected."""
        return self.series in (None, key.series) and (self.date_from or "") <= key.date <= (self.date_to or key.date)
