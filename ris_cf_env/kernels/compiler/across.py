"""For kernels whose lanes run along one axis of one problem: arrays as grids, and sums across the lanes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .grids import GridType
from .lanes import PRECISIONS, Complex, Real, split_parts

SINGLE_LANES = PRECISIONS[32].lanes
DOUBLE_LANES = PRECISIONS[64].lanes


@intrinsic
def as_grid(typing: Any, array: Any) -> Any:
    """An array (rows, columns, lanes) as a real grid, or one (rows, columns, 2, lanes) as a complex grid.

    A kernel must have allocated the array, which aligns it, and the caller keeps it alive.
    """
    kind = GridType((Real if array.ndim == 3 else Complex)(array.dtype.bitwidth))

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        parts = context.make_array(array)(context, builder, values[0])
        address = builder.bitcast(parts.data, ir.PointerType())
        return cgutils.make_anonymous_struct(builder, [address, builder.extract_value(parts.shape, 1)])

    return (kind(array), emit) if array.layout == "C" else None


def _add_halves(builder: Any, vector: Any) -> Any:
    index = ir.IntType(32)
    while (half := vector.type.count // 2) > 0:
        places = ir.VectorType(index, half)
        low = builder.shuffle_vector(vector, vector, places(list(range(half))))
        high = builder.shuffle_vector(vector, vector, places(list(range(half, 2 * half))))
        vector = builder.fadd(low, high)
    return builder.extract_element(vector, index(0))


@intrinsic
def sum_lanes(typing: Any, x: Any) -> Any:
    """A plain number of the lanes' precision, added up in a fixed order."""
    is_complex = isinstance(x, Complex)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        sums = [_add_halves(builder, part) for part in split_parts(context, builder, values[0], x, x)]
        return cgutils.make_anonymous_struct(builder, sums) if is_complex else sums[0]

    return (getattr(types, f"complex{2 * x.bits}") if is_complex else x.scalar)(x), emit
