"""The cost formulas as machine code, link by link.

Whatever in a formula does not depend on the link's own flows is computed by numpy into a table of coefficients. What is
left is a short function that many links, classes and studies share. Its source is made of the templates below and of
numbers, so no text from a study reaches it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.costs import CostModel
from mmeq.model.formulas.expression import Graph
from mmeq.model.formulas.program import Program, multiply_out_powers
from mmeq.model.generated.compiling import called, kernel, link_function
from mmeq.model.generated.primitives import call_link_function
from mmeq.model.tally import current_tally

TEMPLATES = {
    **{op: f"{{0}} {sign} {{1}}" for op, sign in {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "**"}.items()},
    "neg": "-{0}",
    **{op: f"np.{op}({{0}})" for op in ("exp", "log", "sqrt")},
    "abs": "abs({0})",
    "min": "np.minimum({0}, {1})",
    "max": "np.maximum({0}, {1})",
    "softplus": "np.logaddexp(0.0, {0})",
    "sigmoid": "1.0 / (1.0 + np.exp(-{0}))",
    "lt": "compared({0}, {1}, {0} < {1})",
    "le": "compared({0}, {1}, {0} <= {1})",
    "eq": "compared({0}, {1}, {0} == {1})",
    "ne": "compared({0}, {1}, {0} != {1})",
    "where": "where({0}, {1}, {2})",
    "power_slope": "power_slope({0}, {1}, {2})",
}
_LINEAR = """def link(flows, coefficients, results):
    results[0] = np.maximum(coefficients[0] + coefficients[1] * (flows[{k}] - coefficients[2]), 0.0)
    results[1] = coefficients[1]
"""


# Branches are kept out of the source: numba's time grows with the square of their number in one function.
@called
def compared(left: float, right: float, holds: bool) -> float:
    return np.nan if np.isnan(left) or np.isnan(right) else 1.0 * holds


@called
def where(condition: float, then: float, otherwise: float) -> float:
    return np.nan if np.isnan(condition) else then if condition != 0 else otherwise


@called
def power_slope(base: float, exponent: float, power: float) -> float:
    if exponent == 0:
        return 0.0
    return exponent * base ** (exponent - 1) if base == 0 or abs(power) < 1e-290 else power / base * exponent


def _address(source: str) -> int:
    return link_function(source, compared, where, power_slope)


class LinkCosts(NamedTuple):
    """The cost functions of one class in one case. Each gives a cost and its slope in the class's own flow."""

    functions: Ints  # per link, an address
    coefficients: Floats  # (link, coefficient)


class CostCompiler:
    """Makes the `LinkCosts` of class k for any parameter values."""

    def __init__(self, model: CostModel, k: int, with_extra: bool = False) -> None:
        self._functions = np.empty(model.link_count, dtype=np.int64)
        self._programs: list[tuple[Ints, Program]] = []
        self._width = 1
        self._sources: list[str] = []
        self._worth = 1 / (model.link_count * model.class_count)  # of one call, in evaluations
        for group, nodes in zip(model.groups, model.nodes, strict=True):
            roots = [nodes["cost", k], nodes.get(("local", k, k), model.graph.constant(0))]
            graph, roots = multiply_out_powers(model.graph, roots)
            if with_extra:
                roots[0] = graph.node(
                    "max", graph.node("add", roots[0], graph.node("extra", value=0)), graph.constant(0)
                )
            source, coefficients = write_source(graph, roots)
            self._functions[group.links] = _address(source)
            self._sources.append(source)
            self._programs.append((group.links, Program(graph, coefficients, model.attributes_of(group))))
            self._width = max(self._width, len(coefficients))

    def at(self, parameters: Floats, coupled: Floats, extra: Floats | None = None) -> LinkCosts:
        """`parameters` is (swept parameter, 1), and `coupled` is what the links receive from each other."""
        tally = current_tally()
        table = np.zeros((self._functions.size, self._width + bool(tally)))
        for links, program in self._programs:
            inputs = {
                "parameter": parameters,
                "coupled": coupled[:, links],
                "extra": [] if extra is None else [extra[links]],
            }
            for column, values in enumerate(program.run(inputs)):
                table[links, column : column + 1] = values
        if tally:
            return LinkCosts(self._counting_functions, tally.watching(table, parameters, self._worth))
        return LinkCosts(self._functions, table)

    @cached_property
    def _counting_functions(self) -> Ints:
        """Each adds 1 to a further coefficient, so that the kernels need not know of counting."""
        functions = np.empty_like(self._functions)
        for (links, _), source in zip(self._programs, self._sources, strict=True):
            functions[links] = _address(f"{source}    coefficients[{self._width}] += 1.0\n")
        return functions


def linear_costs(flows: Floats, costs: Floats, slopes: Floats, k: int = 0) -> LinkCosts:
    """Straight lines through `costs` at the `flows` of class k, cut off at zero because shortest paths need that."""
    functions = np.full(flows.size, _address(_LINEAR.format(k=int(k))), dtype=np.int64)
    return LinkCosts(functions, np.stack([costs, slopes, flows], axis=1))


def write_source(graph: Graph, roots: Sequence[int]) -> tuple[str, list[int]]:
    """The source of a function that computes the roots, and the nodes that it takes as coefficients."""
    lines = ["def link(flows, coefficients, results):"]
    names: dict[int, str] = {}  # of the nodes that depend on the link's flows
    coefficients: dict[int, int] = {}

    def name(number: int) -> str:
        return names.get(number) or f"coefficients[{coefficients.setdefault(number, len(coefficients))}]"

    for number in graph.needed_by(roots):
        op, args, value = graph.nodes[number]
        if op == "flow":
            names[number] = f"flows[{int(value)}]"
        elif any(arg in names for arg in args):
            lines.append(f"v{len(lines)} = " + TEMPLATES[op].format(*map(name, args)))
            names[number] = f"v{len(lines) - 1}"
    lines += [f"results[{position}] = {name(root)}" for position, root in enumerate(roots)]
    return "\n    ".join(lines) + "\n", list(coefficients)


@called
def price(link: int, functions: Ints, coefficients: Floats, flows: Floats, prices: Floats) -> None:
    """Set prices[link] to the cost and slope at flows[link], which holds the flow of every class."""
    call_link_function(functions[link], flows, coefficients, prices, link)


def price_links(costs: LinkCosts, flows: Floats) -> Floats:
    """(cost or slope, link) at flows that are (link, class)."""
    prices = np.empty((costs.functions.size, 2))
    _price_links(costs, flows, prices)
    return prices.T.copy()


@kernel
def _price_links(costs: LinkCosts, flows: Floats, prices: Floats) -> None:
    for link in range(costs.functions.size):
        price(link, costs.functions, costs.coefficients, flows, prices)
