"""How the package's kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# No fastmath: numba optimises a function again inside each caller, and which copy runs depends on
# what the cache held. With rounding left to the optimiser, a seed would not reproduce its draws.
_OPTIONS: dict[str, Any] = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def source_digest(*layers: str) -> str:
    """A hash of the source files in the named subpackages."""
    digest = hashlib.sha256()
    for layer in layers:
        for path in sorted((Path(__file__).parents[1] / layer).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _cached(dispatcher: Any) -> Any:
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # Nowhere to write: compile in each process instead.
        return dispatcher
    # Numba watches only the function's own file, and would run stale copies of its callees.
    layers = {"linalg", "prior", dispatcher.py_func.__module__.split(".")[1]}
    dispatcher._cache._cache_file._source_stamp = source_digest(*sorted(layers))
    return dispatcher


def allocating(function: Callable[..., Any]) -> Any:
    """Compile a function that may allocate, for calls from Python or from other kernels."""
    return _cached(numba.njit(function, _nrt=True, **_OPTIONS))


def callback(function: Callable[..., Any]) -> Any:
    """Compile a C function `void f(double *x, void *data, double *out)`."""
    numbers = numba.types.CPointer(numba.float64)
    signature = numba.void(numbers, numba.types.voidptr, numbers)
    try:
        return numba.cfunc(signature, cache=True)(function)
    except RuntimeError:  # Nowhere to write.
        return numba.cfunc(signature)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _cached(numba.njit(function, _nrt=False, **_OPTIONS))


def inner(function: Callable[..., Any]) -> Any:
    """Like `kernel`, but quicker to compile because only other kernels may call it."""
    return numba.njit(function, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)


def viewing(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a function that returns a view of a `Struct`'s array."""
    return numba.njit(function, _nrt=True, no_cpython_wrapper=True, **_OPTIONS)


def pasted(function: Callable[..., Any]) -> Any:
    """For a large function with one caller. Compiling it on its own too would take seconds."""
    return numba.njit(function, inline="always", **_OPTIONS)
