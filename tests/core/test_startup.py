"""The compiled kernels and their cache."""

import os
import subprocess
import sys
from pathlib import Path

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


def test_a_change_to_a_callee_in_another_module_is_not_served_from_the_cache(tmp_path):
    package = tmp_path / "pricing_core"
    (package / "numerics").mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "numerics" / "jit.py").write_text((ROOT / "pricing_core" / "numerics" / "jit.py").read_text())
    (package / "caller.py").write_text(
        "from pricing_core.callee import value\nfrom pricing_core.numerics.jit import kernel\n"
        "@kernel\ndef answer():\n    return value()\n"
    )
    answers = []
    for number in (1, 22):
        callee = f"from pricing_core.numerics.jit import inline\n@inline\ndef value():\n    return {number}\n"
        (package / "callee.py").write_text(callee)
        code = "from pricing_core.caller import answer; print(answer())"
        answers.append(run_python(code, tmp_path, TRANCHERY_KERNEL_CACHE=str(tmp_path / "cache")))
    assert answers == ["1\n", "22\n"]
    assert list((tmp_path / "cache").rglob("*.nbc"))
