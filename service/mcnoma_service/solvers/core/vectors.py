"""A *vector*: one value that holds 16 or 32 numbers, for compiled code.

LLVM does not vectorise loops as short as a table's rows or a cell's users, but it does split a
vector value into whatever registers the CPU has. So code that uses these has no width of its own.

``load16`` and ``load32`` read neighbours along an array's last axis, which must be long enough:
only plain Python checks. A vector has the array's precision. ``+ - * /`` work element by element,
and a number on either side stands for itself in each. ``< <= > >= ==`` give a mask, and masks take
``&`` and ``|``. No element may be NaN where the result matters.

In plain Python, a vector is a NumPy array.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from mcnoma_service.solvers.core.jit import primitive

Vector = Any  # for annotations
Mask = Any

EXPM1_ERROR = 1e-7  # as a share of the result

_INDEX = ir.IntType(32)
_MOST_EXPONENT, _TAYLOR_TERMS = 30.0, 7


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self, item: Any, width: int) -> None:
        self.item, self.width = item, width
        super().__init__(f"Vector({item} x {width})")


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Type) -> None:
        item = manager.lookup(kind.item).get_value_type()
        super().__init__(manager, kind, ir.VectorType(item, kind.width))


def _common(*kinds: Any) -> _Type | None:
    """The one kind of vector among these, if the others are numbers."""
    others = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return others.pop() if len(others) == 1 and isinstance(min(others), _Type) else None


def _spread(context: Any, builder: Any, kind: _Type, given: Any, value: Any) -> Any:
    if given == kind:
        return value
    empty = context.get_value_type(kind)(None)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.item), _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, kind.width)(None))


def _elementwise(emit: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        assert kind is not None
        given = zip(signature.args, values, strict=True)
        return emit(builder, *(_spread(context, builder, kind, *each) for each in given))

    return generate


def _define_operator(name: str, emit: Callable[[Any, Any, Any], Any], gives_mask: bool) -> None:
    def result(left: Any, right: Any) -> _Type | None:
        kind = _common(left, right)
        return _Type(types.boolean, kind.width) if kind and gives_mask else kind

    type_callable(getattr(operator, name))(lambda _: result)
    for kinds in (_Type, _Type), (_Type, types.Number), (types.Number, _Type):
        lower_builtin(getattr(operator, name), *kinds)(_elementwise(emit))


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=["contract"])


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, x, y: builder.fcmp_ordered(sign, x, y)


def _choice(sign: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(sign, x, y), x, y)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(_name, _arithmetic(_instruction), gives_mask=False)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_operator(_name, _comparison(_sign), gives_mask=True)
_define_operator("and_", lambda builder, x, y: builder.and_(x, y), gives_mask=True)
_define_operator("or_", lambda builder, x, y: builder.or_(x, y), gives_mask=True)


def _emit_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    given, kind = zip(signature.args[1:], values[1:], strict=True), signature.return_type
    return builder.select(values[0], *(_spread(context, builder, kind, *each) for each in given))


@primitive(lambda mask, then, otherwise: _common(then, otherwise), _emit_where)
def where(mask: Mask, then: Vector, otherwise: Vector) -> Vector:
    precision = (then if isinstance(then, np.ndarray) else otherwise).dtype
    return np.asarray(np.where(mask, then, otherwise), precision)


@primitive(_common, _elementwise(_choice(">")))
def larger(x: Vector, y: Vector) -> Vector:
    return where(x > y, x, y)


@primitive(_common, _elementwise(_choice("<")))
def smaller(x: Vector, y: Vector) -> Vector:
    return where(x < y, x, y)


def _emit_expm1(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """With x = n ln 2 + r, it is 2^n (e^r - 1) + 2^n - 1, and e^r - 1 is a short Taylor series."""
    (x,), kind = values, signature.return_type
    fraction_bits = np.finfo(str(kind.item)).nmant
    integers = ir.VectorType(ir.IntType(kind.item.bitwidth), kind.width)

    def number(value: float) -> Any:
        return x.type([value] * kind.width)

    def times_plus(a: Any, b: Any, c: Any) -> Any:
        return _arithmetic("fadd")(builder, _arithmetic("fmul")(builder, a, b), c)

    x = _choice(">")(builder, x, number(-_MOST_EXPONENT))
    x = _choice("<")(builder, x, number(_MOST_EXPONENT))
    rounder = number(1.5 * 2**fraction_bits)  # a sum with it holds n in its last bits
    rounded = times_plus(x, number(1 / math.log(2)), rounder)
    rest = times_plus(builder.fsub(rounded, rounder), number(-math.log(2)), x)
    exponent = builder.shl(
        builder.bitcast(rounded, integers), integers([fraction_bits] * kind.width)
    )
    scale = builder.bitcast(builder.add(exponent, builder.bitcast(number(1.0), integers)), x.type)
    series = number(1 / math.factorial(_TAYLOR_TERMS))
    for order in range(_TAYLOR_TERMS - 1, 0, -1):
        series = times_plus(series, rest, number(1 / math.factorial(order)))
    return times_plus(builder.fmul(scale, rest), series, builder.fsub(scale, number(1.0)))


@primitive(_common, _emit_expm1)
def expm1(x: Vector) -> Vector:
    """e^x - 1, with x taken as at most 30 either way. In double, it is within ``EXPM1_ERROR``."""
    return np.expm1(np.minimum(np.maximum(x, -_MOST_EXPONENT), _MOST_EXPONENT))


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: _Type) -> Any:
    array_kind, index_kinds = signature.args[:2]
    array = context.make_array(array_kind)(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True)
    index = [context.cast(builder, value, each, types.intp) for value, each in given]
    item = cgutils.get_item_pointer(context, builder, array_kind, array, index)
    return builder.bitcast(item, context.get_value_type(kind).as_pointer())


def _neighbours(array: Any, index: tuple[int, ...], width: int) -> Any:
    view = array[index[:-1]][index[-1] : index[-1] + width]
    assert min(index) >= 0 and len(view) == width, "the vector is not all within the array"
    return view


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.return_type)
    return builder.load(address, align=4)


@primitive(lambda array, index: _Type(array.dtype, 16), _emit_load)
def load16(array: Any, index: tuple[int, ...]) -> Vector:
    return _neighbours(array, index, 16).copy()


@primitive(lambda array, index: _Type(array.dtype, 32), _emit_load)
def load32(array: Any, index: tuple[int, ...]) -> Vector:
    return _neighbours(array, index, 32).copy()


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.args[2])
    builder.store(values[2], address, align=4)
    return context.get_dummy_value()


@primitive(lambda array, _, vector: types.none if vector.item == array.dtype else None, _emit_store)
def store(array: Any, index: tuple[int, ...], vector: Vector) -> None:
    _neighbours(array, index, len(vector))[:] = vector


def _emit_largest(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (rest,), (kind,) = values, signature.args
    width = kind.width
    while width := width // 2:
        picks = (ir.VectorType(_INDEX, width)([*range(at, at + width)]) for at in (0, width))
        rest = _choice(">")(builder, *(builder.shuffle_vector(rest, rest, p) for p in picks))
    top = builder.extract_element(rest, _INDEX(0))
    return context.cast(builder, top, kind.item, types.float64)


@primitive(lambda _: types.float64, _emit_largest)
def largest(vector: Vector) -> float:
    return np.float64(vector.max())


def _emit_bits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    packed = builder.bitcast(values[0], ir.IntType(signature.args[0].width))
    return builder.zext(packed, ir.IntType(64))


@primitive(lambda _: types.int64, _emit_bits)
def bits(mask: Mask) -> int:
    """A mask as an integer, with element 0 lowest."""
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


@primitive(lambda _: types.int64, lambda _, builder, __, x: builder.cttz(*x, ir.IntType(1)(0)))
def first_bit(packed: int) -> int:
    """The first element that is set. There must be one."""
    assert packed > 0
    return (int(packed) & -int(packed)).bit_length() - 1


@primitive(lambda _: types.int64, lambda _, builder, __, x: builder.ctpop(*x))
def bit_count(packed: int) -> int:
    return int(packed).bit_count()
