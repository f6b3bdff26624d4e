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

LANES = 16
_HALF = ir.VectorType(ir.FloatType(), LANES)
_WHOLE = ir.VectorType(ir.FloatType(), 2 * LANES)
_FUSED = ("contract",)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WHOLE))


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


def _parts(builder: Any, value: Any) -> list[Any]:
    return [_shuffle(builder, value, value, range(start, start + LANES)) for start in (0, LANES)]


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    return _shuffle(builder, real, imaginary, range(2 * LANES))


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(context: Any, first: Any, second: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _, builder, __, values: build(builder, *values)

    return intrinsic(typed)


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
zip_low = _picking([lane // 2 + LANES * (lane % 2) for lane in range(LANES)])
zip_high = _picking([(lane + LANES) // 2 + LANES * (lane % 2) for lane in range(LANES)])
even_lanes = _picking(range(0, 2 * LANES, 2))
odd_lanes = _picking(range(1, 2 * LANES, 2))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, unit: Any) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(start, unit.as_pointer()), [index], source_etype=unit)


def _load(typing: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values[0], values[1], _WHOLE), align=4, typ=_WHOLE
        )

    return _lanes(array, types.intp), build


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(
            values[2], _address(context, builder, array, values[0], values[1], _WHOLE), align=4
        )

    return types.void(array, types.intp, _lanes), build


def _load_apart(typing: Any, array: Any, real: Any, imaginary: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        addresses = (_address(context, builder, array, values[0], at, _HALF) for at in values[1:])
        return _joined(builder, *(builder.load(each, align=4, typ=_HALF) for each in addresses))

    return _lanes(array, types.intp, types.intp), build


# Arrays are contiguous float32 of any shape, and indices are not checked.
load, store = intrinsic(_load), intrinsic(_store)  # the index counts whole values
load_apart = intrinsic(_load_apart)  # two runs of real numbers; the indices count sixteens
