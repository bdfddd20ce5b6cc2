"""The paused schedule that `tranchery serve --samples` stores, and that the OpenAPI examples refer to."""

from app.service import samples
from app.service.context import Context
from app.service.schedules.manage import put_schedule
from app.service.schedules.values import Schedule

NAME = "sample"
BODY = {
    "cron": "30 18 * * mon-fri",
    "timezone": "Europe/London",
    "index": samples.MARKET.index_name,
    "series": samples.MARKET.series,
    "models": [{"type": samples.MODEL}],
    "threshold": {"arpe": 0.5},
}


def store_sample_schedule(context: Context) -> None:
    if context.store.schedules.get(NAME) is None:
        put_schedule(context, NAME, Schedule.model_validate(BODY | {"enabled": False}), author=samples.AUTHOR)
