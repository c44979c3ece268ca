"""A numba number type that is a SIMD vector of eight floats. It needs numba's private parts."""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, typeconv
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_SAFE = typeconv.Conversion.safe


class _LanesType(types.Type):
    """Plain numbers convert to it by repetition."""

    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")

    def can_convert_from(self, context: Any, other: types.Type) -> Any:
        return _SAFE if _is_number(other) else None

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if _is_number(other) else None


_LANES_TYPE = _LanesType()


def _is_number(kind: types.Type) -> bool:
    return isinstance(kind, types.Float | types.Integer)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


@lower_cast(types.Number, _LanesType)
def _repeat(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    vector = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), LANES)(None))


def _define_arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def typing(context: Any) -> Any:
        def result(left: types.Type, right: types.Type) -> Any:
            others = [kind for kind in (left, right) if kind != _LANES_TYPE]
            if len(others) < 2 and all(map(_is_number, others)):
                return _LANES_TYPE(_LANES_TYPE, _LANES_TYPE)
            return None

        return result

    @lower_builtin(operation, _LanesType, _LanesType)
    def lowering(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*operands, flags=("contract",))


def _define_function(function: Callable[..., Any]) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        return lambda value: _LANES_TYPE if value == _LANES_TYPE else None

    @lower_builtin(function, _LanesType)
    def lowering(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        name, prototype = (
            f"llvm.{function.__name__}.v{LANES}f64",
            ir.FunctionType(_VECTOR, [_VECTOR]),
        )
        return builder.call(
            cgutils.get_or_insert_function(builder.module, prototype, name), operands
        )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, "i" + _name), _instruction)
_define_function(math.sqrt)
_define_function(math.log)


def _view_as_lanes(typing_context: Any, record: Any) -> Any:
    """In a kernel, view a named tuple of C-ordered (..., LANES) arrays as arrays of lanes."""
    if not all(field.dtype == types.float64 and field.layout == "C" for field in record):
        return None
    fields = [types.Array(_LANES_TYPE, field.ndim - 1, "C", aligned=False) for field in record]
    result = types.BaseTuple.from_types(fields, record.instance_class)

    def lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        views = []
        for index, (source, target) in enumerate(zip(record, fields, strict=True)):
            array = context.make_array(source)(
                context, builder, builder.extract_value(arguments[0], index)
            )
            view = context.make_array(target)(context, builder)
            context.populate_array(
                view,
                data=builder.bitcast(array.data, view.data.type),
                shape=cgutils.unpack_tuple(builder, array.shape)[:-1],
                strides=cgutils.unpack_tuple(builder, array.strides)[:-1],
                itemsize=8 * LANES,
                meminfo=None,  # The caller owns the memory.
            )
            views.append(view._getvalue())
        return context.make_tuple(builder, result, views)

    return result(record), lowering


as_lanes: Callable[..., Any] = intrinsic(_view_as_lanes)
