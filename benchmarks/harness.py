"""What every benchmark shares. A benchmark is a module here with `measure() -> Iterator[Figure]`."""

import json
import os
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Figure:
    """One row of the table. With a `baseline` the target is a least ratio, and without one a most value."""

    work: str
    value: float
    unit: str = "s"
    against: str | None = None
    baseline: float | None = None
    target: float | None = None
    note: str = ""

    @property
    def ratio(self) -> float | None:
        """How many times better than the baseline: more for a rate, and less for anything else."""
        if self.baseline is None:
            return None
        return self.value / self.baseline if self.unit.endswith("/s") else self.baseline / self.value

    @property
    def met(self) -> bool:
        if self.target is None:
            return True
        return self.value <= self.target if self.ratio is None else self.ratio >= self.target


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest wall-clock time of `repeats` calls. Kernels should be warm."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def run_peer(script: str, task: dict[str, Any]) -> Any:
    """Run `benchmarks/peers/<script>.py` in the peers' own environment, with JSON in and JSON on its last line out."""
    python = os.environ.get("TRANCHERY_PEER_PYTHON", str(ROOT / ".venv-peers" / "bin" / "python"))
    command = [python, str(ROOT / "benchmarks" / "peers" / f"{script}.py")]
    done = subprocess.run(command, input=json.dumps(task), stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])
