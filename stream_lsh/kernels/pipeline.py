"""numba's compiler, without the work that kernels do not need. It is imported only when one is not in the cache."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any

from numba.core import compiler, compiler_machinery, ir, ir_utils, typed_passes, untyped_passes

from stream_lsh.kernels.libraries import Bitcode, MachineCode
from stream_lsh.kernels.stand_ins import STAND_INS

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
        self.state.library = (Bitcode if is_callee else MachineCode)(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.passes = [(step, name) for step, name in passes.passes if step not in _UNUSED_PASSES]
        passes.add_pass_after(_UseStandIns, untyped_passes.IRProcessing)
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
