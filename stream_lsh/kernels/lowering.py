"""The compiler's step from typed Python to LLVM's code, with two short cuts."""

from functools import partial
from typing import Any

import numpy as np
from numba.core import cgutils, compiler_machinery, ir, lowering, pythonapi, typed_passes, types

from stream_lsh.kernels.compiling import ARRAY_CLASS


class _Lower(lowering.Lower):
    """Most of a kernel is `column[i]`, for which numba's general code takes the whole array apart each time."""

    def lower_getitem(self, result: Any, expression: Any, array: ir.Var, index: ir.Var, signature: Any) -> Any:
        if (place := self._place(array, index)) is None:
            return super().lower_getitem(result, expression, array, index, signature)
        kind = self.typeof(array.name).dtype
        return self.context.cast(self.builder, self.context.unpack_value(self.builder, kind, place), kind, result)

    def lower_setitem(self, array: ir.Var, index: ir.Var, value: ir.Var, signature: Any) -> Any:
        if (place := self._place(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        kind = self.typeof(array.name).dtype
        stored = self.context.cast(self.builder, self.loadvar(value.name), self.typeof(value.name), kind)
        return self.context.pack_value(self.builder, kind, stored, place)

    def _place(self, array: ir.Var, index: ir.Var) -> Any:
        kind, index_kind, builder = self.typeof(array.name), types.unliteral(self.typeof(index.name)), self.builder
        is_column = type(kind) is types.Array and kind.ndim == 1 and kind.layout == "C" and kind.aligned
        if self.context.enable_boundscheck:
            return None
        if not (is_column and isinstance(kind.dtype, types.Number) and isinstance(index_kind, types.Integer)):
            return None
        model, column = self.context.data_model_manager[kind], self.loadvar(array.name)
        at = self.context.cast(builder, self.loadvar(index.name), index_kind, types.intp)
        if index_kind in types.signed_domain:
            from_end = builder.add(at, builder.extract_value(model.get(builder, column, "shape"), 0))
            at = builder.select(cgutils.is_neg_int(builder, at), from_end, at)
        return builder.gep(model.get(builder, column, "data"), [at], inbounds=True)


class _PythonApi(pythonapi.PythonAPI):
    """To return an array, numba unpickles its class, each time. Here the linker finds it."""

    def serialize_object(self, value: Any) -> Any:
        return value if value is np.ndarray else super().serialize_object(value)

    def unserialize(self, stored: Any) -> Any:
        return self.get_c_object(ARRAY_CLASS) if stored is np.ndarray else super().unserialize(stored)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.NativeLowering):
    _name = "stream_lsh_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        state.targetctx = context = state.targetctx.subtarget()  # a copy, so that other users of numba see no change
        context.get_python_api = partial(_PythonApi, context)
        return super().run_pass(state)
