"""The number type of the compiled code: one float32 for each of WIDTH chains.

A processor can add or multiply many numbers in one instruction. Each place in such a group is a "lane",
and here each lane runs one chain on one imputation. Code is written as if for one chain, and runs for all.

    Lanes       is like a float32 array of shape (WIDTH,), but a value: `b = a` copies it
    Rows        is like one of shape (SCRATCH_ROWS, WIDTH); `rows[arm]` is a Lanes, to read or assign
    Floats      is an ordinary NumPy array, the same for all lanes; read it one number at a time

    spread(2.0)             np.full(WIDTH, 2.0)
    scratch()               np.empty((SCRATCH_ROWS, WIDTH))
    lane(x, 3)              x[3]
    min(x, y), max(x, y)    np.minimum, np.maximum
    x < y, x > y            (x < y).astype(float), so multiply for "and", and take from 1 for "not"
    where, sqrt, floor      as in NumPy; `magnitude` is np.abs; maths.py has exp, log and the mean

In a compiled function you may write:

- `+ - * /`, `+= -= *=`, `<`, `>`, `min` and `max`, between Lanes or with a plain number on either side.
- `if`, `for` and `while` on plain numbers, such as an arm's index or a field of the Model.
- Calls to other compiled functions, and to `math` for plain numbers.

These do not compile, and numba's TypingError names the line:

- `-x`, `x ** 2`, `x /= y`, `abs(x)`, `<=`, `>=` and `==`. Write `0 - x`, `x * x`, `x = x / y` and so on.
- `if` on a Lanes. The lanes move in step, so work out both values and choose with `where`.
- A NumPy or `math` function of a Lanes, or a Lanes as an index.
- A variable that is a plain number at first and a Lanes later. Start a sum with `spread(0)`, not `0`.
- A new array or list. Use `scratch()`, or allocate in `kernel.lane_means` and pass it in.

These compile, and silently give wrong numbers or a crash:

- An index out of range. Nothing checks one, and on Rows -1 does not mean the last.
- Reading a row of `scratch()` before writing it, or returning it: it ends with the function that made it.
- Counting on more than float32's seven digits, as in the difference of two large sums.

The rest of this file teaches numba the type, in the instructions of its compiler, LLVM, which splits the
lanes to fit any processor. A change to a model needs no change here. An `@intrinsic` function runs while
compiling: it returns its signature, and a function that emits its instructions. Callers leave out its
first argument.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 32
SCRATCH_ROWS = 64

# For annotations: one value a chain, and a run of those that is indexed like a list.
Lanes: TypeAlias = Any
Rows: TypeAlias = Any

# numba supplies the first argument of such a function, so its callers see another signature.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(32), WIDTH)
# A product and a sum may become one instruction. Nothing is ever reordered.
_MAY_FUSE = ("contract",)
_EXPONENT_BIAS = 127
_FRACTION_BITS = 23


class LanesType(types.Type):
    """The type that numba gives to a Lanes value."""

    pass


LANES = LanesType("Lanes")
ROWS = types.CPointer(LANES)


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    """Tells numba to store a Lanes value as one LLVM vector."""

    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, _FLOATS)


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * WIDTH)


def _words(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * WIDTH)


def _as_lanes(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return a call's arguments as vectors, with each plain number copied to every lane."""

    def convert(kind: Any, value: Any) -> Any:
        if kind == LANES:
            return value
        number = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(_floats(0), number, cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, _words(0))

    return [convert(kind, value) for kind, value in zip(signature.args, values, strict=True)]


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Teach numba a function of two values, of which one at least is Lanes."""

    def typer(left: Any, right: Any) -> Any:
        fits = all(kind == LANES or isinstance(kind, types.Number) for kind in (left, right))
        return LANES if fits and LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_lanes(context, builder, signature, values))

    type_callable(function)(lambda context: typer)
    for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *kinds)(lower)


def _comparison(symbol: str) -> Callable[[Any, Any, Any], Any]:
    """Return an emitter that gives 1 in the lanes where the comparison holds, and 0 elsewhere."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), _floats(1), _floats(0))


def _choice(symbol: str) -> Callable[[Any, Any, Any], Any]:
    """Return an emitter that gives the left value where the comparison holds, and the right elsewhere."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


# Every operator that Lanes have, with the emitter of its instruction.
_OPERATORS: dict[tuple[Any, ...], Callable[..., Any]] = {
    (operator.add, operator.iadd): partial(ir.IRBuilder.fadd, flags=_MAY_FUSE),
    (operator.sub, operator.isub): partial(ir.IRBuilder.fsub, flags=_MAY_FUSE),
    (operator.mul, operator.imul): partial(ir.IRBuilder.fmul, flags=_MAY_FUSE),
    (operator.truediv,): ir.IRBuilder.fdiv,
    (operator.lt,): _comparison("<"),
    (operator.gt,): _comparison(">"),
    (min,): _choice("<"),
    (max,): _choice(">"),
}
for _functions, _emit in _OPERATORS.items():
    for _function in _functions:
        _define(_function, _emit)


def _llvm(builder: Any, name: str, value: Any) -> Any:
    """Emit a call to one of LLVM's built-in functions of a vector."""
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, [value])


def _primitive(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Adapt `emit`, which takes the builder and each argument as a vector, to what numba calls."""
    return lambda context, builder, signature, values: emit(
        builder, *_as_lanes(context, builder, signature, values)
    )


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """Return the same number in every lane."""
    return LANES(number), _primitive(lambda builder, value: value)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return LANES(x), _primitive(lambda builder, value: _llvm(builder, "sqrt", value))


@intrinsic
def magnitude(_: Any, x: Any) -> Any:
    """Return the absolute value in each lane."""
    return LANES(x), _primitive(lambda builder, value: _llvm(builder, "fabs", value))


@intrinsic
def floor(_: Any, x: Any) -> Any:
    return LANES(x), _primitive(lambda builder, value: _llvm(builder, "floor", value))


@intrinsic
def where(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` in the lanes where `condition` is not 0, and `otherwise` in the rest."""

    def emit(builder: Any, flags: Any, first: Any, second: Any) -> Any:
        return builder.select(builder.fcmp_ordered("!=", flags, _floats(0)), first, second)

    return LANES(condition, then, otherwise), _primitive(emit)


@intrinsic
def power_of_two(_: Any, whole: Any) -> Any:
    """Return 2 ** whole, for whole numbers from -126 to 127, by writing a float's exponent bits."""

    def emit(builder: Any, value: Any) -> Any:
        biased = builder.add(builder.fptosi(value, _WORDS), _words(_EXPONENT_BIAS))
        return builder.bitcast(builder.shl(biased, _words(_FRACTION_BITS)), _FLOATS)

    return LANES(whole), _primitive(emit)


@intrinsic
def binary_exponent(_: Any, positive: Any) -> Any:
    """Return floor(log2(positive)), by reading a float's exponent bits."""

    def emit(builder: Any, value: Any) -> Any:
        biased = builder.lshr(builder.bitcast(value, _WORDS), _words(_FRACTION_BITS))
        return builder.sitofp(builder.sub(biased, _words(_EXPONENT_BIAS)), _FLOATS)

    return LANES(positive), _primitive(emit)


@intrinsic
def lane(_: Any, lanes: Any, index: Any) -> Any:
    """Return one lane's value as a plain number."""
    return types.float32(LANES, index), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def scratch(_: Any) -> Any:
    """Return SCRATCH_ROWS rows of unset working space, which last until the calling function returns."""
    return ROWS(), lambda _, builder, *__: cgutils.alloca_once(builder, _FLOATS, size=SCRATCH_ROWS)


@intrinsic
def read_bits(_: Any, words: Any) -> Any:
    """Copy WIDTH 32-bit words from a contiguous array into the lanes, bit for bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.load(builder.bitcast(data, _FLOATS.as_pointer()), align=4)

    return LANES(words), emit


@intrinsic
def uniform(_: Any, stream: Any) -> Any:
    """Return a draw strictly between 0 and 1 in each lane, and advance the stream.

    The generator is xoshiro128+ (Blackman and Vigna), and its state is the stream's first four rows.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [builder.gep(values[0], [cgutils.int32_t(row)]) for row in range(4)]
        word0, word1, word2, word3 = (builder.bitcast(builder.load(place), _WORDS) for place in places)
        high_bits = builder.lshr(builder.add(word0, word3), _words(32 - _FRACTION_BITS))
        word2 = builder.xor(word2, word0)
        word3 = builder.xor(word3, word1)
        next_state = (
            builder.xor(word0, word3),
            builder.xor(word1, word2),
            builder.xor(word2, builder.shl(word1, _words(9))),
            builder.or_(builder.shl(word3, _words(11)), builder.lshr(word3, _words(21))),
        )
        for place, words in zip(places, next_state, strict=True):
            builder.store(builder.bitcast(words, _FLOATS), place)
        centred = builder.fadd(builder.sitofp(high_bits, _FLOATS), _floats(0.5))
        return builder.fmul(centred, _floats(2.0**-_FRACTION_BITS))

    return LANES(ROWS), emit
