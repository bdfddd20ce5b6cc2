"""The compiled kernels and their cache."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run_python(code, folder=ROOT, **environment):
    env = os.environ | environment
    return subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=env, text=True, stdout=subprocess.PIPE, check=True
    ).stdout


def test_warm_up_reaches_every_kernel():
    code = """
import pricing_core
from pricing_core.numerics.jit import KERNELS
pricing_core.warm_up()
# A kernel that another one calls is part of its caller's cached code.
callees = {id(k.py_func.__globals__.get(name)) for k in KERNELS for name in k.py_func.__code__.co_names}
print([f"{k.__module__}.{k.__name__}" for k in KERNELS if not k.signatures and id(k) not in callees])
"""
    assert run_python(code).strip() == "[]"


@pytest.fixture
def package(tmp_path):
    """A `pricing_core` that holds only the kernel cache."""
    package = tmp_path / "pricing_core"
    (package / "numerics").mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "numerics" / "jit.py").write_text((ROOT / "pricing_core" / "numerics" / "jit.py").read_text())
    return package


CALLERS = {
    "absolute": ("from pricing_core.callee import value", "value()"),
    "relative": ("from .callee import value", "value()"),
    "module": ("from . import callee", "callee.value()"),
    "dotted": ("import pricing_core.callee", "pricing_core.callee.value()"),
    "by_name": ("import importlib; value = importlib.import_module('pricing_core.callee').value", "value()"),
    "constant": ("from .constants import NUMBER", "NUMBER"),
    "array": ("from .constants import TABLE", "TABLE[0]"),
}


def test_a_change_to_a_callee_or_a_constant_is_never_served_from_the_cache(package, tmp_path):
    (package / "callee.py").write_text(
        "from .numerics.jit import inline\nfrom .constants import NUMBER\n@inline\ndef value():\n    return NUMBER\n"
    )
    for name, (line, call) in CALLERS.items():
        source = f"{line}\nfrom .numerics.jit import kernel\n@kernel\ndef answer():\n    return {call}\n"
        (package / f"{name}.py").write_text(source)
    code = "".join(
        f"from pricing_core.{name} import answer; print(answer(), len(answer.stats.cache_hits))\n" for name in CALLERS
    )
    for number, hits in ((1, 0), (22, 0), (22, 1)):
        (package / "constants.py").write_text(f"import numpy\nNUMBER = {number}\nTABLE = numpy.array([{number}])\n")
        printed = run_python(code, tmp_path, TRANCHERY_KERNEL_CACHE=str(tmp_path / "cache"))
        assert printed.splitlines() == [f"{number} {hits}"] * len(CALLERS)


def test_a_read_only_cache_is_read_and_new_kernels_go_elsewhere(package, tmp_path):
    (package / "own.py").write_text("from .numerics.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n")
    shipped, own = tmp_path / "shipped", tmp_path / "own"
    places = {"TRANCHERY_KERNEL_CACHE": str(shipped), "XDG_CACHE_HOME": str(own)}
    run_python("from pricing_core.own import double; double(1)", tmp_path, **places)
    # Permissions do not bind root, so the folder is made read-only where Python asks.
    code = f"""
import os, pathlib
access, write = os.access, pathlib.Path.write_bytes
os.access = lambda path, mode: str(path) != {str(shipped)!r} and access(path, mode)
pathlib.Path.write_bytes = lambda path, data: write(path if os.access(path.parent, os.W_OK) else path / "denied", data)
from pricing_core.own import double
print(double(1), double(1.5), len(double.stats.cache_hits))
"""
    assert run_python(code, tmp_path, **places) == "2 3.0 1\n"
    assert len(list(shipped.iterdir())) == len(list(own.rglob("*.nbc"))) == 1
