"""Numba's compiler, less the work that it would do twice.

Numba optimises each function with all that it calls, and turns that into machine code. It then
does both again for each caller. Only a kernel's machine code ever runs, so here a helper is only
translated and tidied, and all is optimised once, in the kernel. Numba also works out the type of
each `array[index]` anew wherever it stands, and here that is remembered.

This leans on parts of numba that are not public. So it serves only the releases that it was tried
on, and it changes no object that other kernels use.
"""

import operator
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen
from numba.core import compiler as stock
from numba.core.compiler import Compiler

_TRIED_ON = ("0.66", "0.67", "0.68")
# Any other release may lack these, and must still be able to import this module.
_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_Flags: Any = getattr(stock, "Flags", object)
_signatures: dict[Any, Any] = {}  # by operator, and its arguments' types


def compiler(for_python: bool) -> type[Compiler]:
    """Return the compiler of a kernel, or of a function that only kernels call."""
    if ".".join(numba.__version__.split(".")[:2]) not in _TRIED_ON:
        return Compiler
    return _KernelCompiler if for_python else _HelperCompiler


class _KernelLibrary(_Library):
    """Its code is optimised in one run. With numba's runtime off, it has no counts to prune."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            # Unpacking Python's arguments is long code, and spends its time in Python's library.
            if function.name.startswith("_ZN7cpython"):
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """It only holds code for kernels to link."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(Compiler):
    """Compiles a function that Python calls."""

    _library = _KernelLibrary

    def __init__(
        self, typing: Any, target: Any, _: Any, types: Any, returned: Any, flags: Any, names: Any
    ) -> None:
        library = self._library(target.codegen(), "hpcsignal")
        library.enable_object_caching()
        typing = _RememberingTyper(typing)
        super().__init__(typing, target, library, types, returned, _QuickFlags(flags), names)


class _HelperCompiler(_KernelCompiler):
    """Compiles a function that only kernels call."""

    _library = _HelperLibrary

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.targetctx.get_executable = _stand_in  # the context is this function's own copy


def _stand_in(library: Any, description: Any, environment: Any) -> Any:
    """Numba files a library under the built-in function that runs it. Any new one will do."""
    library.finalize()
    return object().__sizeof__


class _QuickFlags(_Flags):
    """Numba's flags are keys of its tables, but all have one hash, and are slow to compare."""

    def __hash__(self) -> int:
        return hash((self.forceinline, self.no_cpython_wrapper))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _QuickFlags) and self._values == other._values


class _RememberingTyper:
    """Numba's typing context, which here works out each use of an operator only once."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, types: Any, named: Any) -> Any:
        if getattr(getattr(function, "typing_key", None), "__module__", "") != "_operator":
            return self._context.resolve_function_type(function, types, named)
        key = (function.typing_key, *types)
        if key not in _signatures:
            _signatures[key] = self._context.resolve_function_type(function, types, named)
        return _signatures[key]

    def resolve_setitem(self, *types: Any) -> Any:
        return self.resolve_function_type(self.resolve_value_type(operator.setitem), types, {})
