"""The two decorators for compiled code, and a disk cache that cannot go stale.

numba's own cache notices changes to a kernel's file but not to the files of its callees. So each module's cache
directory is named after a hash of its source and of every module of this package that it imports, directly or not.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba

F = TypeVar("F", bound=Callable[..., Any])

KERNELS: list[Any] = []
"""Every kernel defined so far."""

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (pricing_core[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
    """Compile a function that Python calls: cached on disk, free of the GIL, dividing as numpy does.

    Every new combination of argument types compiles again, and read-only or strided arrays are types of their own.
    """
    if function is None:
        return lambda later: _compile(later, options)
    return _compile(function, options)


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it, so that their loops can vectorise."""
    return cast(F, numba.njit(forceinline=True, error_model="numpy")(function))


def _compile(function: F, options: dict[str, Any]) -> F:
    root = _cache_root()
    previous = numba.config.CACHE_DIR
    if root is not None:
        numba.config.CACHE_DIR = str(root / _digest(Path(function.__code__.co_filename)))
    try:
        compiled = numba.njit(cache=root is not None, nogil=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = previous
    KERNELS.append(compiled)
    return cast(F, compiled)


@functools.cache
def _cache_root() -> Path | None:
    """The first usable place for compiled kernels. It must be ours, since numba runs what it finds there."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = (
        os.environ.get("TRANCHERY_KERNEL_CACHE"),
        os.path.join(user_cache, "tranchery", "kernels"),
        os.path.join(tempfile.gettempdir(), f"tranchery-kernels-{os.getuid()}"),
    )
    for place in map(Path, filter(None, places)):
        try:
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            if place.stat().st_uid == os.getuid() and os.access(place, os.W_OK):
                return place
        except OSError:
            continue
    return None


@functools.cache
def _digest(source: Path) -> str:
    seen, waiting = {source}, [source]
    while waiting:
        found = _imports(waiting.pop()) - seen
        seen |= found
        waiting.extend(found)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(seen))).hexdigest()[:16]


@functools.cache
def _imports(source: Path) -> frozenset[Path]:
    files = set()
    for module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        base = _ROOT.joinpath(*module.split("."))
        files |= {base.with_suffix(".py"), base / "__init__.py"}
        files |= {base / f"{name}.py" for name in re.findall(r"\w+", names)}
    return frozenset(path for path in files if path.is_file())
