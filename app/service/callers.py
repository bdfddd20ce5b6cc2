"""Who is calling, and what their API key lets them do."""

from dataclasses import dataclass

from app.errors import Forbidden


@dataclass(frozen=True)
class Caller:
    name: str
    """Recorded as the author of whatever they write."""
    can_write: bool = True
    books: frozenset[str] | None = None
    """The only books that they may use; None for all. A caller with such a limit also sees only their own jobs."""

    @property
    def is_limited(self) -> bool:
        return self.books is not None

    def may_use_book(self, name: str) -> bool:
        return self.books is None or name in self.books

    def require_book(self, name: str, pointer: str | None = None) -> None:
        """Refuse a book that is not theirs, in the same words whether or not it exists."""
        if not self.may_use_book(name):
            allowed = ", ".join(sorted(self.books or ())) or "none"
            raise Forbidden(f"The key {self.name} may not use the book {name}. Its books: {allowed}.", pointer=pointer)


LOCAL = Caller("local")
"""Everyone, when the service runs without API keys."""
