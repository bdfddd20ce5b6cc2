"""Markets, under their index, series and date."""

from app.documents import Document
from app.store.keys import KeyFilter, MarketKey
from app.store.versioned import ContentStamps, ContentStore


class MarketRecord(ContentStamps):
    market: Document


class MarketStore(ContentStore[MarketKey, MarketRecord]):
    kind = "market"

    def key_of(self, record: MarketRecord) -> MarketKey:
        return MarketKey.of(record["market"])

    def parse_key(self, path: str) -> MarketKey:
        return MarketKey.parse(path)

    def put(self, market: Document, *, author: str) -> tuple[MarketRecord, bool]:
        """Store a market under its own key. Returns the newest record, and whether this call changed anything."""
        return self.put_many([(MarketKey.of(market), market)], author=author)[0]

    def find(self, selection: KeyFilter, *, withdrawn: bool = False) -> list[MarketKey]:
        """The selected keys, by index, series and date."""
        return sorted(filter(selection.selects, self._keys(self._members(*selection.bounds()), withdrawn)))

    def latest_key(self, index: str, series: int, date_to: str | None = None) -> MarketKey | None:
        """The last market of a series that is in use, or the last up to and including a date."""
        for page in self._pages_from_last(*KeyFilter(index=index, series=series, date_to=date_to).bounds()):
            for path, withdrawn in zip(page, self._redis.smismember(self.withdrawn_paths, page), strict=True):
                if not withdrawn:
                    return MarketKey.parse(path)
        return None

    def first_key(self, index: str, series: int) -> MarketKey | None:
        """The earliest market of a series that is in use."""
        bounds, enough = KeyFilter(index=index, series=series).bounds(), self._redis.scard(self.withdrawn_paths) + 1
        members = self._redis.zrangebylex(self._catalogue, *bounds, start=0, num=enough)
        return next(iter(self._keys([member.decode() for member in members], withdrawn=False)), None)

    def has_series(self, index: str, series: int) -> bool:
        """Whether any market was ever stored under exactly this name and series."""
        return bool(self._redis.zlexcount(self._catalogue, *KeyFilter(index=index, series=series).bounds()))

    def _record(self, key: MarketKey, content: Document, stamps: ContentStamps) -> MarketRecord:
        return {**stamps, "market": content}

    def _summary(self, record: MarketRecord) -> Document:
        source = record["market"].get("source")
        return self.key_of(record).document() | ({"source": source} if source else {})
