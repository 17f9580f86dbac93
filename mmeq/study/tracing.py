"""Turns a Python function into formula text, by calling it once with arguments that record what is done to them.

Derivatives, proofs, compiled kernels and stores then need only the text.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from mmeq.io.cells import typed_number
from mmeq.model.formulas.syntax import MAX_LENGTH, FormulaError

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_STRENGTHS = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}


def trace(function: Callable[..., Any]) -> str:
    """Each argument without a default stands for the class, attribute, parameter, term or effect of its name."""
    try:
        arguments = inspect.signature(function).parameters.values()
        if any(argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD) for argument in arguments):
            raise FormulaError("its arguments need names, since the names say what they stand for")
        needed = [argument for argument in arguments if argument.default is argument.empty]
        by_position = [_Symbol(each.name) for each in needed if each.kind is each.POSITIONAL_ONLY]
        by_name = {each.name: _Symbol(each.name) for each in needed if each.kind is not each.POSITIONAL_ONLY}
        return _symbol(function(*by_position, **by_name)).text
    except Exception as error:  # the function is the user's, and may raise anything
        cause = str(error) if isinstance(error, FormulaError) else f"{type(error).__name__}: {error}"
        raise FormulaError(f"the function cannot be written as a formula: {cause}") from error


def _symbol(value: Any) -> "_Symbol":
    if isinstance(value, _Symbol):
        return value
    number = float(value) if isinstance(value, bool | np.bool_) else typed_number(value)
    if number is None or isinstance(value, str):
        raise FormulaError(
            f"it uses or returns a {type(value).__name__}; values that differ by link belong in link attributes"
        )
    if not math.isfinite(number):
        raise FormulaError(f"it uses the number {number}")
    return _Symbol(repr(number).removesuffix(".0"), _SUM if number < 0 else _ATOM)


def _binary(sign: str, left: Any, right: Any) -> "_Symbol":
    strength = _STRENGTHS.get(sign, _COMPARISON)
    # The brackets keep the order of operations, and with it the rounding.
    first = _symbol(left).within(strength if strength in (_SUM, _PRODUCT) else strength + 1)
    return _Symbol(f"{first} {sign} {_symbol(right).within(strength + 1)}", strength)


def _call(name: str, *args: Any) -> "_Symbol":
    return _Symbol(f"{name}({', '.join(_symbol(arg).text for arg in args)})")


def _truth(value: Any) -> "_Symbol":
    return value if _symbol(value).strength == _COMPARISON else _binary("!=", value, 0)


def _clip(value: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, bounds in (("max", (a_min, min)), ("min", (a_max, max))):
        for bound in bounds:
            if bound is not None and not (isinstance(bound, float) and math.isinf(bound)):
                value = _call(name, value, bound)
    return value


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    """A sum of ramps, which is continuous by its form."""
    if any(isinstance(knot, _Symbol) for knot in (*xp, *fp)) or (np.diff(xp) <= 0).any():
        raise FormulaError("np.interp needs knots that are rising numbers")
    total = fp[0]
    for (left, low), (right, high) in pairwise(zip(xp, fp, strict=True)):
        total = total + (high - low) / (right - left) * (_clip(x, left, right) - left)
    return total


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(conditions, choices, strict=True)))
    return reduce(lambda rest, pair: _call("where", *pair, rest), pairs, default)


def _log_add_exp(left: Any, right: Any) -> Any:
    if not isinstance(left, _Symbol) and left == 0:
        return _call("softplus", right)
    return left + _call("softplus", right - left)


_SIGNS = {
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^", "float_power": "^"},
    **{"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!="},
}
_CALLS = {
    **{name: name for name in ("exp", "log", "sqrt", "where")},
    **{"absolute": "abs", "fabs": "abs", "minimum": "min", "maximum": "max", "fmin": "min", "fmax": "max"},
}
_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: partial(_binary, sign) for name, sign in _SIGNS.items()},
    **{name: partial(_call, function) for name, function in _CALLS.items()},
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2**x,
    "expm1": lambda x: np.exp(x) - 1,
    "log1p": lambda x: np.log(1 + x),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "logaddexp": _log_add_exp,
    "expit": lambda x: np.exp(-_call("softplus", -x)),
    "tanh": lambda x: 2 * np.exp(-_call("softplus", -2 * x)) - 1,
    "sinh": lambda x: (np.exp(x) - np.exp(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "hypot": lambda x, y: np.sqrt(x**2 + y**2),
    "sign": lambda x: (x > 0) - (x < 0),
    "logical_and": lambda x, y: _binary("!=", _binary("*", _truth(x), _truth(y)), 0),
    "logical_or": lambda x, y: _binary("!=", _binary("+", _truth(x), _truth(y)), 0),
    "logical_not": lambda x: _binary("==", x, 0),
    "zeros_like": lambda x: _symbol(0),
    "ones_like": lambda x: _symbol(1),
    "full_like": lambda x, fill_value: _symbol(fill_value),
    "polyval": lambda p, x: reduce(lambda total, coefficient: total * x + coefficient, p),
    "clip": _clip,
    "interp": _interp,
    "select": _select,
}


def _numpy(name: str, args: Any, options: Any) -> Any:
    if name not in _NUMPY:
        raise FormulaError(f"formulas have nothing like np.{name}")
    return _NUMPY[name](*args, **options)


def _operator(name: str, swapped: bool = False) -> Any:
    return lambda self, other: _NUMPY[name](*((other, self) if swapped else (self, other)))


class _Symbol:
    def __init__(self, text: str, strength: int = _ATOM) -> None:
        if len(text) > MAX_LENGTH:
            raise FormulaError(f"it takes more than {MAX_LENGTH:,} characters; move repeated parts into terms")
        self.text, self.strength = text, strength

    def within(self, strength: int) -> str:
        return self.text if self.strength >= strength else f"({self.text})"

    __add__, __radd__ = _operator("add"), _operator("add", swapped=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", swapped=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", swapped=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", swapped=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", swapped=True)
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")
    clip = _clip

    def __neg__(self) -> "_Symbol":
        return _Symbol(f"-{self.within(_POWER)}", _SUM)

    def __pos__(self) -> "_Symbol":
        return self

    def __abs__(self) -> "_Symbol":
        return _call("abs", self)

    def __invert__(self) -> "_Symbol":
        return _binary("==", self, 0)

    def __call__(self, *args: Any) -> "_Symbol":
        return _call(self.text, *args)

    def __getitem__(self, link: Any) -> "_Symbol":
        if not isinstance(link, str):
            raise FormulaError(f'a link is chosen by its id in quotes, as in {self.text}["4"], not by position')
        return _Symbol(f"{self.text}['{link}']" if '"' in link else f'{self.text}["{link}"]')

    def __bool__(self) -> bool:
        raise FormulaError("`if`, `and`, `or`, min() and max() need one value; use np.where, np.minimum or np.maximum")

    def __float__(self) -> float:
        raise FormulaError("the functions of `math` need one value; use those of numpy")

    def __array__(self, *args: Any, **options: Any) -> Any:
        raise FormulaError("its arguments cannot be made into arrays; apply numpy's functions to them directly")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return _numpy(ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}", args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _numpy(function.__name__, args, options)
