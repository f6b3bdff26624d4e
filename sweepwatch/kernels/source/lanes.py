"""Sixteen complex float32 numbers as one value in compiled code, with +, - and *.

numba vectorises simple loops only, and has no shuffles. These few operations are portable LLVM
vector code, which becomes AVX-512, AVX2 or NEON. In memory a value is 16 real parts, then 16
imaginary ones.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from sweepwatch.kernels.native import LANES

VALUE = 2 * LANES  # floats

_HALF = ir.VectorType(ir.FloatType(), LANES)
_WHOLE = ir.VectorType(ir.FloatType(), VALUE)
_FUSED = ("contract",)
_ZIP_LOW = [lane // 2 + LANES * (lane % 2) for lane in range(LANES)]
_ZIP_HIGH = [lane + LANES // 2 for lane in _ZIP_LOW]


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_lanes = _LanesType("Lanes")
_pointer = types.CPointer(types.float32)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WHOLE))


def _operation(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Makes a numba function of `build(builder, *arguments)`, which writes its LLVM code."""

    def define(build: Callable[..., Any]) -> Any:
        typed = signature, lambda _, builder, __, values: build(builder, *values)
        # numba reads the number of arguments from the function that it is given.
        by_count = {
            1: lambda context, a: typed,
            2: lambda context, a, b: typed,
            3: lambda context, a, b, c: typed,
            6: lambda context, a, b, c, d, e, f: typed,
        }
        return intrinsic(by_count[len(signature.args)])

    return define


_unary, _binary = _operation(_lanes(_lanes)), _operation(_lanes(_lanes, _lanes))


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


def _parts(builder: Any, value: Any) -> list[Any]:
    return [_shuffle(builder, value, value, range(start, start + LANES)) for start in (0, LANES)]


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    return _shuffle(builder, real, imaginary, range(VALUE))


def _repeated(builder: Any, number: Any, count: int) -> Any:
    single = builder.insert_element(ir.Constant(_HALF, None), number, ir.IntType(32)(0))
    return _shuffle(builder, single, single, [0] * count)


def _address(builder: Any, pointer: Any, index: Any, unit: Any) -> Any:
    return builder.gep(builder.bitcast(pointer, unit.as_pointer()), [index], source_etype=unit)


def _product(conjugate: bool) -> Any:
    def build(builder: Any, first: Any, second: Any) -> Any:
        (a, b), (c, d) = _parts(builder, first), _parts(builder, second)
        ac, bd, bc, ad = (
            builder.fmul(*pair, flags=_FUSED) for pair in ((a, c), (b, d), (b, c), (a, d))
        )
        plus, minus = (builder.fsub, builder.fadd) if conjugate else (builder.fadd, builder.fsub)
        return _joined(builder, minus(ac, bd, flags=_FUSED), plus(bc, ad, flags=_FUSED))

    return _binary(build)


def _picking(order: Sequence[int]) -> Any:
    """Lanes of two values, numbered 0–31 across both."""

    def build(builder: Any, first: Any, second: Any) -> Any:
        pairs = zip(_parts(builder, first), _parts(builder, second), strict=True)
        return _joined(builder, *(_shuffle(builder, *pair, order) for pair in pairs))

    return _binary(build)


def _overload(symbol: Any, operation: Any) -> None:
    def choose(first: Any, second: Any) -> Any:
        return (lambda first, second: operation(first, second)) if first == _lanes else None

    overload(symbol, strict=False)(choose)


_overload(operator.add, _binary(lambda builder, *pair: builder.fadd(*pair, flags=_FUSED)))
_overload(operator.sub, _binary(lambda builder, *pair: builder.fsub(*pair, flags=_FUSED)))
_overload(operator.mul, _product(conjugate=False))
times_conjugate = _product(conjugate=True)
zip_low, zip_high = _picking(_ZIP_LOW), _picking(_ZIP_HIGH)
even_lanes, odd_lanes = _picking(range(0, VALUE, 2)), _picking(range(1, VALUE, 2))


@_operation(_lanes(types.float32, types.float32))
def filled(builder: Any, real: Any, imaginary: Any) -> Any:
    return _joined(builder, *(_repeated(builder, part, LANES) for part in (real, imaginary)))


@_operation(_lanes(_lanes, types.float32))
def scaled(builder: Any, value: Any, factor: Any) -> Any:
    return builder.fmul(value, _repeated(builder, factor, VALUE), flags=_FUSED)


@_unary
def conjugate(builder: Any, value: Any) -> Any:
    real, imaginary = _parts(builder, value)
    return _joined(builder, real, builder.fneg(imaginary))


@_unary
def times_i(builder: Any, value: Any) -> Any:
    real, imaginary = _parts(builder, value)
    return _joined(builder, builder.fneg(imaginary), real)


@_unary
def reversed_lanes(builder: Any, value: Any) -> Any:
    return _shuffle(builder, value, value, [lane ^ LANES - 1 for lane in range(VALUE)])


@_operation(_pointer(_pointer, types.intp))
def moved(builder: Any, pointer: Any, floats: Any) -> Any:
    return _address(builder, pointer, floats, ir.FloatType())


@_operation(_lanes(_pointer, types.intp))
def load(builder: Any, pointer: Any, index: Any) -> Any:
    """The index counts whole values, as for `store`."""
    return builder.load(_address(builder, pointer, index, _WHOLE), align=4, typ=_WHOLE)


@_operation(types.void(_pointer, types.intp, _lanes))
def store(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    builder.store(value, _address(builder, pointer, index, _WHOLE), align=4)


@_operation(types.void(_pointer, types.intp))
def prefetch(builder: Any, pointer: Any, index: Any) -> None:
    """Start a value on its way from memory. The address need not be valid."""
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    for part in range(2):
        start = builder.bitcast(_address(builder, pointer, index, _WHOLE), pointer.type)
        line = _address(builder, start, word(part * LANES), ir.FloatType())
        builder.call(function, [line, word(0), word(2), word(1)])  # to read, soon, as data


@_operation(_lanes(_pointer, _pointer))
def load_apart(builder: Any, *pointers: Any) -> Any:
    """The real parts from one place and the imaginary ones from another."""
    halves = (builder.bitcast(pointer, _HALF.as_pointer()) for pointer in pointers)
    return _joined(builder, *(builder.load(each, align=4, typ=_HALF) for each in halves))


@_operation(types.void(*(_pointer, types.intp, types.intp) * 2))
def transpose(builder: Any, *arguments: Any) -> None:
    """16 × 16 numbers, from a pointer, row stride and last row to another such three.

    The last row stands in for any beyond it.
    """

    def rows(pointer: Any, stride: Any, last: Any) -> Any:
        for row in map(last.type, range(LANES)):
            offset = builder.mul(
                builder.select(builder.icmp_signed("<", row, last), row, last), stride
            )
            start = _address(builder, pointer, offset, ir.FloatType())
            yield builder.bitcast(start, _HALF.as_pointer())

    vectors = [builder.load(row, align=4, typ=_HALF) for row in rows(*arguments[:3])]
    for _ in range(4):
        pairs = zip(vectors[: LANES // 2], vectors[LANES // 2 :], strict=True)
        vectors = [_shuffle(builder, *pair, way) for pair in pairs for way in (_ZIP_LOW, _ZIP_HIGH)]
    for vector, row in zip(vectors, rows(*arguments[3:]), strict=True):
        builder.store(vector, row, align=4)
