"""The runs that new markets open."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from app.documents import Document
from app.service.context import Context
from app.service.spellings import stored_index
from app.store.keys import MarketKey
from app.store.run_records import ScheduledFit, new_run


def set_name(model: Document) -> str:
    """The name under which a schedule's model is stored."""
    return str(model.get("name") or model["type"])


def waiting_fits(schedule: Document, dates: Iterable[str]) -> list[ScheduledFit]:
    names = list(map(set_name, schedule["models"]))
    return [
        ScheduledFit.model_validate({"date": day, "name": name, "status": "waiting"}) for day in dates for name in names
    ]


def open_market_runs(context: Context, pipe: Any, changed: Sequence[MarketKey]) -> None:
    """Queue, in the transaction that stores these markets, one run for each schedule that follows any of them."""
    dates: dict[tuple[str, int], set[str]] = defaultdict(set)
    for key in changed:
        dates[key.index_name, key.series].add(key.date)
    for record in context.store.schedules.records() if changed else ():
        schedule = record["schedule"]
        if schedule["enabled"] and schedule["on_market"]:
            series = schedule["series"]
            if days := sorted(dates[stored_index(context, schedule["index"], series), series]):
                fits = waiting_fits(schedule, days)
                run = new_run(record["name"], "market", date_from=days[0], date_to=days[-1], fits=fits)
                context.store.runs.open(pipe, run)
