"""Run the benchmarks, and write their figures into docs/performance.md. Each replaces only its own rows."""

import os

# Before numpy loads: every figure is for one core unless it says otherwise.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import json
import platform
import re
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import asdict
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import CLOCK_VARIABLE, ROOT, Figure

PAGE = ROOT / "docs" / "performance.md"
COLUMNS = "| Work | Measured | Against | Ratio | Target | Note |\n|---|---|---|---|---|---|\n"


def main() -> None:
    available = [
        path.stem for path in sorted(Path(__file__).parent.glob("[a-z]*.py")) if "\ndef measure(" in path.read_text()
    ]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(available)}; by default all")
    parser.add_argument("--print", action="store_true", help="print the rows, and leave the page as it is")
    parser.add_argument("--cpu", action="store_true", help="like --print, timing the processor: for a busy machine")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        figures = list(import_module(f"benchmarks.{arguments.measure}").measure())
        print(json.dumps([asdict(figure) for figure in figures], default=float))
        return
    if unknown := set(arguments.names) - set(available):
        parser.error(f"no benchmark {', '.join(unknown)}; there are: {', '.join(available)}")
    if arguments.cpu:
        os.environ[CLOCK_VARIABLE] = "cpu"
    for name in arguments.names or available:
        # A process for each, so that none inherits another's caches, threads or memory.
        command = [sys.executable, "-m", "benchmarks", "--measure", name]
        output = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout
        figures = [Figure(**figure) for figure in json.loads(output.splitlines()[-1])]
        print(_rows(figures), end="", flush=True)
        if not (arguments.print or arguments.cpu):
            _write(name, figures, available)


def _rows(figures: Iterable[Figure]) -> str:
    lines = []
    for figure in figures:
        against = "" if figure.baseline is None else f"{figure.against}: {_amount(figure.baseline, figure.unit)}"
        ratio = "" if figure.ratio is None else _digits(figure.ratio)
        target = ""
        if figure.target is not None:
            target = f"≥ {figure.target:g}" if ratio else f"≤ {_amount(figure.target, figure.unit)}"
            target += "" if figure.met else " **missed**"
        cells = (figure.work, _amount(figure.value, figure.unit), against, ratio, target, figure.note)
        lines.append(f"| {' | '.join(cells)} |\n")
    return "".join(lines)


def _amount(value: float, unit: str) -> str:
    if unit == "s" and value < 1:
        value, unit = value * 1e3, "ms"
    return f"{_digits(value)} {unit}".strip()


def _digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _write(name: str, figures: list[Figure], available: list[str]) -> None:
    """Replace one benchmark's rows in the page's two tables, where a heading row leads each benchmark's."""
    page = PAGE.read_text()
    for table, headline in (("headline", True), ("figures", False)):
        found = re.findall(r"^\| \*\*(\w+)\*\* .*\n((?:\| [^*].*\n)*)", _parts(page, table)[1], re.MULTILINE)
        sections = dict(found) | {name: _rows(figure for figure in figures if figure.headline == headline)}
        body = [f"| **{each}** | | | | | |\n{sections[each]}" for each in available if sections.get(each)]
        page = _filled(page, table, f"{COLUMNS}{''.join(body)}\n")
    PAGE.write_text(_filled(page, "machine", f"{_machine()}\n"))


def _parts(page: str, marker: str) -> tuple[str, str, str]:
    """What stands before a marker, between it and the next end marker, and after that."""
    before, rest = page.split(f"<!-- {marker} -->\n")
    inside, after = rest.split("<!-- end -->\n", 1)
    return before, inside, after


def _filled(page: str, marker: str, text: str) -> str:
    before, _, after = _parts(page, marker)
    return f"{before}<!-- {marker} -->\n{text}<!-- end -->\n{after}"


def _machine() -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    names = [line.split(": ")[1] for line in info.splitlines() if line.startswith("model name")]
    vectors = " with AVX-512" if "avx512f" in info else " with AVX2" if "avx2" in info else ""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    processor = names[0] if names else platform.machine()
    return (
        f"Measured on {os.cpu_count()} cores ({processor}{vectors}), Python {platform.python_version()}, {libraries}."
    )


if __name__ == "__main__":
    main()
