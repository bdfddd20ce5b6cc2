"""When a cron line next fires."""

from datetime import datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim


def next_firing(cron: str, timezone: str, after: float) -> float | None:
    """The first time after `after` that a line of five or six fields names in a time zone, if there is one.

    cronsim fires a fixed time once on the days when the clocks change, but only for five fields. So it finds the
    minutes, and the seconds are added here.
    """
    this_minute_on = datetime.fromtimestamp(after - 60, ZoneInfo(timezone))
    seconds = sorted(CronSim(cron, this_minute_on).seconds)
    minutes = CronSim(" ".join(cron.split()[-5:]), this_minute_on)
    moments = (minute.timestamp() + second for minute in minutes for second in seconds)
    # During the hour that repeats when the clocks go back, the first candidates may lie in its first pass.
    return next((moment for moment in moments if moment > after), None)
