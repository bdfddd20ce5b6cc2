"""Everything that the service keeps in Redis. The store holds JSON documents and knows nothing of their mathematics."""

import redis

from app.documents import Document
from app.errors import StartupError
from app.settings import Settings
from app.store.books import BookStore
from app.store.cache import Cache
from app.store.connection import Database
from app.store.jobs import JobStore
from app.store.markets import MarketStore
from app.store.parameter_sets import ParameterSetStore
from app.store.runs import RunStore
from app.store.schedules import ScheduleStore
from app.store.workforce import Workforce


class Store:
    def __init__(self, settings: Settings) -> None:
        self.database = Database(settings)
        self.markets = MarketStore(self.database)
        self.parameter_sets = ParameterSetStore(self.database, self.markets)
        self.books = BookStore(self.database)
        self.runs = RunStore(self.database)
        self.schedules = ScheduleStore(self.database, self.runs)
        self.cache = Cache(self.database)
        self.jobs = JobStore(self.database)
        self.workforce = Workforce(self.database)

    def require_no_eviction(self) -> None:
        """Refuse a Redis that would drop markets, parameter sets and books to make room."""
        memory = self._info("memory")
        policy = memory.get("maxmemory_policy", "")
        if memory.get("maxmemory") and policy.startswith("allkeys"):
            raise StartupError(
                f"This Redis has maxmemory-policy {policy}, so it would evict stored markets and parameter sets "
                "when full. Set maxmemory-policy to noeviction."
            )

    def is_durable(self) -> bool:
        """Whether Redis logs each write to disk, as far as it will say."""
        return bool(self._info("persistence").get("aof_enabled", True))

    def _info(self, section: str) -> Document:
        """Empty where a hosted server does not allow INFO."""
        try:
            return dict(self.database.redis.info(section))
        except redis.ResponseError:
            return {}
