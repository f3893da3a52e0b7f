"""Has numba optimise the sampler once, as a whole, which compiles it four times as fast.

Left to itself, numba links each function with everything that it calls, optimises all of that and
makes machine code of it. So a routine is compiled again at each level above it, though only the
top level's code is ever run.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnlyLibrary(JITCodeLibrary):
    """For a function that only compiled code calls."""

    def _optimize_final_module(self) -> None:
        """Hand the callers the code as it is, and leave nothing to make machine code of."""
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally


class _WholeProgramLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Tell the optimiser that it sees every call of the functions that were linked in.

        It then changes how they are called. They must leave no symbol, as `internal` ones would:
        the loader would bind later code's own copies to it, and that code would crash.
        """
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.private
        super()._optimize_final_module()


class WholeProgramCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        kind = _LinkOnlyLibrary if self.state.flags.no_cpython_wrapper else _WholeProgramLibrary
        self.state.library = kind(self.state.targetctx.codegen(), "pymc_shape")
        self.state.library.enable_object_caching()
