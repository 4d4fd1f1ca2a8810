"""A SIMD vector of `BLOCK` doubles, as a Numba type.

LLVM's loop vectoriser gives up on the kernels' early exits, and keeps to half-width registers on
AVX-512. Explicit vectors leave it no choice. It splits them to fit whatever the CPU has, so the
same code serves AVX2 and NEON. Arithmetic operators work on `Lanes`, and broadcast floats.
"""

import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from tfrkernels.plans import BLOCK, Floats, Ints

Lanes: TypeAlias = Any
FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Without Numba's runtime there is no reference counting, whose atomic writes make threads contend.
OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "_nrt": False}

_DOUBLES = ir.VectorType(ir.DoubleType(), BLOCK)
_INTEGERS = ir.VectorType(ir.IntType(64), BLOCK)
_FUSE = ("contract",)  # allows fused multiply-add, and no other liberty


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("tfrkernels.Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def inlined(function: FunctionT) -> FunctionT:
    """Compile a function that only kernels call, so that its vectors stay in registers."""
    return cast(FunctionT, njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)(function))


def outlined(function: FunctionT) -> FunctionT:
    """Compile a function that kernels seldom call, and leave it out of their loops."""
    return cast(FunctionT, njit(no_cpython_wrapper=True, **OPTIONS)(function))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), BLOCK)(None))


def _lanewise(emit: Callable[..., Any], result: Any = _LANES) -> Any:
    """Make a function for kernels out of ``emit(builder, *vectors)``, which writes its LLVM IR."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *value) for value in values))

    # Numba reads the number of arguments from the typing function's own signature.
    typing_functions = {
        1: lambda _, a: (result(a), generate),
        2: lambda _, a, b: (result(a, b), generate),
        4: lambda _, a, b, c, d: (result(a, b, c, d), generate),
    }
    return intrinsic(typing_functions[len(inspect.signature(emit).parameters) - 1])


def _overload_operator(operation: Any, instruction: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))
    overload(operation, jit_options={"forceinline": True, **OPTIONS})(
        lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None
    )


_overload_operator(operator.add, "fadd")
_overload_operator(operator.sub, "fsub")
_overload_operator(operator.mul, "fmul")
_overload_operator(operator.truediv, "fdiv")


def _call(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{BLOCK}f64")
    return builder.call(function, [vector])


def _choose(builder: Any, a: Any, b: Any, if_greater: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), if_greater, otherwise)


def _any_greater(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(BLOCK))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _fold(combine: Callable[..., Any]) -> Any:
    """Make a reduction over the lanes, which pairs them in a fixed order."""

    def emit(builder: Any, vector: Any) -> Any:
        for level in range(1, BLOCK.bit_length()):
            partners = [lane ^ (BLOCK >> level) for lane in range(BLOCK)]
            order = ir.VectorType(ir.IntType(32), BLOCK)(partners)
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, order))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return _lanewise(emit, types.float64)


def _on_bits(emit: Callable[..., Any]) -> Any:
    """Make a function that treats two vectors' bit patterns as 64-bit integers."""

    def on_doubles(builder: Any, a: Any, b: Any) -> Any:
        bits = emit(builder, builder.bitcast(a, _INTEGERS), builder.bitcast(b, _INTEGERS))
        return builder.bitcast(bits, _DOUBLES)

    return _lanewise(on_doubles)


_MANTISSA_BITS = _INTEGERS([52] * BLOCK)

spread = _lanewise(lambda builder, a: a)
sqrt = _lanewise(lambda builder, a: _call(builder, "sqrt", a))
floor = _lanewise(lambda builder, a: _call(builder, "floor", a))
absolute = _lanewise(lambda builder, a: _call(builder, "fabs", a))
maximum = _lanewise(lambda builder, a, b: _choose(builder, a, b, a, b))
minimum = _lanewise(lambda builder, a, b: _choose(builder, b, a, a, b))
where_greater = _lanewise(_choose)  # (a, b, x, y) gives x where a > b, and y elsewhere
any_greater = _lanewise(_any_greater, types.boolean)
lane_sum = _fold(lambda builder, a, b: builder.fadd(a, b))
lane_max = _fold(lambda builder, a, b: _choose(builder, a, b, a, b))
lane_min = _fold(lambda builder, a, b: _choose(builder, b, a, a, b))
# Adds to the exponent of a the integer in the lowest bits of b.
add_to_exponent = _on_bits(lambda builder, a, b: builder.add(a, builder.shl(b, _MANTISSA_BITS)))
# Puts the biased exponent of a into the lowest bits of b.
copy_exponent = _on_bits(lambda builder, a, b: builder.or_(builder.lshr(a, _MANTISSA_BITS), b))


def polynomial(coefficients: Sequence[float]) -> Any:
    """Return a function that evaluates a polynomial, given its lowest power first.

    The even and the odd powers make two chains of multiply-adds, which the CPU runs side by side.
    """

    def horner(builder: Any, terms: Sequence[Any], x: Any) -> Any:
        total = terms[-1]
        for term in reversed(terms[:-1]):
            total = builder.fadd(builder.fmul(total, x, flags=_FUSE), term, flags=_FUSE)
        return total

    def emit(builder: Any, x: Any) -> Any:
        terms, square = [_DOUBLES([c] * BLOCK) for c in coefficients], builder.fmul(x, x)
        return horner(builder, [horner(builder, terms[k::2], square) for k in (0, 1)], x)

    return _lanewise(emit)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    index = [
        context.cast(builder, value, index_kind, types.intp)
        for value, index_kind in zip(
            cgutils.unpack_tuple(builder, arguments[1]), index_kinds, strict=True
        )
    ]
    array = context.make_array(kind)(context, builder, arguments[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, _DOUBLES.as_pointer())


def _load(_typing_context: Any, array: Any, index: Any) -> Any:
    """``load(array, (i, j))`` reads ``array[i, j : j + BLOCK]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_DOUBLES)

    return _LANES(array, index), generate


def _store(_typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    """``store(array, (i, j), value)`` writes ``array[i, j : j + BLOCK]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, index, value), generate


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)


@inlined
def gather(source: Floats, rows: Ints, at: int, block: Floats) -> None:
    """Copy ``source[:, rows[at : at + BLOCK]]``, with the last repeated if they run out."""
    for lane in range(BLOCK):
        row = np.uint64(rows[min(at + lane, len(rows) - 1)])
        for k in range(len(source)):
            block[k, lane] = source[k, row]
