"""The two decorators for compiled code, and a disk cache that cannot go stale.

numba's own cache notices a change to a kernel's file, but not to the files of its callees or constants. Ours names each
entry after a hash of all that the kernel reaches through its globals, however those were imported.
"""

import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core import caching, compiler, serialize

F = TypeVar("F", bound=Callable[..., Any])

KERNELS: list[Any] = []
"""Every kernel defined so far."""

_PACKAGE = __name__.partition(".")[0]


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
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    compiled._cache = _DiskCache(compiled)
    KERNELS.append(compiled)
    return cast(F, compiled)


class _DiskCache(caching.NullCache):
    """A file for each kernel, signature and processor. It is read from any trusted folder, even a read-only one."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _trusted_folders():
            try:
                payload = pickle.loads((folder / name).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):
                continue
            return compiler.CompileResult._rebuild(context, *payload)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses of this process
            return
        name, payload = self._file_name(signature, result.codegen), serialize.dumps(result._reduce())
        for folder in _trusted_folders():
            partial = folder / f"{name}.{os.urandom(8).hex()}"
            try:
                partial.write_bytes(payload)
                partial.replace(folder / name)
            except OSError:
                continue
            return

    def _file_name(self, signature: Any, codegen: Any) -> str:
        tools = (sys.version, numba.__version__, np.__version__, codegen.magic_tuple(), numba.config.BOUNDSCHECK)
        arguments = tuple(getattr(signature, "args", signature))
        digest = hashlib.sha256()
        for part in _fingerprint((tools, arguments, self._compiled), set()):
            digest.update(part if isinstance(part, bytes) else repr(part).encode())
        return f"{self._compiled.__name__}-{digest.hexdigest()[:32]}.nbc"


def _fingerprint(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[object]:
    """Everything about `value` that can end up in machine code. `names` are the attributes that may be read from it."""
    if hasattr(value, "py_func"):
        yield sorted((key, sorted(v) if isinstance(v, set) else v) for key, v in value.targetoptions.items())
        yield value.locals
        yield from _fingerprint(value.py_func, seen)
    elif hasattr(value, "_defn"):  # an intrinsic
        yield from _fingerprint(value._defn, seen)
    elif isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if _is_ours(value.__module__) and value not in seen:
            seen.add(value)
            yield from _function_fingerprint(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if _is_ours(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            yield from _fingerprint([vars(value).get(name) for name in names], seen, names)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _fingerprint(value.co_consts, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape
        yield value.tobytes()
    elif isinstance(value, tuple | list | frozenset | numba.types.BaseTuple):
        yield len(value), getattr(value, "instance_class", None), getattr(value, "fields", getattr(value, "_fields", 0))
        for item in sorted(value, key=repr) if isinstance(value, frozenset) else value:
            yield from _fingerprint(item, seen, names)
    else:
        yield value, getattr(value, "_fields", None)


def _function_fingerprint(function: FunctionType, seen: set[Any]) -> Iterator[object]:
    names = _names(function.__code__)
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    reached = [function.__globals__.get(name) for name in names]
    yield _source(function.__code__.co_filename)  # for whatever its file registers with numba
    yield from _fingerprint((function.__code__, function.__defaults__, cells, reached), seen, names)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant))
    return (*code.co_names, *inner)


def _is_ours(module: str | None) -> bool:
    """Whether the versions of Python, numba and numpy do not already stand for this module."""
    return (module or _PACKAGE).partition(".")[0] not in {*sys.stdlib_module_names, "numba", "llvmlite", "numpy"}


@functools.cache
def _source(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:
        return b""


@functools.cache
def _trusted_folders() -> tuple[Path, ...]:
    """The folders for compiled kernels, up to the first writable one. What is found there is run, hence the owner."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = (
        os.environ.get("TRANCHERY_KERNEL_CACHE"),
        os.path.join(user_cache, "tranchery", "kernels"),
        os.path.join(tempfile.gettempdir(), f"tranchery-kernels-{os.getuid()}"),
    )
    folders = []
    for place in map(Path, filter(None, places)):
        try:
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            if place.stat().st_uid not in (os.getuid(), 0):
                continue
        except OSError:
            continue
        folders.append(place)
        if os.access(place, os.W_OK):
            break
    return tuple(folders)
