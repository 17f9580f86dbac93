"""Turns kernels into machine code with numba. Only a process that misses some code in the cache imports this."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mmeq.model.generated import primitives

# With no exceptions, no counting of references and all calls inlined, nothing of numba's own is left in the code.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "forceinline": True}
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_WORD = ir.IntType(64)
_DOUBLES = types.CPointer(types.float64)
_IN_EVERY_PROCESS = {"exp", "exp2", "log", "log1p", "pow", "sqrt", "ldexp", "memcpy", "memmove", "memset"}


def kernel(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """A C function that reads arguments of these types from a table of words, and returns a double."""
    compiled, kind = _compiled(function), _type_of(arguments)

    def arguments_in(_: Any, words: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            table = (builder.load(builder.gep(values[0], [_WORD(place)])) for place in count())
            return _read(context, builder, kind, table)

        return kind(words), generate

    read: Any = intrinsic(arguments_in)

    def with_result(words: Any) -> Any:
        return compiled(*read(words))

    def without_result(words: Any) -> float:
        compiled(*read(words))
        return 0.0

    entry = without_result if function.__annotations__["return"] is None else with_result
    return numba.cfunc(types.float64(types.CPointer(types.int64)), **_OPTIONS)(entry)


def link_function(source: str, helpers: tuple[Any, ...]) -> Any:
    names = {helper.__name__: _compiled(helper) for helper in helpers} | {"np": np}
    exec(source, names)
    return numba.cfunc(types.void(_DOUBLES, _DOUBLES, _DOUBLES), **_OPTIONS)(names["link"])


def standalone(function: Any, machine: Any) -> bytes | None:
    """An object file with the C function as `entry`; None if it calls on something that only numba provides."""
    module = llvm.parse_assembly(function.inspect_llvm())
    needed = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    if not all(name.startswith("llvm.") or name in _IN_EVERY_PROCESS for name in needed):
        return None
    module.get_function(function.native_name).name = "entry"
    return bytes(machine.emit_object(module))


@cache
def _compiled(function: Any) -> Any:
    """numba's version of a function, which calls numba's versions of its parts."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(part := names.get(name), FunctionType):
            names[name] = _compiled(part) if hasattr(part, "is_part_of_kernels") else _PRIMITIVES[part]
    copy = FunctionType(function.__code__, names, function.__name__)
    return numba.njit(**_OPTIONS, **_UNWRAPPED)(copy)


def _type_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(part) for part in value], type(value))
    return types.float64 if isinstance(value, float) else types.int64


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.Tuple | types.UniTuple | types.NamedTuple | types.NamedUniTuple):
        return context.make_tuple(builder, kind, [_read(context, builder, part, words) for part in kind.types])
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    data, shape = builder.inttoptr(next(words), item.as_pointer()), [next(words) for _ in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def _row(context: Any, builder: Any, kind: Any, table: Any, row: Any, width: Any = None) -> Any:
    table = context.make_array(kind)(context, builder, table)
    return builder.gep(table.data, [builder.mul(row, width or builder.extract_value(table.shape, 1))])


@intrinsic
def _call_link_function(_: Any, address: Any, flows: Any, coefficients: Any, results: Any, link: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [_row(context, builder, signature.args[i], values[i], values[4]) for i in (1, 2, 3)]
        kind = ir.FunctionType(ir.VoidType(), [row.type for row in rows])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), rows)
        return context.get_dummy_value()

    return types.void(types.int64, flows, coefficients, results, types.int64), generate


@intrinsic
def _relax(_: Any, labels: Any, end: Any, start: Any, cost: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, width = ir.VectorType(ir.DoubleType(), primitives.LANES), _WORD(primitives.LANES)
        rows = (_row(context, builder, labels, values[0], row, width) for row in values[1:3])
        target, source = (builder.bitcast(row, vector.as_pointer()) for row in rows)
        costs = vector(ir.Undefined)
        for lane in range(primitives.LANES):
            costs = builder.insert_element(costs, values[3], ir.IntType(32)(lane))
        old, new = builder.load(target, align=8), builder.fadd(builder.load(source, align=8), costs)
        builder.store(builder.select(builder.fcmp_ordered("<", new, old), new, old), target, align=8)
        return context.get_dummy_value()

    return types.void(labels, types.int64, types.int64, types.float64), generate


_PRIMITIVES: dict[Any, Any] = {primitives.call_link_function: _call_link_function, primitives.relax: _relax}
