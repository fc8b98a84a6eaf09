"""The compiler's last step: from LLVM's code for a kernel and its callees to machine code."""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import codegen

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
        self._linking_libraries = _callees_first(self, {})[-2::-1]  # the linker takes only what is called by then
        super().finalize()

    def _optimize_final_module(self) -> None:
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


def _callees_first(library: Any, seen: dict[Any, None]) -> list[Any]:
    """The library and all that it calls, however indirectly."""
    for callee in library._linking_libraries if isinstance(library, Bitcode | MachineCode) else ():
        if callee not in seen:
            _callees_first(callee, seen)
    seen[library] = None
    return list(seen)
