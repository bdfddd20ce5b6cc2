"""What every benchmark shares. A benchmark is a module here with `measure() -> Iterator[Figure]`.

This file imports only the standard library, so that it also runs beside the code of an earlier release.
"""

import inspect
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
RELEASE = "f2b91ee"
"""The commit that `on_release` runs."""
AGAINST_RELEASE = f"the release {RELEASE}"
CLOCK_VARIABLE = "TRANCHERY_BENCHMARK_CLOCK"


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
    headline: bool = False
    """True for a row of the page's first table."""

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
    """The shortest time of `repeats` calls, by the wall clock unless `--cpu` was given. Kernels should be warm."""
    clock = time.process_time if os.environ.get(CLOCK_VARIABLE) == "cpu" else time.perf_counter
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts what the parent held
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def on_release(work: Callable[..., Any], *arguments: Any) -> Any:
    """Call `work(*arguments)` in a new process, on the code of the release.

    Only the function's own source is sent, so it imports what it needs in its body; `best_time` and `peak_megabytes`
    need no import. Its arguments and its result are JSON values.
    """
    return _in_tree(release_tree(), work, arguments)


def on_checkout(work: Callable[..., Any], *arguments: Any) -> Any:
    """The same as `on_release`, on this checkout's code."""
    return _in_tree(ROOT, work, arguments)


def release_tree() -> Path:
    """The release's files, which are taken from git when first needed. A server of the release starts there."""
    tree = ROOT / "build" / f"release-{RELEASE}"
    if not tree.exists():
        tree.parent.mkdir(exist_ok=True)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        unpacked = Path(tempfile.mkdtemp(dir=tree.parent))
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(unpacked, filter="data")
        unpacked.rename(tree)
    return tree


def run_peer(script: str, task: dict[str, Any]) -> Any:
    """Run `benchmarks/peers/<script>.py` in the peers' own environment, with JSON in and JSON on its last line out."""
    python = os.environ.get("TRANCHERY_PEER_PYTHON", str(ROOT / ".venv-peers" / "bin" / "python"))
    return _exchange([python, str(ROOT / "benchmarks" / "peers" / f"{script}.py")], task)


def _in_tree(tree: Path, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    task = {"source": inspect.getsource(work), "name": work.__name__, "arguments": arguments}
    # With -P this folder stays off the path, where its modules would hide others of the same names.
    return _exchange([sys.executable, "-P", __file__], task, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)})


def _exchange(command: list[str], task: dict[str, Any], **settings: Any) -> Any:
    done = subprocess.run(command, input=json.dumps(task), stdout=subprocess.PIPE, text=True, check=True, **settings)
    return json.loads(done.stdout.splitlines()[-1])


def _serve(task: dict[str, Any]) -> None:
    """The other end of `_in_tree`."""
    names: dict[str, Any] = {"best_time": best_time, "peak_megabytes": peak_megabytes}
    exec(f"from __future__ import annotations\n{task['source']}", names)
    result = names[task["name"]](*task["arguments"])
    core = sys.modules.get("pricing_core")
    if core is not None and Path(str(core.__file__)).resolve().parents[1] != Path.cwd().resolve():
        raise RuntimeError(f"the work ran on {core.__file__}, not on the code in {Path.cwd()}")
    print(json.dumps(result, default=float))


if __name__ == "__main__":
    _serve(json.load(sys.stdin))
