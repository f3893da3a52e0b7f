"""Mutable structures that Python and compiled code share.

A numba `jitclass` cannot be cached on disk, and a tuple of arrays is copied on every call. A
`Struct` is one pointer to a table of its fields, so calls are cheap and quick to compile. Python
owns the arrays; compiled code may change their contents, scalar fields and `Struct` fields.
"""

import operator
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload,
    register_model,
    unbox,
)
from numpy.typing import NDArray

from pymc_shape.arrays import Floats, Ints

Matrix = Annotated[Floats, "two-dimensional"]
Complexes = NDArray[np.complex128]

_WORD = ir.IntType(64)
_WORDS_PER_FIELD = 3  # A value or an address, then up to two lengths.
_NUMBA_TYPES: dict[Any, Any] = {
    float: types.float64,
    int: types.int64,
    Floats: types.float64[::1],
    Ints: types.int64[::1],
    Complexes: types.complex128[::1],
    Matrix: types.float64[:, ::1],
}


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)


class _ListType(types.Type):
    def __init__(self, item: _StructType) -> None:
        self.item = item
        super().__init__(f"list[{item}]")


class _Field:
    """The Python side of one field."""

    def __init__(self, index: int, kind: Any) -> None:
        self.at, self.kind = index * _WORDS_PER_FIELD, kind

    def __get__(self, struct: "Struct", owner: Any) -> Any:
        if self.kind is types.float64:
            return struct._reals.item(self.at)
        if self.kind is types.int64:
            return struct._words.item(self.at)
        if isinstance(self.kind, _StructType):
            return struct._held[struct._words.item(self.at)]  # A kernel may have swapped two.
        return struct._held[self.at][0]

    def __set__(self, struct: "Struct", value: Any) -> None:
        if self.kind is types.float64:
            struct._reals[self.at] = value
        elif self.kind is types.int64:
            struct._words[self.at] = value
        elif isinstance(self.kind, _StructType):
            struct._words[self.at] = value.address
            struct._held[value.address] = value
        else:
            if isinstance(self.kind, _ListType):
                array = np.array([item.address for item in value], dtype=np.int64)
            else:
                array = np.require(value, str(self.kind.dtype), ["C", "W"])
                # An unpickled array comes back as a view, which a later copy would part from it.
                unchanged = isinstance(value, np.ndarray) and np.may_share_memory(array, value)
                value = array = value if unchanged else array
                if array.ndim != self.kind.ndim:
                    raise TypeError(f"Expected {self.kind}, got shape {array.shape}.")
            struct._words[self.at : self.at + 1 + array.ndim] = array.ctypes.data, *array.shape
            struct._held[self.at] = value, array


class Struct:
    """Subclass this and annotate the fields. Scalars start at 0, and arrays empty."""

    _numba_type_: _StructType

    def __init_subclass__(cls) -> None:
        fields = {}
        for index, (name, hint) in enumerate(cls.__annotations__.items()):
            if get_origin(hint) is list:
                fields[name] = _ListType(get_args(hint)[0]._numba_type_)
            else:
                fields[name] = _NUMBA_TYPES.get(hint) or hint._numba_type_
            setattr(cls, name, _Field(index, fields[name]))
        cls._numba_type_ = _StructType(cls.__name__, fields)

    def __init__(self, **values: Any) -> None:
        fields = self._numba_type_.fields
        self._words = np.zeros(_WORDS_PER_FIELD * len(fields), dtype=np.int64)
        self._reals = self._words.view(np.float64)
        self._held: dict[int, Any] = {}
        self.address: int = self._words.ctypes.data
        for name, kind in fields.items():
            if name in values:
                setattr(self, name, values.pop(name))
            elif isinstance(kind, types.Array):
                setattr(self, name, np.zeros((0,) * kind.ndim))
        if values:
            raise TypeError(f"{type(self).__name__} has no fields {sorted(values)}.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._numba_type_.fields}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Struct.__init__(self, **state)


@register_model(_StructType)
@register_model(_ListType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_StructType)
def _unbox(kind: Any, struct: Any, c: Any) -> NativeValue:
    attribute = c.pyapi.object_getattr_string(struct, "address")
    address = c.pyapi.long_as_longlong(attribute)
    c.pyapi.decref(attribute)
    return NativeValue(c.builder.inttoptr(address, _WORD.as_pointer()))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        return kind.fields.get(name)


def _word(builder: Any, kind: _StructType, struct: Any, name: str, offset: int = 0) -> Any:
    return builder.gep(struct, [_WORD(list(kind.fields).index(name) * _WORDS_PER_FIELD + offset)])


@lower_getattr_generic(_StructType)
def _get(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    field, word = kind.fields[name], _word(builder, kind, struct, name)
    if isinstance(field, _ListType):
        return word
    if not isinstance(field, types.Array):
        return builder.load(builder.bitcast(word, context.get_value_type(field).as_pointer()))
    array = context.make_array(field)(context, builder)
    shape = [builder.load(_word(builder, kind, struct, name, 1 + i)) for i in range(field.ndim)]
    size = _WORD(field.dtype.bitwidth // 8)
    context.populate_array(
        array,
        data=builder.inttoptr(builder.load(word), array.data.type),
        shape=shape,
        strides=[size] if field.ndim == 1 else [builder.mul(shape[1], size), size],
        itemsize=size,
        meminfo=None,
    )
    return array._getvalue()


@lower_setattr_generic(_StructType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, given = signature.args
    if isinstance(kind.fields[name], types.Array | _ListType):
        raise TypeError(f"Only Python may replace the field {name}.")
    value = context.cast(builder, arguments[1], given, kind.fields[name])
    word = _word(builder, kind, arguments[0], name)
    builder.store(value, builder.bitcast(word, value.type.as_pointer()))


@intrinsic
def _item(typing_context: Any, items: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = builder.inttoptr(builder.load(arguments[0]), _WORD.as_pointer())
        address = builder.load(builder.gep(addresses, [arguments[1]]))
        return builder.inttoptr(address, _WORD.as_pointer())

    return items.item(items, types.int64), generate


@overload(operator.getitem, jit_options={"no_cpython_wrapper": True})
def _getitem(items, index):  # type: ignore[no-untyped-def]  # numba compares the signatures
    return (lambda items, index: _item(items, index)) if isinstance(items, _ListType) else None


@intrinsic
def call_address(typing_context: Any, address: Any, x: Any, data: Any, out: Any) -> Any:
    """Call the C function `void f(double *x, void *data, double *out)` that is at `address`.

    `out[0]` is NaN if the function gives up without writing.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first, last = (
            cgutils.create_struct_proxy(signature.args[i])(context, builder, arguments[i]).data
            for i in (1, 3)
        )
        function = ir.FunctionType(ir.VoidType(), [first.type, _WORD.as_pointer(), last.type])
        table = builder.inttoptr(arguments[2], _WORD.as_pointer())
        builder.store(ir.DoubleType()(np.nan), last)
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), [first, table, last])

    return types.void(types.int64, x, types.int64, out), generate
