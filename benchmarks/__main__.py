"""Run the benchmarks, and write their figures into docs/performance.md. Names as arguments run only those."""

import os

# Before numpy loads: every figure is for one core unless it says otherwise.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import json
import platform
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import asdict
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import ROOT, Figure

PAGE = ROOT / "docs" / "performance.md"
COLUMNS = "| Work | Measured | Against | Ratio | Target | Note |\n|---|---|---|---|---|---|\n"


def main(arguments: list[str]) -> None:
    if arguments[:1] == ["--measure"]:
        figures = list(import_module(f"benchmarks.{arguments[1]}").measure())
        print(json.dumps([asdict(figure) for figure in figures], default=float))
        return
    available = [
        path.stem for path in sorted(Path(__file__).parent.glob("[a-z]*.py")) if "\ndef measure(" in path.read_text()
    ]
    if unknown := set(arguments) - set(available):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(available)}")
    for name in arguments or available:
        # A process for each, so that none inherits another's caches, threads or memory.
        command = [sys.executable, "-m", "benchmarks", "--measure", name]
        output = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout
        rows = _rows(Figure(**figure) for figure in json.loads(output.splitlines()[-1]))
        print(rows, end="", flush=True)
        _write(name, rows)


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


def _write(name: str, rows: str) -> None:
    """Replace one benchmark's rows in the page's table, where a heading row leads each benchmark's."""
    before, rest = PAGE.read_text().split("<!-- figures -->\n")
    table, after = rest.split("<!-- end -->\n")
    sections = dict(section.split("** | | | | | |\n") for section in table.rstrip("\n").split("\n| **")[1:])
    sections[name] = rows
    body = "".join(f"| **{each}** | | | | | |\n{text.rstrip()}\n" for each, text in sorted(sections.items()))
    PAGE.write_text(f"{before}<!-- figures -->\n{_machine()}\n\n{COLUMNS}{body}\n<!-- end -->\n{after}")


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
    main(sys.argv[1:])
