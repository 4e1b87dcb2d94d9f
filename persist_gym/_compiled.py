"""The two Numba decorators that every compiled function uses.

Compiled code allocates nothing: callers pass the output arrays. That lets Numba drop reference
counting (``_nrt=False``), which would otherwise cost more than the arithmetic. ``fastmath`` stays
off, because the safety checks rely on comparisons with NaN being false.
"""

import functools
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if anywhere is writable."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install with no writable home
        return cast(Function, numba.njit(**_OPTIONS)(function))
    # Numba notices changes to a kernel's own file only. After an edit or an upgrade it would run
    # the old version of a helper from another file, so those files join the cache's stamp.
    compiled._cache._cache_file._source_stamp = _stamp(function.__module__)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that kernels call, to be inlined into them."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@functools.cache
def _stamp(module_name: str) -> tuple[Any, ...]:
    """Return checksums of a module and of those whose compiled functions or tuples it imports."""
    module = sys.modules[module_name]
    imported = {
        value.__module__
        for value in vars(module).values()
        if hasattr(value, "py_func") or (isinstance(value, type) and issubclass(value, tuple))
    }
    own = zlib.crc32(Path(__file__).read_bytes() + Path(str(module.__file__)).read_bytes())
    return own, *map(_stamp, sorted(imported - {module_name}))
