# mypy: allow-untyped-decorators
"""The compiled forms of `native`, and the loads that turn a kernel's table into its arguments."""

from __future__ import annotations

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic, overload

from cascadence.solver import native

# Linked by name, because an address baked into cached code would be wrong in the next process.
_DGEMM = "cascadence_dgemm"
llvmlite.binding.add_symbol(
    _DGEMM, get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)
_WORD = ir.IntType(64)
_INLINE = {"forceinline": True}


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    array = context.make_array(kind)(context, builder)
    strides = [_WORD(8)]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=_WORD(8), meminfo=None
    )
    return array._getvalue()


def argument_loader(integer: bool, ndim: int, single: bool) -> Any:
    """Makes load(table, position, lane) for a table entry of address, lane stride and shape.

    With `single`, every extent is known to be 1, so that the kernel's loops compile away.
    """
    element = types.int64 if integer else types.float64
    kind = types.Array(element, ndim, "C") if ndim else element

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, position, lane = arguments
        base, stride, *shape = (
            builder.load(builder.gep(table, [builder.add(position, _WORD(i))]))
            for i in range(2 + ndim)
        )
        address = builder.add(base, builder.mul(stride, lane))
        if ndim:
            shape = [_WORD(1)] * ndim if single else shape
            return _array(context, builder, kind, address, shape)
        return builder.load(builder.inttoptr(address, context.get_value_type(kind).as_pointer()))

    def load(typing: Any, table: Any, position: Any, lane: Any) -> Any:
        return kind(table, types.int64, types.int64), generate

    return intrinsic(load)


@intrinsic
def _call_entry(typing: Any, entry: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = builder.inttoptr(arguments[0], ir.FunctionType(_WORD, [_WORD]).as_pointer())
        return builder.call(function, [arguments[1]])

    return types.int64(types.int64, types.int64), generate


@intrinsic
def _words_at(typing: Any, address: Any, count: Any) -> Any:
    kind = types.int64[::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _array(context, builder, kind, arguments[0], [arguments[1]])

    return kind(types.int64, types.int64), generate


@intrinsic
def _blas_gemm(typing: Any, A: Any, B: Any, out: Any, scale: Any, keep: Any, flip: Any) -> Any:
    if any(matrix.layout != "C" for matrix in (A, B, out)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        a, b, c = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
        )

        def by_reference(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        def extent(array: Any, axis: int) -> Any:
            value = builder.extract_value(array.shape, axis)
            return by_reference(builder.trunc(value, ir.IntType(32)))

        plain, transposed = (ir.IntType(8)(ord(letter)) for letter in "NT")
        # BLAS is column-major, so it is asked for outᵀ = Bᵀ Aᵀ.
        values = [
            by_reference(builder.select(arguments[5], transposed, plain)),
            by_reference(plain),
            *(extent(c, 1), extent(c, 0), extent(a, 1)),
            by_reference(arguments[3]),
            *(b.data, extent(b, 1), a.data, extent(a, 1)),
            by_reference(arguments[4]),
            *(c.data, extent(c, 1)),
        ]
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, _DGEMM), values)

    return types.void(A, B, out, types.float64, types.float64, types.boolean), generate


@overload(native.call_entry, jit_options=_INLINE, strict=False)
def _compiled_call_entry(entry: Any, table: Any) -> Any:
    return lambda entry, table: _call_entry(entry, table)


@overload(native.words_at, jit_options=_INLINE, strict=False)
def _compiled_words_at(address: Any, count: Any) -> Any:
    return lambda address, count: _words_at(address, count)


@overload(native.blas_gemm, jit_options=_INLINE, strict=False)
def _compiled_gemm(A: Any, B: Any, out: Any, scale: Any, keep: Any, transposed: Any) -> Any:
    return lambda A, B, out, scale, keep, transposed: _blas_gemm(A, B, out, scale, keep, transposed)


# Only here may a sum be reordered. A loop that also stores is vectorised or not depending on the
# addresses that it meets, and results would then depend on the layout of memory.
@overload(
    native.fast_dot, jit_options=_INLINE | {"fastmath": {"reassoc", "contract"}}, strict=False
)
def _compiled_dot(a: Any, b: Any) -> Any:
    def dot(a: Any, b: Any) -> Any:
        total = 0.0
        for i in range(a.size):
            total += a[i] * b[i]
        return total

    return dot
