"""What every use case is given."""

from app.service.broker import Broker
from app.settings import Settings
from app.store import Store


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.broker = Broker(settings, self.store.database.primary)
