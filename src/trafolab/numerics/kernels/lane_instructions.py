"""The compiled forms of `lane_operations`: a Numba type for lanes, and its LLVM instructions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from trafolab.numerics.kernels import lane_operations as lanes
from trafolab.numerics.kernels.lane_operations import BIAS, LOW_BITS, WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_INDEX = ir.IntType(32)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


def register() -> None:
    """Teach Numba the type and its operations."""
    register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
    _operator(operator.add, _LANES, _arithmetic("fadd"))
    _operator(operator.sub, _LANES, _arithmetic("fsub"))
    _operator(operator.mul, _LANES, _arithmetic("fmul"))
    _operator(operator.truediv, _LANES, _arithmetic("fdiv"))
    _operator(operator.gt, types.int64, _comparison(">"))
    _operator(operator.lt, types.int64, _comparison("<"))
    _operator(operator.le, types.int64, _comparison("<="))
    _function(lanes.spread, _LANES, lambda builder, vector: vector)
    _function(lanes.sqrt, _LANES, lambda builder, vector: _call(builder, "sqrt", vector))
    _function(lanes.nearest, _LANES, lambda builder, vector: _call(builder, "rint", vector))
    _function(lanes.two_to_the, _LANES, _shifted("shl", before=LOW_BITS + BIAS))
    _function(lanes.exponent_field, _LANES, _shifted("lshr", after=LOW_BITS))
    _function(lanes.larger, _LANES, _picking(">"))
    _function(lanes.smaller, _LANES, _picking("<"))
    _function(lanes.total, types.float64, _folding(ir.IRBuilder.fadd))
    _function(lanes.largest, types.float64, _folding(_picking(">")))
    _function(lanes.smallest, types.float64, _folding(_picking("<")))
    _define(lanes.where, lambda mask, *values: _LANES(types.int64, *values), _where)
    _define(lanes.count, lambda mask: types.int64(types.int64), _count)
    _define(lanes.load, lambda array, place: _LANES(array, types.int64), _load)
    _define(lanes.store, lambda array, *_: types.none(array, types.int64, _LANES), _store)


def _define(function: Any, signature_for: Callable[..., Any], generate: Callable[..., Any]) -> None:
    """Compile the calls of a function by `generate`, for the types that have a signature."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def get_impl_key(self, signature: Any) -> Any:
            return generate

        def generic(self, kinds: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else signature_for(*kinds)

    infer_global(function, types.Function(Typing))
    lower_builtin(generate, types.VarArg(types.Any))(generate)


def _function(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    _define(function, result, _broadcasting(emit))


def _operator(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    _define(
        function, lambda *kinds: result(*kinds) if _LANES in kinds else None, _broadcasting(emit)
    )


def _broadcasting(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return the code of `emit(builder, *vectors)`, with plain numbers broadcast."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_vector(context, builder, *pair) for pair in pairs))

    return generate


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, vectors)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(sign, left, right), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return emit


def _picking(sign: str) -> Callable[..., Any]:
    return lambda builder, old, new: builder.select(builder.fcmp_ordered(sign, new, old), new, old)


def _shifted(shift: str, before: float = 0.0, after: float = 0.0) -> Callable[..., Any]:
    """Adds a number, shifts the bits by the width of a mantissa, and sets the bits of another."""

    def emit(builder: Any, vector: Any) -> Any:
        bits = builder.bitcast(builder.fadd(vector, _VECTOR([before] * WIDTH)), _BITS)
        bits = getattr(builder, shift)(bits, _BITS([52] * WIDTH))
        bits = builder.or_(bits, builder.bitcast(_VECTOR([after] * WIDTH), _BITS))
        return builder.bitcast(bits, _VECTOR)

    return emit


def _folding(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Combines all lanes pairwise, in an order that never changes."""

    def emit(builder: Any, vector: Any) -> Any:
        for level in range(1, WIDTH.bit_length()):
            partners = ir.VectorType(_INDEX, WIDTH)([k ^ (WIDTH >> level) for k in range(WIDTH)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, _INDEX(0))

    return emit


def _where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    flags = builder.bitcast(builder.trunc(values[0], ir.IntType(WIDTH)), _FLAGS)
    pairs = zip(signature.args[1:], values[1:], strict=True)
    return builder.select(flags, *(_vector(context, builder, *pair) for pair in pairs))


def _count(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.ctpop(values[0])


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [values[1]])


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()
