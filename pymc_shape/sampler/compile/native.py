"""Turns a PyTensor graph into a C function `void f(double *x, int64 *table, double *out)`.

For each input in turn, the table holds where it is and then its shape. A variable is at an offset
in x, in bytes, and data at an address. The outputs are written to `out` end to end.

It reaches into PyTensor's numba back end, whose dispatch and cache are not public.
"""

import ctypes
import hashlib
import pickletools
import re
import threading
import warnings
from collections import deque
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor
from numba.extending import intrinsic
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.cache import NUMBA_CACHE_PATH, compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

from pymc_shape.numerics.linalg.jit import DAMAGED, in_turn, source_digest
from pymc_shape.sampler.mcmc.log_density import ModelFunction

# PyTensor's settings, the warning filters and a function's storage are shared between threads.
PYTENSOR_LOCK = threading.RLock()
_INVALID_IS_IMPOSSIBLE = "local_check_parameter_to_ninf_switch"
_SIGNATURE = numba.void(
    numba.int64, numba.types.CPointer(numba.int64), numba.types.CPointer(numba.float64)
)


class NoNumbaFormError(Exception):
    """Its message names the culprit."""


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(numba.int64), generate


def _source(
    inputs: Sequence[Any], used: Sequence[Any], n_variables: int, outputs: Sequence[Any]
) -> str:
    arguments, at = [], 0
    for index, variable in enumerate(inputs):
        start = f"{'x + ' if index < n_variables else ''}table[{at}]"
        shape = "".join(f"table[{at + 1 + axis}], " for axis in range(variable.ndim))
        dtype = "bool_" if variable.dtype == "bool" else variable.dtype
        if variable in used:
            arguments.append(f"carray(pointer({start}), ({shape}), np.{dtype}), ")
        at += 1 + variable.ndim
    # In groups, because numba cannot read the bytecode for a longer list of arguments.
    groups = [f"({''.join(arguments[i : i + 24])})" for i in range(0, len(arguments) or 1, 24)]
    lines = [
        "def NAME(x, table, out):",
        f"    arguments = {' + '.join(groups)}",
        "    try:",  # A failure, such as a matrix with no Cholesky factor, leaves NaN: a rejection.
        "        results = graph(*arguments)",
        "    except Exception:",
        "        return",
        "    at = 0",
    ]
    for index, output in enumerate(outputs):
        if output.ndim:
            lines += [f"    for value in results[{index}]:", "        out[at] = value; at += 1"]
        else:
            lines += [f"    out[at] = np.asarray(results[{index}]).item(); at += 1"]
    return "\n".join(lines)


def _remove_damaged_files() -> None:
    """From PyTensor's cache, where each file is one or more pickles. None of them is run."""
    for path in NUMBA_CACHE_PATH.glob("*.nb[ic]"):
        try:
            with path.open("rb") as file:
                for _ in range(2 if path.suffix == ".nbi" else 1):
                    deque(pickletools.genops(file), maxlen=0)
        except (ValueError, OSError):
            path.unlink(missing_ok=True)


class Compiled:
    """The graph under numba. Outputs are scalars or vectors."""

    def __init__(self, inputs: Sequence[Any], n_variables: int, outputs: Sequence[Any]) -> None:
        needed = set(ancestors(outputs))
        used = [variable for variable in inputs if variable in needed]
        self.source = _source(inputs, used, n_variables, outputs)
        mode = get_mode("NUMBA").including(_INVALID_IS_IMPOSSIBLE)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                borrowed = [pytensor.Out(output, borrow=True) for output in outputs]
                function = pytensor.function(used, borrowed, mode=mode)
            except NotImplementedError as error:
                raise NoNumbaFormError(f"an Op ({error})") from error
        for warning in caught:
            if found := re.search("object mode to run (.*)'s perform", str(warning.message), re.S):
                raise NoNumbaFormError(found[1])
        self.graph = function.maker.fgraph
        if len(self.graph.inputs) > len(used):
            raise NoNumbaFormError(f"the shared variable {self.graph.inputs[-1]}")
        try:
            self._link()
        except numba.core.errors.NumbaError as error:
            raise NoNumbaFormError(f"an Op ({str(error)[:300]})") from error

    def _link(self) -> None:
        try:
            self._load_or_compile()
        except DAMAGED:
            _remove_damaged_files()
            self._load_or_compile()

    def _load_or_compile(self) -> None:
        # No fastmath, for the reason given in `linalg.jit`.
        with warnings.catch_warnings(), pytensor.config.change_flags(numba__fastmath=False):
            warnings.simplefilter("ignore")  # About caching and speed, in code that we generate.
            graph, key = numba_funcify_and_cache_key(self.graph)
            version = pytensor.__version__, source_digest("numerics")
            digest = hashlib.sha256(f"{key} {self.source} {version}".encode()).hexdigest()
            # Unique names, as functions cached by different processes can end up in one.
            name = f"pymc_shape_{digest[:24]}"
            graph.py_func.__qualname__ = f"{name}_graph"
            scope = {"graph": graph, "carray": numba.carray, "pointer": _pointer, "np": np}
            function = compile_numba_function_src(
                self.source.replace("NAME", name), name, globals() | scope, cache_key=key and digest
            )
            cache = bool(key and pytensor.config.numba__cache)
            with in_turn(
                NUMBA_CACHE_PATH, f"pymc_shape_{digest[0]}"
            ):  # So that lock files stay few.
                self._function = numba.cfunc(_SIGNATURE, cache=cache, error_model="numpy")(function)

    def bind(self, caller: "Caller") -> Any:
        with PYTENSOR_LOCK:
            if self._function is None:
                self._link()
        return ModelFunction(self._function.address)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_function": None}


class Interpreted:
    """The same graph called through Python, for Ops that numba cannot compile."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        mode = Mode("cvm" if pytensor.config.cxx else "vm", "fast_run")
        self.function = pytensor.function(
            inputs,
            outputs,
            mode=mode.including(_INVALID_IS_IMPOSSIBLE),
            on_unused_input="ignore",
            trust_input=True,
        )

    def bind(self, caller: "Caller") -> Any:
        def view(address: int, size: int) -> np.ndarray:
            return np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))

        def call(x: int, table: int, out: int) -> None:
            try:
                if not caller.errors:
                    flat = view(x, caller.size)
                    values = [flat[part].reshape(shape).copy() for part, shape in caller.places]
                    with PYTENSOR_LOCK:
                        results = np.hstack(self.function(*values, *caller.data))
                    view(out, results.size)[:] = results
            except BaseException as error:  # Nothing can be raised through C.
                caller.errors.append(error)

        return ModelFunction(call)


class Caller:
    """The table for one set of data, and everything that must live as long as it is in use."""

    def __init__(
        self, places: Sequence[tuple[slice, tuple[int, ...]]], data: Sequence[np.ndarray]
    ) -> None:
        self.places, self.data, self.size = places, data, places[-1][0].stop
        words = [word for part, shape in places for word in (8 * part.start, *shape)]
        words += [word for array in data for word in (array.ctypes.data, *array.shape)]
        self.table = np.array(words, dtype=np.int64)
        self.errors: list[BaseException] = []
