"""Has numba optimise the sampler once, as a whole.

Left to itself, numba links each function with everything that it calls, optimises all of that and
makes machine code of it. So a routine is compiled again at each level above it, though only the
top level's code is ever run.
"""

from typing import Any

from llvmlite.binding import Linkage, parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnlyLibrary(JITCodeLibrary):
    """For a function that only compiled code calls."""

    def finalize(self) -> None:
        """Set the code aside. numba needs only its common variables, to store an environment."""
        self.code, self.callees = self._final_module, dict.fromkeys(self._linking_libraries)
        common = (v for v in self.code.global_variables if v.linkage == Linkage.common)
        self._final_module: Any = parse_assembly("\n".join(map(str, common)))
        self._final_module.triple = self.code.triple
        self._final_module.data_layout = self.code.data_layout
        self._linking_libraries: list[Any] = []
        super().finalize()

    def _optimize_final_module(self) -> None:
        pass

    def _get_module_for_linking(self) -> Any:
        """This function and all that it calls, unoptimised."""
        ours, others = [self], {}
        for library in ours:
            for callee in library.callees:
                if not isinstance(callee, _LinkOnlyLibrary):
                    others[callee] = callee._get_module_for_linking()
                elif callee not in ours:
                    ours.append(callee)
        module = self.code.clone()
        # numba's own go last, since they bring only the functions that are called by then.
        for part in [*(library.code for library in ours[1:]), *others.values()]:
            module.link_in(part, preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        return module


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
