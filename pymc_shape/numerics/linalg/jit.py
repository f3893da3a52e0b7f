"""How functions are compiled. Under NUMBA_DISABLE_JIT=1 they all run as they are written.

Prefer NumPy's scalar functions: those of `math` raise in Python where numba gives inf or NaN.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock
from numba.core.caching import IndexDataCacheFile
from numba.extending import overload, register_jitable

from pymc_shape.numerics.linalg.linking import WholeProgramCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "fastmath": False,  # With rounding left to the optimiser, a seed might not reproduce its draws.
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "nogil": True,
    "pipeline_class": WholeProgramCompiler,
}
PATIENCE = 600  # Seconds of waiting for another process, after which this one compiles for itself.
DAMAGED = EOFError, pickle.UnpicklingError  # What loading a file that was cut short raises.
# Compiled code in each of these may call those before it.
_LAYERS = "numerics", "sampler"


@cache
def source_digest(layer: str) -> str:
    """A hash of the source that compiled code in one subpackage can reach."""
    digest = hashlib.sha256()
    for name in _LAYERS[: _LAYERS.index(layer) + 1]:
        for path in sorted((Path(__file__).parents[2] / name).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class _ForgivingCacheFile(IndexDataCacheFile):
    """Takes a damaged file for a missing one, so that it is compiled and written again."""

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        # numba reads the types in an index before its stamp, and an older version's may be gone.
        except (*DAMAGED, ImportError, AttributeError):
            return {}

    def _load_data(self, name: str) -> Any:
        try:
            return super()._load_data(name)
        except DAMAGED:
            return None


def entry_point(function: Function) -> Function:
    """Compiled when Python calls it, and cached on disk. Other threads may run meanwhile."""
    try:
        compiled = numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # Nowhere to write: compile in each process instead.
        return numba.njit(function, **_OPTIONS)
    if compiled is not function:
        saved = compiled._cache._cache_file
        saved.__class__ = _ForgivingCacheFile
        # numba watches only the function's own file, and would run stale copies of its callees.
        saved._source_stamp = source_digest(function.__module__.split(".")[1])
    return compiled


@contextmanager
def in_turn(folder: Any, name: str) -> Iterator[None]:
    """Let one process at a time compile something into a cache, so that the others can load it."""
    with ExitStack() as stack:
        with suppress(OSError):  # Without the lock, only time is lost.
            stack.enter_context(FileLock(Path(folder) / f"{name}.lock", timeout=PATIENCE))
        yield


def cache_folder(function: Any) -> str:
    return function._cache.cache_path


def has_disk_cache(function: Any) -> bool:
    """Whether an `entry_point` has somewhere to save its machine code."""
    return hasattr(getattr(function, "_cache", None), "_cache_file")


def needs_compiling(function: Any, arguments: Sequence[Any]) -> bool:
    """Whether an `entry_point` has no code for these arguments yet, in memory or on disk."""
    if numba.config.DISABLE_JIT:
        return False
    signature = tuple(map(numba.typeof, arguments))
    saved = function._cache._cache_file._load_index() if has_disk_cache(function) else ()
    return signature not in [*function.signatures, *(key[0] for key in saved)]


def jitable(function: Function) -> Function:
    """Compiled when compiled code calls it, and plain Python when Python does."""
    return register_jitable(**_OPTIONS)(function)


def compiled_as(implementation: Callable[..., Any]) -> Callable[[Function], Function]:
    """Have compiled code call `implementation` in place of the decorated NumPy function."""

    def decorate(function: Function) -> Function:
        overload(function, jit_options=_OPTIONS, strict=False)(lambda *_: implementation)
        return function

    return decorate
