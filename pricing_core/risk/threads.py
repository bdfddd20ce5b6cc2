"""Independent revaluations, on all of a run's threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pricing_core.run import Run

ResultT = TypeVar("ResultT")


def each(tasks: Sequence[Callable[[Run], ResultT]], run: Run, *, simulated: bool) -> list[ResultT]:
    """The result of each task, in order. A simulation spreads its own paths, so such tasks go one after another."""
    count, results = len(tasks), []
    if simulated or run.threads == 1 or count < 2:
        for done, task in enumerate(tasks):
            run.report(done / count)
            results.append(task(run.part(done / count, (done + 1) / count)))
        return results
    pool = ThreadPoolExecutor(run.threads)
    try:
        for future in [pool.submit(task, Run(run.simulation)) for task in tasks]:
            results.append(future.result())
            run.report(len(results) / count)
    finally:
        pool.shutdown(cancel_futures=True)
    return results
