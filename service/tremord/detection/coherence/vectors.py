"""The operations across a vector's sixteen values that a search for the best delay needs."""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import types

from tremord.detection.paper.simd import _INDEX, WIDTH, _call, _operation, _vector


@_operation
def backwards(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = ir.VectorType(_INDEX, WIDTH)(list(range(WIDTH))[::-1])
        return builder.shuffle_vector(arguments[0], arguments[0], order)

    return _vector(_vector), emit


@_operation
def largest(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "vector.reduce.fmax", ir.FloatType(), arguments, ("nnan", "nsz"))

    return types.float32(_vector), emit


@_operation
def add(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments)

    return _vector(_vector, _vector), emit
