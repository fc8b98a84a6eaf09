"""The compiler's last step: from LLVM's code for a kernel and its callees to machine code."""

from functools import cache
from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils, codegen

_COUNTERS = {"NRT_incref": 1, "NRT_decref": -1}
_WRAPPER = "_ZN7cpython"
"""How the name of the function that Python calls begins."""


class Bitcode(codegen.JITCodeLibrary):
    """A callee's code as it was generated. It is optimised inside each kernel that Python calls."""

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """No machine code is loaded, so there is nowhere to put the environment, which no kernel reads."""
        return SimpleNamespace(set_env=lambda *_: None)


class MachineCode(codegen.JITCodeLibrary):
    """numba optimises each function, and then the whole twice. Once is enough, and Python's wrapper needs none."""

    _optimize_functions = Bitcode._optimize_functions

    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            if not function.is_declaration and not function.linkage:
                function.attributes.add("noinline")  # or the kernel would be compiled again inside its wrapper
                if function.name.startswith(_WRAPPER):
                    function.attributes.add("optnone")
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._final_module.link_in(llvm.parse_assembly(_reference_counting()))
        self._linking_libraries = _callees_first(self, {})[-2::-1]  # the linker takes only what is called by then
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name in _COUNTERS:
                function.linkage = llvm.Linkage.internal  # other code in the process keeps numba's own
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
    for callee in library._linking_libraries if isinstance(library, Bitcode | MachineCode) else ():
        if callee not in seen:
            _callees_first(callee, seen)
    seen[library] = None
    return list(seen)


@cache
def _reference_counting() -> str:
    """numba's two functions for it, but not atomic, which would stall the CPU until all its earlier writes are done.

    Each call from Python has counts of its own for its arrays, so no other thread can see one while a kernel runs.
    """
    module, word = ir.Module(), ir.IntType(64)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    free = ir.Function(module, kind, "NRT_MemInfo_call_dtor")
    for name, step in _COUNTERS.items():
        function = ir.Function(module, kind, name)
        function.attributes.add("noinline")
        builder, (memory,) = ir.IRBuilder(function.append_basic_block()), function.args
        with builder.if_then(cgutils.is_not_null(builder, memory)):
            count = builder.bitcast(memory, word.as_pointer())
            builder.store(left := builder.add(builder.load(count), word(step)), count)
            if step < 0:
                with builder.if_then(cgutils.is_null(builder, left)):
                    builder.call(free, [memory])
        builder.ret_void()
    return str(module)
