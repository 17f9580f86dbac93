"""Kernels: Python functions that numba compiles once per machine, and that later processes run without numba.

Importing numba and loading from its cache takes longer than most solves. So a kernel is made into a C function that
needs nothing of numba's. It cannot allocate or raise: it takes numbers, contiguous arrays and named tuples of those,
writes to arrays that it is given, and returns a number. It runs without the interpreter's lock.
"""

import ctypes
import struct
from array import array
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from mmeq.model.generated.code_cache import address_of

Function = TypeVar("Function", bound=Callable[..., Any])
Kind = TypeVar("Kind")

_LASTING: dict[type, tuple[Any, ...]] = {}
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)


def called(function: Function) -> Function:
    """Mark a part of kernels, which is compiled into them."""
    function.is_part_of_kernels = True  # type: ignore[attr-defined]
    return function


def lasting(kind: type[Kind]) -> type[Kind]:
    """Mark a named tuple that is passed to kernels again and again. The latest one is kept, with its addresses."""
    _LASTING[kind] = (None,)
    return kind


def kernel(function: Function) -> Function:
    """Compile a function, or load it, when it is first called with arguments of some types."""
    entries: dict[tuple[Any, ...], Any] = {}

    def bind(*arguments: Any) -> Callable[[], float]:
        words, kinds = array("q"), []  # type: ignore[var-annotated]
        _flatten(arguments, words, kinds)
        if (entry := entries.get(key := tuple(kinds))) is None:
            name = f"{function.__module__}.{function.__name__} {key}"
            entry = entries[key] = _ENTRY(address_of(name, lambda compiler: compiler.kernel(function, arguments)))
        return lambda kept=arguments: entry(words.buffer_info()[0])  # type: ignore[misc]

    @wraps(function)
    def call(*arguments: Any) -> Any:
        result = bind(*arguments)()
        return int(result) if function.__annotations__["return"] is int else result

    call.bind = bind  # type: ignore[attr-defined]
    return cast(Function, call)


def bound(function: Any, *arguments: Any) -> Callable[[], float]:
    """A kernel with its arguments, which it keeps alive. On a small network, passing them takes as long as the work."""
    return function.bind(*arguments)


@cache
def link_function(source: str, *helpers: Any) -> int:
    """The address of `def link(flows, coefficients, results)`, as a C function of three pointers to doubles."""
    return address_of(source, lambda compiler: compiler.link_function(source, helpers))


def _flatten(arguments: tuple[Any, ...], words: "array[int]", kinds: list[Any]) -> None:
    """Eight bytes for each number, address and extent, in the order in which `compiler.kernel` reads them."""
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            words.append(_address(argument))
            words.extend(argument.shape)
            kinds += argument.dtype, argument.ndim
        elif type(argument) in _LASTING:
            last = _LASTING[type(argument)]
            if last[0] is not argument:
                last = argument, array("q"), [type(argument)]
                _flatten(*last)
                _LASTING[type(argument)] = last
            words += last[1]
            kinds += last[2]
        elif isinstance(argument, tuple):
            kinds.append(type(argument))
            _flatten(argument, words, kinds)
        elif isinstance(argument, float):
            words.frombytes(struct.pack("d", argument))
            kinds.append(float)
        else:
            words.append(argument)
            kinds.append(int)


def _address(values: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(values))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # that quick way refuses arrays that are empty or read-only too
        if not values.flags.c_contiguous:
            raise ValueError("a kernel takes only contiguous arrays") from None
        return values.ctypes.data
