"""Books, under their names. A book is a document `{trades}`."""

from app.documents import Document
from app.store.versioned import ContentStamps, ContentStore


class BookRecord(ContentStamps):
    name: str
    book: Document


class BookStore(ContentStore[str, BookRecord]):
    kind = "book"

    def key_of(self, record: BookRecord) -> str:
        return record["name"]

    def parse_key(self, path: str) -> str:
        return path

    def put(self, name: str, book: Document, *, author: str) -> tuple[BookRecord, bool]:
        """Returns the newest record, and whether this call changed anything."""
        return self.put_many([(name, book)], author=author)[0]

    def find(self, *, withdrawn: bool = False) -> list[str]:
        """The names, in order."""
        return self._keys(self._members(), withdrawn)

    def _record(self, key: str, content: Document, stamps: ContentStamps) -> BookRecord:
        return {"name": key, **stamps, "book": content}

    def _summary(self, record: BookRecord) -> Document:
        return {"name": record["name"], "trades": len(record["book"]["trades"])}
