"""A value of 16 or 32 numbers, called *lanes*, for compiled code.

LLVM does not vectorise loops as short as a table's rows or a cell's users, but it does split a
vector value into whatever registers the CPU has. So code that uses these has no width of its own.

``load16`` and ``load32`` read neighbours along an array's last axis, which must be long enough:
nothing checks. The lanes have the array's precision. ``+ - * /`` work lane by lane, and a number
on either side stands for itself in every lane. ``< <= > >= ==`` give a mask, and masks take ``&``
and ``|``. No lane may be NaN where the result matters.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes = Any  # for annotations
Mask = Any

_INDEX = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, item: Any, width: int) -> None:
        self.item, self.width = item, width
        super().__init__(f"Lanes({item} x {width})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        item = manager.lookup(kind.item).get_value_type()
        super().__init__(manager, kind, ir.VectorType(item, kind.width))


def _common(*kinds: Any) -> _Vector | None:
    """The one kind of lanes among these, if the others are numbers."""
    others = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return others.pop() if len(others) == 1 and isinstance(min(others), _Vector) else None


def _spread(context: Any, builder: Any, kind: _Vector, given: Any, value: Any) -> Any:
    if given == kind:
        return value
    empty = context.get_value_type(kind)(None)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.item), _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, kind.width)(None))


def _define(function: Any, emit: Callable[[Any, Any, Any], Any], gives_mask: bool = False) -> Any:
    """Teach numba a function of two values, lane by lane."""

    def result(left: Any, right: Any) -> _Vector | None:
        kind = _common(left, right)
        return _Vector(types.boolean, kind.width) if kind and gives_mask else kind

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        assert kind is not None
        given = zip(signature.args, values, strict=True)
        return emit(builder, *(_spread(context, builder, kind, *each) for each in given))

    type_callable(function)(lambda _: result)
    for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(function, *kinds)(generate)
    return function


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=["contract"])


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, x, y: builder.fcmp_ordered(sign, x, y)


def _choice(sign: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(sign, x, y), x, y)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _comparison(_sign), gives_mask=True)
_define(operator.and_, lambda builder, x, y: builder.and_(x, y))
_define(operator.or_, lambda builder, x, y: builder.or_(x, y))
larger: Callable[[Lanes, Lanes], Lanes] = _define(lambda x, y: None, _choice(">"))
smaller: Callable[[Lanes, Lanes], Lanes] = _define(lambda x, y: None, _choice("<"))


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: _Vector) -> Any:
    array_kind, index_kinds = signature.args[:2]
    array = context.make_array(array_kind)(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True)
    index = [context.cast(builder, value, each, types.intp) for value, each in given]
    item = cgutils.get_item_pointer(context, builder, array_kind, array, index)
    return builder.bitcast(item, context.get_value_type(kind).as_pointer())


def _loader(width: int) -> Any:
    def load(_: Any, array: Any, index: Any) -> Any:
        kind = _Vector(array.dtype, width)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, kind), align=4)

        return kind(array, index), generate

    return intrinsic(load)


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, lanes), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, lanes), generate) if lanes.item == array.dtype else None


def _where(_: Any, mask: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(signature.args[1:], values[1:], strict=True)
        kind = signature.return_type
        return builder.select(values[0], *(_spread(context, builder, kind, *e) for e in given))

    kind = _common(then, otherwise)
    return kind and (kind(mask, then, otherwise), generate)


def _largest(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        (rest,), width = values, lanes.width
        while width := width // 2:
            picks = (ir.VectorType(_INDEX, width)([*range(at, at + width)]) for at in (0, width))
            rest = _choice(">")(builder, *(builder.shuffle_vector(rest, rest, p) for p in picks))
        top = builder.extract_element(rest, _INDEX(0))
        return context.cast(builder, top, lanes.item, types.float64)

    return types.float64(lanes), generate


def _bits(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), generate


def _on_bits(emit: Callable[[Any, Any], Any]) -> Any:
    signature = types.int64(types.int64)
    return intrinsic(lambda _, bits: (signature, lambda _, builder, __, x: emit(builder, *x)))


load16: Callable[[Any, tuple[int, ...]], Lanes] = _loader(16)
load32: Callable[[Any, tuple[int, ...]], Lanes] = _loader(32)
store: Callable[[Any, tuple[int, ...], Lanes], None] = intrinsic(_store)
where: Callable[[Mask, Lanes, Lanes], Lanes] = intrinsic(_where)
largest: Callable[[Lanes], float] = intrinsic(_largest)
# A mask as an integer, with lane 0 lowest. Then the first lane that is set, and how many are.
bits: Callable[[Mask], int] = intrinsic(_bits)
first_bit: Callable[[int], int] = _on_bits(lambda builder, x: builder.cttz(x, ir.IntType(1)(0)))
bit_count: Callable[[int], int] = _on_bits(lambda builder, x: builder.ctpop(x))
