"""Numba's compiler, less the work that it would do twice.

Numba optimises each function with all that it calls, and turns that into machine code. It then
does both again for each caller. Only a kernel's machine code ever runs, so here a helper is only
translated and tidied, and all is optimised once, in the kernel. Numba also works out the type of
each `array[index]` anew wherever it stands, and here that is remembered. And it writes much code
that only takes named tuples apart and puts them together again, which here is never written.

This leans on parts of numba that are not public. So it serves only the releases that it was tried
on, and it changes nothing for other packages' kernels.
"""

import operator
from collections import Counter
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler_machinery, ir, lowering, typed_passes
from numba.core import compiler as stock
from numba.core.compiler import Compiler
from numba.extending import models, register_model

_TRIED_ON = ("0.66", "0.67", "0.68")
# Any other release may lack these, and must still be able to import this module.
_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_Flags: Any = getattr(stock, "Flags", object)
_Lower: Any = getattr(lowering, "Lower", object)
_Lowering: Any = getattr(typed_passes, "NativeLowering", object)
_Tuple: Any = getattr(models, "TupleModel", object)
# These serve what no kernel of ours has: closures, arithmetic on whole arrays, `with`, `raise`,
# `literally`, tests for None, and counted references.
_NEEDLESS_PASSES = {
    "DeadBranchPrune",
    "DumpParforDiagnostics",
    "FindLiterallyCalls",
    "IRLegalization",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NoPythonSupportedFeatureValidation",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "WithLifting",
}
_signatures: dict[Any, Any] = {}  # by operator, and its arguments' types


def compiler(for_python: bool, vectorised: bool = False) -> type[Compiler]:
    """Return the compiler of a kernel, or of a function that only kernels call."""
    if not _is_tried():
        return Compiler
    if not for_python:
        return _HelperCompiler
    return _VectorCompiler if vectorised else _KernelCompiler


def _is_tried() -> bool:
    return ".".join(numba.__version__.split(".")[:2]) in _TRIED_ON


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
        # Most of our loops are short. Unrolled or vectorised, they are slower, and slow to compile.
        tuning = llvm.create_pipeline_tuning_options(speed_level=int(numba.config.OPT))
        tuning.loop_unrolling = tuning.loop_interleaving = False
        tuning.loop_vectorization = tuning.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _VectorLibrary(_KernelLibrary):
    """Its loops are long, and are unrolled and vectorised as numba would."""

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

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_LeanLowering if step is _Lowering else step, description)
            for step, description in pipeline.passes
            if step.__name__ not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class _VectorCompiler(_KernelCompiler):
    """Compiles a function that Python calls, and that has long loops."""

    _library = _VectorLibrary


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


class _LeanLower(_Lower):
    """What is set only once, in the first block, needs no place on the stack: most arguments."""

    def _find_singly_assigned_variable(self) -> None:
        super()._find_singly_assigned_variable()
        blocks = self.blocks
        targets = {
            label: [one.target.name for one in block.find_insts(ir.Assign)]
            for label, block in blocks.items()
        }
        times_set = Counter(name for names in targets.values() for name in names)
        self._singly_assigned_vars |= {n for n in targets[min(blocks)] if times_set[n] == 1}


class _LeanLowering(_Lowering):
    """The pass that translates a function with `_LeanLower`."""

    _name = "hpcsignal_lowering"
    lowering_class = _LeanLower


class _WholeTuple(_Tuple):
    """A named tuple that is passed as one argument, and not as seven for each of its arrays."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def _model_of(manager: Any, kind: Any) -> Any:
    """Kernels of either compiler call each other, so it is the tuple's class that decides."""
    is_ours = kind.instance_class.__module__.startswith("hpcsignal.")
    return (_WholeTuple if is_ours else _Tuple)(manager, kind)


if _is_tried():
    compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)(_LeanLowering)
    register_model(numba.types.NamedTuple)(_model_of)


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
        called = getattr(function, "typing_key", None)
        if called in (min, max) and all(isinstance(one, numba.types.Integer) for one in types):
            # Numba would compile these for each mixture of widths, and for each constant.
            common = self._context.unify_types(*map(numba.types.unliteral, types))
            types = (common,) * len(types)
        if getattr(called, "__module__", "") != "_operator":
            return self._context.resolve_function_type(function, types, named)
        key = (called, *types)
        if key not in _signatures:
            _signatures[key] = self._context.resolve_function_type(function, types, named)
        return _signatures[key]

    def resolve_setitem(self, *types: Any) -> Any:
        return self.resolve_function_type(self.resolve_value_type(operator.setitem), types, {})
