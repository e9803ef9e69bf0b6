"""Eight doubles in one vector register. numba would not vectorise loops as short as a small model's.

LLVM splits the vector into as many registers as the processor needs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ..._arrays import Floats

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned(*shape: int) -> Floats:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    room = np.zeros(size + LANES)
    return room[-room.ctypes.data // 8 % LANES :][:size].reshape(shape)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


def _zeros(_context: Any) -> Any:
    return Lanes()(), lambda *_: ir.Constant(_VECTOR, None)


def _load(_context: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return Lanes()(array, types.int64), generate


def _store(_context: Any, array: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, value), generate


def _lane(_context: Any, value: Any, place: Any) -> Any:
    return types.float64(value, types.int64), lambda _, builder, __, given: builder.extract_element(*given)


def _plus(_context: Any, total: Any, factor: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[1], ir.IntType(32)(0))
        factors = builder.shuffle_vector(
            first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        )
        fused = ("contract", "nsz")
        return builder.fadd(arguments[0], builder.fmul(factors, arguments[2], flags=fused), flags=fused)

    return total(total, types.float64, value), generate


# A contiguous array is addressed as one flat list of vectors. `plus` is total + factor * value.
zeros: Callable[[], Lanes] = intrinsic(_zeros)
load: Callable[[Floats, int], Lanes] = intrinsic(_load)
store: Callable[[Floats, int, Lanes], None] = intrinsic(_store)
lane: Callable[[Lanes, int], float] = intrinsic(_lane)
plus: Callable[[Lanes, float, Lanes], Lanes] = intrinsic(_plus)
