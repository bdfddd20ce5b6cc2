"""What every use case is given."""

from app.service.broker import Broker
from app.settings import Settings
from app.store import Store

LOCAL_AUTHOR = "local"
"""Who is recorded as the author of a write when the service runs without API keys."""


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.broker = Broker(settings)
