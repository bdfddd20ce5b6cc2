"""The base of every calculation's answer."""

from pricing_core.cautions import Warned


class Report(Warned):
    assumed: tuple[str, ...] | None = None
    """What the request left out and the index catalogue filled in, as sentences."""
