"""A numba type for one float64 per replicate, which LLVM keeps in vector registers.

numba does not vectorise short loops reliably, so the sweep spells its vectors out. LLVM splits
them to fit whatever registers the processor has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from rankicc_xp._kernels.cpu.records import LANES

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BYTES = ir.VectorType(ir.IntType(8), LANES)
_INT32 = ir.IntType(32)
_INTEGERS = ir.VectorType(_INT32, LANES)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("rankicc_lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, to: Any) -> Any:
    """Point at ``array[index]``, for a call whose first two arguments are those."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), to.as_pointer())


def _widened(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)([0] * LANES))


@intrinsic
def zeros(typer: Any) -> Any:
    return _LANES(), lambda *_: _DOUBLES([0.0] * LANES)


@intrinsic
def load(typer: Any, array: Any, index: Any) -> Any:
    """Read float64 or int32 entries, from ``array[index]`` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = array.dtype == types.int32
        place = _pointer(context, builder, signature, arguments, _INTEGERS if whole else _DOUBLES)
        entries = builder.load(place, align=4)
        return builder.sitofp(entries, _DOUBLES) if whole else entries

    return _LANES(array, types.intp), build


@intrinsic
def load_counts(typer: Any, array: Any, index: Any) -> Any:
    """Read the bytes that start at ``array[index]`` as one count per lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts = builder.load(_pointer(context, builder, signature, arguments, _BYTES), align=1)
        return builder.uitofp(counts, _DOUBLES)

    return _LANES(array, types.intp), build


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments, _DOUBLES), 8)

    return types.void(array, types.intp, _LANES), build


@intrinsic
def add_to(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """Add to float64 or int32 entries, from ``array[index]`` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        whole = array.dtype == types.int32
        place = _pointer(context, builder, signature, arguments, _INTEGERS if whole else _DOUBLES)
        entries = builder.load(place, align=4)
        if whole:
            entries = builder.add(entries, builder.fptosi(arguments[2], _INTEGERS))
        else:
            entries = builder.fadd(entries, arguments[2])
        builder.store(entries, place, 4)

    return types.void(array, types.intp, _LANES), build


@intrinsic
def reciprocal(typer: Any, value: Any) -> Any:
    """Divide 1 by each positive lane, and give 0 in the others."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero, one = _DOUBLES([0.0] * LANES), _DOUBLES([1.0] * LANES)
        positive = builder.fcmp_ordered(">", arguments[0], zero)
        return builder.select(positive, builder.fdiv(one, arguments[0]), zero)

    return _LANES(_LANES), build


@intrinsic
def prefetch(typer: Any, array: Any, index: Any) -> Any:
    """Start loading the line of ``array[index]`` into the second-level cache.

    The first level tracks too few misses at a time: aimed there, a large sweep takes twice as long.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _pointer(context, builder, signature, arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])

    return types.void(array, types.intp), build


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    """Give the operators their meaning between lanes, or between lanes and one float."""

    @intrinsic
    def apply(typer: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = (_widened(builder, argument) for argument in arguments)
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _LANES(left, right), build

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # numba wants this signature and the lambda's to be equal, annotations included.
        if _LANES in (left, right) and {left, right} <= {_LANES, types.float64}:
            return lambda left, right: apply(left, right)
        return None

    for function in operators:
        overload(function)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
