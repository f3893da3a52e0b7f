"""Dataclasses that compiled code takes as one pointer.

numba cannot cache a `jitclass` on disk, and it copies a named tuple field by field at each call.

Fields are numbers, contiguous arrays, ctypes functions or other structs. Compiled code may change
the numbers and the arrays' contents.
"""

import ctypes
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

_WORD = ir.IntType(64)
_WORDS_PER_FIELD = 5  # A value or an address, then up to four lengths.
_dtype = cache(numba.from_dtype)


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)


@dataclass_transform(eq_default=False)
class Struct:
    """Subclass this and annotate the fields. The first instance fixes the types of the arrays."""

    _numba_type_: ClassVar[_StructType]

    def __init_subclass__(cls) -> None:
        dataclass(cls, eq=False)
        cls._numba_type_ = _StructType(cls.__name__, dict.fromkeys(cls.__annotations__))

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        struct = super().__new__(cls)
        words = np.zeros((len(cls.__annotations__), _WORDS_PER_FIELD), dtype=np.int64)
        rows = dict(zip(cls.__annotations__, words, strict=True))
        vars(struct).update(_rows=rows, _address=words.ctypes.data)
        return struct

    def __getattr__(self, name: str) -> Any:
        """Numbers are kept only where compiled code sees them."""
        if name not in self.__annotations__:
            raise AttributeError(name)
        value = self._rows[name].view(self.__annotations__[name])[0]
        return value if isinstance(value, float) else value.item()

    def __setattr__(self, name: str, value: Any) -> None:
        row, hint, fields = self._rows[name], self.__annotations__[name], self._numba_type_.fields
        if hint in (float, int, bool):
            row.view(hint)[0], fields[name] = value, _dtype(np.dtype(hint))
            return
        vars(self)[name] = value
        kind = fields[name] = fields[name] or numba.typeof(value)
        if not isinstance(value, np.ndarray):
            is_struct = isinstance(value, Struct)
            row[0] = value._address if is_struct else ctypes.cast(value, ctypes.c_void_p).value
        elif value.flags.carray and (_dtype(value.dtype), value.ndim) == (kind.dtype, kind.ndim):
            row[: 1 + value.ndim] = value.ctypes.data, *value.shape
        else:
            raise TypeError(f"{name} must be a contiguous, writable {kind}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, name) for name in self.__annotations__)


@extending.register_model(_StructType)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(_StructType)
def _unbox(kind: Any, struct: Any, c: Any) -> Any:
    attribute = c.pyapi.object_getattr_string(struct, "_address")
    address = c.pyapi.long_as_longlong(attribute)
    c.pyapi.decref(attribute)
    return extending.NativeValue(c.builder.inttoptr(address, _WORD.as_pointer()))


@extending.infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        return kind.fields.get(name)


def _word(builder: Any, kind: _StructType, struct: Any, name: str, offset: int = 0) -> Any:
    return builder.gep(struct, [_WORD(list(kind.fields).index(name) * _WORDS_PER_FIELD + offset)])


@extending.lower_getattr_generic(_StructType)
def _get(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    field, word = kind.fields[name], _word(builder, kind, struct, name)
    if not isinstance(field, types.Array):
        pointer = builder.bitcast(word, context.get_data_type(field).as_pointer())
        return context.unpack_value(builder, field, pointer)
    array = context.make_array(field)(context, builder)
    shape = [builder.load(_word(builder, kind, struct, name, 1 + i)) for i in range(field.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(field.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(length, strides[0]))
    data = builder.inttoptr(builder.load(word), array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


@extending.lower_setattr_generic(_StructType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (struct, value) = signature.args, arguments
    field, word = kind.fields[name], _word(builder, kind, struct, name)
    if not isinstance(field, types.Number | types.Boolean):
        raise TypeError(f"Only Python may replace the field {name}.")
    pointer = builder.bitcast(word, context.get_data_type(field).as_pointer())
    context.pack_value(builder, field, context.cast(builder, value, given, field), pointer)
