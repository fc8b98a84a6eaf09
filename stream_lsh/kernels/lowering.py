"""numba's compiler, without the work that kernels do not need. It is imported only when one is not in the cache."""

from collections.abc import Iterator
from functools import cache, partial
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir as llvmir
from numba.core import (
    cgutils,
    codegen,
    compiler,
    compiler_machinery,
    ir,
    ir_utils,
    pythonapi,
    typed_passes,
    untyped_passes,
)

from stream_lsh.kernels.compiling import ARRAY_CLASS
from stream_lsh.kernels.stand_ins import STAND_INS

_COUNTERS = {"NRT_incref": 1, "NRT_decref": -1}
_WRAPPER = "_ZN7cpython"
_UNUSED_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.DeadBranchPrune,
    untyped_passes.RewriteDynamicRaises,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
)
"""They are for what no kernel has: `with`, `raise`, closures, comprehensions and array expressions."""


class Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        is_callee = self.state.flags.no_cpython_wrapper
        self.state.library = (_Bitcode if is_callee else _MachineCode)(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.passes = [each for each in passes.passes if each[0] not in _UNUSED_PASSES]
        passes.add_pass_after(_UseStandIns, untyped_passes.IRProcessing)
        passes.add_pass_after(_Borrow, typed_passes.NopythonTypeInference)
        passes._ENFORCING = False  # it would analyse the function again after each pass
        passes.finalize()
        return [passes]


def _assignments(function: ir.FunctionIR) -> Iterator[ir.Assign]:
    return (each for block in function.blocks.values() for each in block.find_insts(ir.Assign))


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _UseStandIns(compiler_machinery.FunctionPass):
    _name = "stream_lsh_stand_ins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        loaded: dict[str, tuple[ir.Assign, Any]] = {}
        for assignment in _assignments(state.func_ir):
            match value := assignment.value:
                case ir.Global():
                    loaded[assignment.target.name] = assignment, value.value
                case ir.Expr(op="getattr") if isinstance(owner := loaded.get(value.value.name, (0, 0))[1], ModuleType):
                    loaded[assignment.target.name] = assignment, getattr(owner, value.attr)
                case ir.Expr(op="call") if value.func.name in loaded and not value.kws:
                    load, function = loaded[value.func.name]
                    if stand_in := STAND_INS.get((function, len(value.args))):
                        load.value = ir.Global(function.__name__, stand_in, load.loc)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return False


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _Borrow(compiler_machinery.AnalysisPass):
    """A kernel that makes no array and returns none only borrows its caller's. So it need not count references."""

    _name = "stream_lsh_borrow"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        def holds_memory(kind: Any) -> bool:
            return any(model.has_nrt_meminfo() for model in state.targetctx.data_model_manager[kind].traverse_models())

        made = (state.typemap[each.target.name] for each in _assignments(state.func_ir) if _may_allocate(each))
        if not any(map(holds_memory, [state.return_type, *made])):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        else:
            state.targetctx = context = state.targetctx.subtarget()
            context.get_python_api = partial(_PythonApi, context)
        return False


class _PythonApi(pythonapi.PythonAPI):
    """To return an array, numba unpickles its class, each time. Here the linker finds it."""

    def serialize_object(self, value: Any) -> Any:
        return value if value is np.ndarray else super().serialize_object(value)

    def unserialize(self, stored: Any) -> Any:
        return self.get_c_object(ARRAY_CLASS) if stored is np.ndarray else super().unserialize(stored)


def _may_allocate(assignment: ir.Assign) -> bool:
    value = assignment.value
    return isinstance(value, ir.Expr) and value.op in ("call", "binop", "inplace_binop", "unary", "build_list")


@cache
def _reference_counting() -> str:
    """numba's two functions for it, but not atomic, which would stall the CPU until all its earlier writes are done.

    Each call from Python has counts of its own for its arrays, so no other thread can see one while a kernel runs.
    """
    module, word = llvmir.Module(), llvmir.IntType(64)
    kind = llvmir.FunctionType(llvmir.VoidType(), [cgutils.voidptr_t])
    free = llvmir.Function(module, kind, "NRT_MemInfo_call_dtor")
    for name, step in _COUNTERS.items():
        function = llvmir.Function(module, kind, name)
        function.attributes.add("noinline")
        builder, (memory,) = llvmir.IRBuilder(function.append_basic_block()), function.args
        with builder.if_then(cgutils.is_not_null(builder, memory)):
            count = builder.bitcast(memory, word.as_pointer())
            builder.store(left := builder.add(builder.load(count), word(step)), count)
            if step < 0:
                with builder.if_then(cgutils.is_null(builder, left)):
                    builder.call(free, [memory])
        builder.ret_void()
    return str(module)


class _Bitcode(codegen.JITCodeLibrary):
    """A callee's code as it was generated. It is optimised inside each kernel that Python calls."""

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """No machine code is loaded, so there is nowhere to put the environment, which no kernel reads."""
        return SimpleNamespace(set_env=lambda *_: None)


class _MachineCode(codegen.JITCodeLibrary):
    """numba optimises each function, and then the whole twice. Once is enough, and Python's wrapper needs none."""

    _optimize_functions = _Bitcode._optimize_functions

    def finalize(self) -> None:
        self._final_module.link_in(llvm.parse_assembly(_reference_counting()))
        self._linking_libraries = _callees_first(self, {})[-2::-1]  # the linker takes only what is called by then
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name in _COUNTERS:
                function.linkage = llvm.Linkage.internal  # other code in the process keeps numba's own
            elif not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.add_function_attribute("noinline")
                if function.name.startswith(_WRAPPER):
                    function.add_function_attribute("optnone")
        passes = self._codegen._module_pass_manager()
        manager, *builder = passes if isinstance(passes, tuple) else [passes]  # numba 0.61 has no builder
        manager.run(self._final_module, *builder)

    def serialize_using_object_code(self) -> Any:
        """numba stores the bitcode too, and parses it at each start. Of that, only the wrapper's name is ever used."""
        names = (function.name for function in self._final_module.functions if function.name.startswith(_WRAPPER))
        stub = llvm.parse_assembly("".join(f'define void @"{name}"() {{ ret void }}' for name in names))
        return self.name, "object", (self._get_compiled_object(), stub.as_bitcode())


def _callees_first(library: Any, seen: dict[Any, None]) -> list[Any]:
    """The library and all that it calls, however indirectly."""
    for callee in library._linking_libraries if isinstance(library, _Bitcode | _MachineCode) else ():
        if callee not in seen:
            _callees_first(callee, seen)
    seen[library] = None
    return list(seen)
