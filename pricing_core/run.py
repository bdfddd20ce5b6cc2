"""How a calculation is carried out: simulation settings, progress, and the spreading of chunks."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Annotated, Protocol, Self, TypeVar

from pydantic import Field, model_validator

from pricing_core.values import Array, Frozen, Real, Whole

MAX_PATHS = 25_000_000


class TargetError(Frozen):
    """The largest standard error allowed.

    A trade with `running_bp` is judged by `upfront_pct` where that is given, and any other by `par_spread_bp`.
    """

    par_spread_bp: Annotated[Real, Field(ge=1e-6, le=1e6)] | None = None
    """For the par spread."""
    upfront_pct: Annotated[Real, Field(ge=1e-6, le=100)] | None = None
    """For the upfront, in points."""

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.par_spread_bp is None and self.upfront_pct is None:
            raise ValueError("give par_spread_bp, upfront_pct or both")
        return self


class Simulation(Frozen):
    """Settings for models that simulate; the others ignore them."""

    paths: Annotated[int, Field(ge=100, le=MAX_PATHS)] = 250_000
    """The number of paths or, beside `target_standard_error`, the most that may be used."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """One seed gives the same bits on any number of threads or workers."""
    target_standard_error: TargetError | None = None
    """Use as many paths as this accuracy needs."""

    @model_validator(mode="before")
    @classmethod
    def _room_for_the_target(cls, data: object) -> object:
        if isinstance(data, dict) and data.get("target_standard_error") is not None and "paths" not in data:
            return {**data, "paths": 2_500_000}
        return data


class ProgressBar:
    """A `progress` for `Run` that draws a bar, in a terminal or a notebook.

    >>> run = Run(progress=ProgressBar("Fitting"))
    """

    def __init__(self, label: str = "") -> None:
        self._label, self._drawn = label, -1

    def __call__(self, fraction: float) -> None:
        if (percent := round(100 * fraction)) > self._drawn:
            self._drawn, bar = percent, ("#" * (percent * 30 // 100)).ljust(30)
            print(f"\r{self._label} [{bar}] {percent}%", end="\n" * (percent == 100), file=sys.stderr, flush=True)


class Run:
    """The surroundings of one calculation. Nothing here but `simulation` changes a result.

    `progress` is called with the fraction done, and may raise `Cancelled`. A subclass spreads chunks over other
    machines by overriding `map_chunks`; `part` and `simulating` hand out shallow copies of it.
    """

    def __init__(
        self, simulation: Simulation | None = None, progress: Callable[[float], None] | None = None, threads: int = 1
    ) -> None:
        self.simulation = simulation or Simulation()
        self.threads = threads
        self._progress = progress
        self._span = (0.0, 1.0)

    def report(self, fraction: float) -> None:
        """Say how much of this run is done, and give the caller the chance to cancel."""
        if self._progress is not None:
            self._progress(self._overall(fraction))

    def part(self, start: float, end: float) -> Self:
        """A run whose progress from 0 to 1 counts as this one's from `start` to `end`."""
        part = self._copy()
        part._span = (self._overall(start), self._overall(end))
        return part

    def simulating(self, simulation: Simulation) -> Self:
        """The same run with other simulation settings."""
        other = self._copy()
        other.simulation = simulation
        return other

    def map_chunks(self, work: Callable[[int], Array], count: int) -> Iterator[Array]:
        """Yield `work(0)` to `work(count - 1)` in order, reporting progress.

        `work` depends on nothing but its argument, releases the GIL, and returns a small float64 array.
        """
        for done, result in enumerate(self._in_order(work, count), start=1):
            self.report(done / count)
            yield result

    def _in_order(self, work: Callable[[int], Array], count: int) -> Iterator[Array]:
        if self.threads == 1 or count == 1:
            yield from map(work, range(count))
            return
        # The pool lives for one call, so it never crosses a fork; the short queue keeps memory flat.
        pool = ThreadPoolExecutor(self.threads)
        pending: deque[Future[Array]] = deque()
        try:
            for chunk in range(count):
                pending.append(pool.submit(work, chunk))
                if len(pending) > 2 * self.threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def _copy(self) -> Self:
        """As `copy.copy`, which would take a noticeable share of a small pricing."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def _overall(self, fraction: float) -> float:
        start, end = self._span
        return start + (end - start) * min(max(fraction, 0.0), 1.0)


ResultT = TypeVar("ResultT", bound=Frozen, covariant=True)


class Calculation(Protocol[ResultT]):
    """A piece of work. Its constructor is quick, and raises `PricingError` for whatever can be seen beforehand."""

    @property
    def seconds(self) -> float:
        """A rough estimate of the time that `run` takes on one core."""

    def run(self, run: Run | None = None) -> ResultT:
        """Do the work. Simulation settings given to the constructor replace those of `run`."""
