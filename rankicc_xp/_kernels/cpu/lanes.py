"""numba types for one float64 or int32 per replicate, which LLVM keeps in vector registers.

numba does not vectorise short loops reliably, so the sweep spells its vectors out. LLVM splits
them to fit whatever registers the processor has. No operations are fused, so the sums are the
same on every processor.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from rankicc_xp._kernels.cpu.records import COUNTS, LANES, RECORD

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BYTES = ir.VectorType(ir.IntType(8), LANES)
_INT32 = ir.IntType(32)
_INTEGERS = ir.VectorType(_INT32, LANES)


class _LanesType(types.Type):
    def __init__(self, name: str, vector: ir.VectorType) -> None:
        super().__init__(name)
        self.vector = vector


_LANES, _WHOLE = _LanesType("rankicc_lanes", _DOUBLES), _LanesType("rankicc_whole", _INTEGERS)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, to: Any) -> Any:
    """Point at ``array[index]``, for a call whose first two arguments are those."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), to.as_pointer())


def _converted(builder: Any, value: Any, to: Any) -> Any:
    """Turn lanes of either type, or one float, into lanes of the type `to`."""
    if value.type == to:
        return value
    if isinstance(value.type, ir.VectorType):
        return (builder.sitofp if to == _DOUBLES else builder.fptosi)(value, to)
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, _INTEGERS([0] * LANES))


def _vector_of(array: Any) -> Any:
    return _INTEGERS if array.dtype == types.int32 else _DOUBLES


@intrinsic
def as_real(typer: Any, value: Any) -> Any:
    return _LANES(value), lambda _, builder, __, given: _converted(builder, given[0], _DOUBLES)


@intrinsic
def as_whole(typer: Any, value: Any) -> Any:
    return _WHOLE(value), lambda _, builder, __, given: _converted(builder, given[0], _INTEGERS)


@intrinsic
def zeros(typer: Any) -> Any:
    return _LANES(), lambda *_: _DOUBLES([0.0] * LANES)


@intrinsic
def load(typer: Any, array: Any, index: Any) -> Any:
    """Read float64 or int32 entries, from ``array[index]`` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _pointer(context, builder, signature, arguments, _vector_of(array))
        return _converted(builder, builder.load(place, align=4), _DOUBLES)

    return _LANES(array, types.intp), build


@intrinsic
def load_counts(typer: Any, array: Any, index: Any) -> Any:
    """Read the bytes that start at ``array[index]`` as one count per lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts = builder.load(_pointer(context, builder, signature, arguments, _BYTES), align=1)
        return builder.zext(counts, _INTEGERS)

    return _WHOLE(array, types.intp), build


@intrinsic
def transpose_counts(typer: Any, records: Any, first: Any, counts: Any, starts: Any) -> Any:
    """Fill the counts of `LANES` records from `first` on. Lane ``k``'s are at ``starts[k]`` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def pointer(argument: int, index: Any, to: Any) -> Any:
            make = context.make_array(signature.args[argument])
            data = make(context, builder, arguments[argument]).data
            return builder.bitcast(builder.gep(data, [index]), to.as_pointer())

        first, index, half = arguments[1], arguments[1].type, LANES // 2
        places = (builder.load(pointer(3, index(lane), index)) for lane in range(LANES))
        rows = [builder.load(pointer(2, builder.add(a, first), _BYTES), align=1) for a in places]
        # Interleaving the upper half of a square with the lower, log2(side) times, transposes it.
        zips = [[at + k // 2 + LANES * (k % 2) for k in range(LANES)] for at in (0, half)]
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(*pair, _INTEGERS(z)) for pair in pairs for z in zips]
        for unit, row in enumerate(rows):
            slot = builder.add(builder.mul(first, index(RECORD)), index(RECORD * unit + COUNTS))
            builder.store(row, pointer(0, slot, _BYTES), 1)

    return types.void(records, types.intp, counts, starts), build


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments, _DOUBLES), 8)

    return types.void(array, types.intp, _LANES), build


@intrinsic
def add_to(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """Add to float64 or int32 entries, from ``array[index]`` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _vector_of(array)
        place = _pointer(context, builder, signature, arguments, vector)
        add = builder.fadd if vector == _DOUBLES else builder.add
        more = _converted(builder, arguments[2], vector)
        builder.store(add(builder.load(place, align=4), more), place, 4)

    return types.void(array, types.intp, value), build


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


@intrinsic
def high_word(typer: Any, left: Any, right: Any) -> Any:
    """Return the upper half of a 128-bit product: for random bits and ``n``, a draw below n."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), build


def _define(operators: tuple[Any, ...], instruction: str, kind: _LanesType = _LANES) -> None:
    """Give the operators their meaning between lanes, or between lanes and one float."""
    allowed = {_LANES, types.float64} if kind is _LANES else {kind}

    @intrinsic
    def apply(typer: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = (_converted(builder, argument, kind.vector) for argument in arguments)
            return getattr(builder, instruction)(*operands)

        return kind(left, right), build

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # numba wants this signature and the lambda's to be equal, annotations included.
        if kind in (left, right) and {left, right} <= allowed:
            return lambda left, right: apply(left, right)
        return None

    for function in operators:
        overload(function)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
_define((operator.add, operator.iadd), "add", _WHOLE)
