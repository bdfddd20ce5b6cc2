"""The time to read a history of quotes, which should grow no faster than its dates."""

from collections.abc import Iterator

from benchmarks.harness import AGAINST_RELEASE, Figure, best_time, on_checkout, on_release

_DATES = (100, 300, 1_000, 2_600)
_ON_RELEASE = 2  # It is cubic in the dates, and reads at most 1,000.


def _reading_times(counts: list[int]) -> list[float]:
    import datetime as dt

    try:
        from pricing_core.sheets.options import ImportOptions
        from pricing_core.sheets.reader import Upload, read_files
    except ImportError:  # where the release has them
        from app.sheets.options import ImportOptions
        from app.sheets.reader import Upload, read_files

    options = ImportOptions(index="history", series=1, rate=0.03, pool_size=125, recovery=0.4)
    quotes = ("Index,,55,", "0-3,33.5,,100", "3-6,6.25,,100", "6-12,,105,", "12-100,,19.5,")
    times = []
    for count in counts:
        days = (dt.date(2016, 1, 1) + dt.timedelta(days=k) for k in range(count))
        rows = ["Date,Tenor,Tranche,Upfront,Spread,Running", *(f"{day},5Y,{one}" for day in days for one in quotes)]
        uploads = [Upload("history.csv", "\n".join(rows).encode())]
        times.append(best_time(lambda uploads=uploads: read_files(uploads, options), repeats=2))  # type: ignore[misc]
    return times


def measure() -> Iterator[Figure]:
    before = on_release(_reading_times, _DATES[:_ON_RELEASE])
    for position, seconds in enumerate(on_checkout(_reading_times, _DATES)):
        work = f"Reading a sheet of {_DATES[position]:,} dates, with five quotes on each"
        if position < _ON_RELEASE:
            yield Figure(work, seconds, against=AGAINST_RELEASE, baseline=before[position])
        else:
            yield Figure(work, seconds)
