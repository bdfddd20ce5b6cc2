"""Everything that the service keeps in Redis. The store holds JSON documents and knows nothing of their mathematics."""

from app.errors import StartupError
from app.settings import Settings
from app.store.cache import Cache
from app.store.connection import Database
from app.store.jobs import JobStore
from app.store.markets import MarketStore
from app.store.parameter_sets import ParameterSetStore
from app.store.schedules import ScheduleStore
from app.store.workforce import Workforce


class Store:
    def __init__(self, settings: Settings) -> None:
        self.database = Database(settings)
        self.markets = MarketStore(self.database)
        self.parameter_sets = ParameterSetStore(self.database)
        self.schedules = ScheduleStore(self.database)
        self.cache = Cache(self.database)
        self.jobs = JobStore(self.database)
        self.workforce = Workforce(self.database)

    def require_no_eviction(self) -> None:
        """Refuse a Redis that would drop markets and parameter sets to make room."""
        memory = self.database.redis.info("memory")
        policy = memory.get("maxmemory_policy", "")
        if memory.get("maxmemory") and policy.startswith("allkeys"):
            raise StartupError(
                f"This Redis has maxmemory-policy {policy}, so it would evict stored markets and parameter sets "
                "when full. Set maxmemory-policy to noeviction."
            )

    def is_durable(self) -> bool:
        """Whether Redis logs each write to disk."""
        return bool(self.database.redis.info("persistence").get("aof_enabled"))
