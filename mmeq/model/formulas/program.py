"""Evaluates formula graphs with numpy, over (link, case) arrays."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.formulas.expression import Graph, Node

_MAX_MULTIPLIED_POWER = 16


def _power_slope(base: Any, exponent: Any, power: Any) -> Any:
    # Dividing the power that the cost has already paid for is ten times cheaper than a second power.
    slope = np.asarray(power / base)
    slope *= exponent
    if not np.minimum.reduce(slope, axis=None, initial=1.0) > 0:
        lost = ~(np.abs(slope) > 0)  # 0/0, or a power that has underflowed
        base, exponent = (np.broadcast_to(values, slope.shape)[lost] for values in (base, exponent))
        slope[lost] = np.where(exponent == 0, 0.0, exponent * base ** (exponent - 1))
    return slope


def _comparison(compare: np.ufunc) -> Callable[[Any, Any], Any]:
    # An undefined side makes the comparison undefined, not false.
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, compare(left, right))


def _where(condition: Any, first: Any, second: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, first, second))


OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative, "pow": np.power},
    **{"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": np.abs, "min": np.minimum, "max": np.maximum},
    "softplus": lambda x: np.logaddexp(0.0, x),
    "sigmoid": lambda x: np.exp(-np.logaddexp(0.0, -x)),
    "lt": _comparison(np.less),
    "le": _comparison(np.less_equal),
    "eq": _comparison(np.equal),
    "ne": _comparison(np.not_equal),
    "where": _where,
    "power_slope": _power_slope,
}


def multiply_out_powers(graph: Graph, roots: Sequence[int]) -> tuple[Graph, list[int]]:
    """A copy in which small whole powers are products, which are cheaper and share their factors."""
    copy = Graph()

    def power(base: int, exponent: int) -> int:
        if exponent == 1:
            return base
        return copy.node("mul", power(base, exponent - exponent // 2), power(base, exponent // 2))

    def visit(node: Node, args: list[int]) -> int:
        exponent = copy.constant_value(args[1]) if node.op == "pow" else None
        if exponent is not None and exponent.is_integer() and 1 <= exponent <= _MAX_MULTIPLIED_POWER:
            return power(args[0], int(exponent))
        return copy.node(node.op, *args, value=node.value)

    return copy, graph.fold(roots, visit)


class Program:
    """Some nodes of a graph as a straight line of numpy calls.

    What depends on neither flows nor parameters is computed once, here. Results broadcast against (link, case) and
    must not be written to.
    """

    def __init__(self, graph: Graph, roots: Sequence[int], attributes: Mapping[str, Floats]) -> None:
        graph, self._roots = multiply_out_powers(graph, roots)
        self._registers: list[Any] = [None] * len(graph.nodes)
        self._inputs: list[tuple[int, str, int]] = []
        self._steps: list[tuple[Callable[..., Any], tuple[int, ...], int, int | None, list[int]]] = []
        needed = graph.needed_by(self._roots)
        last_use = {arg: number for number in needed for arg in graph.nodes[number].args}
        for number in needed:
            op, args, value = graph.nodes[number]
            if op == "constant":
                self._registers[number] = np.float64(value)
            elif op == "attribute":
                self._registers[number] = attributes[value][:, None]
            elif not args:
                self._inputs.append((number, op, value))
            elif all(self._registers[arg] is not None for arg in args):
                with np.errstate(all="ignore"):
                    self._registers[number] = OPERATIONS[op](*(self._registers[arg] for arg in args))
            else:
                spent = [arg for arg in args if last_use[arg] == number and arg not in self._roots]
                # Writing over a spent (link, case) temporary keeps the working set in cache.
                reusable = [arg for arg in spent if graph.varies[arg] and graph.nodes[arg].args]
                reuse = reusable[0] if reusable and isinstance(OPERATIONS[op], np.ufunc) else None
                self._steps.append((OPERATIONS[op], args, number, reuse, spent))

    def run(self, inputs: Mapping[str, Any]) -> list[Any]:
        """`inputs` maps flow, coupled and parameter to sequences of (link, case), (link, case) and (case,) arrays."""
        registers = self._registers.copy()
        for number, kind, position in self._inputs:
            registers[number] = inputs[kind][position]
        for function, args, number, reuse, spent in self._steps:
            values = [registers[arg] for arg in args]
            registers[number] = function(*values) if reuse is None else function(*values, out=registers[reuse])
            for arg in spent:
                registers[arg] = None
        return [registers[root] for root in self._roots]
