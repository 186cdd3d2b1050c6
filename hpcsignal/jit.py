"""How kernels are compiled."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from hpcsignal.compile_cache import keep_in_cache
from hpcsignal.lean_compiler import compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Counting references to the arrays of a named tuple costs more than most helpers' own work. With
# numba's runtime off nothing is counted; in return a kernel cannot allocate, so its caller does.
_FLAGS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the interpreter lock."""
    return _cached(function, nogil=True, pipeline_class=compiler(for_python=True), **_FLAGS)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, for a function whose time goes on long loops over neighbouring numbers."""
    lean = compiler(for_python=True, vectorised=True)
    return _cached(function, nogil=True, pipeline_class=lean, **_FLAGS)


def threaded_kernel(function: Function) -> Function:
    """Compile a function whose `prange` loop runs on numba's threads."""
    return _cached(function, nogil=True, parallel=True, error_model="numpy")


def side_by_side(function: Callable[[Any], Any], units: Sequence[Any], threads: int) -> list[Any]:
    """Run compiled work, which holds no interpreter lock, on Python's threads."""
    if threads == 1 or len(units) < 2:
        return [function(unit) for unit in units]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, units))


def helper(function: Function) -> Function:
    """Compile a small function into the kernels that call it. Python cannot call it."""
    return _inner(function, forceinline=True)


def formula(function: Function) -> Function:
    """Like `helper`, for a function that plain Python calls too."""
    lean = compiler(for_python=False)
    return register_jitable(forceinline=True, pipeline_class=lean, **_FLAGS)(function)


def routine(function: Function) -> Function:
    """Like `helper`, for a function too long to be copied into each caller."""
    return _inner(function)


def _inner(function: Function, **flags: Any) -> Function:
    """Numba would compile a copy for each constant and each width of integer that callers pass."""
    flags |= {"no_cpython_wrapper": True, "pipeline_class": compiler(for_python=False)}
    dispatcher = numba.njit(**flags, **_FLAGS)(function)
    if template_for := getattr(dispatcher, "get_call_template", None):  # absent with the JIT off
        dispatcher.get_call_template = lambda types, named: template_for(
            (*map(_widened, types),), named
        )
    return dispatcher


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.signed else kind


def _cached(function: Function, **flags: Any) -> Function:
    return keep_in_cache(numba.njit(**flags)(function))
