"""Make and reshape C-ordered arrays in compiled code, in a few machine instructions.

NumPy's own functions work there too, but Numba compiles each anew for every type, with all its checks.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

REAL, COMPLEX, INDEX = types.float64, types.complex128, types.int32


def _shape(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    pairs = (
        zip(kind, cgutils.unpack_tuple(builder, value), strict=True) if _axes(kind) > 1 else [(kind, value)]
    )
    return [context.cast(builder, size, own, types.intp) for own, size in pairs]


def _axes(shape: Any) -> int:
    return len(shape) if isinstance(shape, types.BaseTuple) else 1


def _strides(context: Any, builder: Any, kind: Any, shape: list[Any]) -> list[Any]:
    """The bytes of the whole array, and then the stride of each axis."""
    strides = [context.get_constant(types.intp, kind.dtype.bitwidth // 8)]
    for size in reversed(shape):
        strides.insert(0, builder.mul(strides[0], size))
    return strides


def _array(context: Any, builder: Any, kind: Any, shape: list[Any], data: Any, owner: Any) -> Any:
    array, strides = context.make_array(kind)(context, builder), _strides(context, builder, kind, shape)
    populate_array(array, builder.bitcast(data, array.data.type), shape, strides[1:], strides[-1], owner)
    return array._getvalue()


def _borrowed(context: Any, builder: Any, kind: Any, shape: list[Any], data: Any, source: Any) -> Any:
    array = _array(context, builder, kind, shape, data, source.meminfo)
    context.nrt.incref(builder, kind, array)
    return array


def _maker(is_zero: bool) -> Any:
    def typed(_: Any, shape: Any, dtype: Any) -> Any:
        kind = types.Array(dtype.instance_type, _axes(shape), "C")

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            sizes = _shape(context, builder, shape, values[0])
            length = _strides(context, builder, kind, sizes)[0]
            owner = context.nrt.meminfo_alloc_aligned(builder, length, 32)
            data = context.nrt.meminfo_data(builder, owner)
            if is_zero:
                cgutils.memset(builder, data, length, 0)
            return _array(context, builder, kind, sizes, data, owner)

        return kind(shape, dtype), generate

    return intrinsic(typed)


def _view(_: Any, array: Any, start: Any, shape: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.instance_type, _axes(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, sizes = (
            context.make_array(array)(context, builder, values[0]),
            _shape(context, builder, shape, values[2]),
        )
        return _borrowed(context, builder, kind, sizes, builder.gep(source.data, [values[1]]), source)

    return kind(array, types.intp, shape, dtype), generate


def _loan(_: Any, array: Any, start: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        return _array(context, builder, signature.return_type, [values[2]], data, None)

    return array.dtype[::1](array, types.intp, types.intp), generate


def _reals(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        size = builder.mul(source.nitems, source.nitems.type(array.dtype.bitwidth // 64))
        return _borrowed(context, builder, signature.return_type, [size], source.data, source)

    return REAL[::1](array), generate


def _address(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


empty: Any = _maker(False)
"""`empty(shape, dtype)`."""
zeros: Any = _maker(True)
view: Any = intrinsic(_view)
"""`view(array, start, shape, dtype)`: the memory from the flat entry `start` on, with no check."""
borrowed: Any = intrinsic(_loan)
"""`borrowed(array, start, size)`: a flat view that keeps nothing alive, and so counts no references."""
reals: Any = intrinsic(_reals)
"""A real or complex array as a flat real one over the same memory."""
address: Any = intrinsic(_address)
"""A pointer to a flat entry. Unlike a view, it needs no reference counting, and keeps nothing alive."""
