"""Formulas as a graph of elementary operations in which equal subexpressions are one node.

The graph is evaluated with numpy, compiled with numba and enclosed with intervals, so all three see the same
formula. Nothing is rearranged or folded: `x/x` is still undefined at zero.

Leaves (`Node.value` says which): constant, flow (class index), attribute (name), parameter (row), coupled (index).
Operations: add sub mul div neg pow exp log sqrt abs min max softplus sigmoid, the comparisons lt le eq ne (1 or 0),
where(condition, a, b), and power_slope(x, p, x**p) = p * x**(p - 1), which is 0 where p is.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

Value = TypeVar("Value")

COMPARISONS = frozenset({"lt", "le", "eq", "ne"})
_FLOW_LEAVES = frozenset({"flow", "coupled"})


class Node(NamedTuple):
    op: str
    args: tuple[int, ...] = ()
    value: Any = None


class Graph:
    """Nodes are numbered so that arguments come before their uses; a formula is the number of its last node."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.varies: list[bool] = []  # per node: does it depend on a flow?
        self._numbers: dict[Node, int] = {}

    def node(self, op: str, *args: int, value: Any = None) -> int:
        node = Node(op, args, value)
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
            self.varies.append(op in _FLOW_LEAVES or any(self.varies[arg] for arg in args))
        return self._numbers[node]

    def constant(self, value: float) -> int:
        return self.node("constant", value=float(value))

    def constant_value(self, number: int) -> float | None:
        node = self.nodes[number]
        return node.value if node.op == "constant" else None

    def needed_by(self, roots: Iterable[int]) -> list[int]:
        """The nodes that the roots depend on, themselves included, in evaluation order."""
        seen: set[int] = set()
        pending = list(roots)
        while pending:
            number = pending.pop()
            if number not in seen:
                seen.add(number)
                pending.extend(self.nodes[number].args)
        return sorted(seen)

    def leaves(self, roots: Iterable[int], op: str) -> list[Any]:
        """The values of the nodes of one kind that the roots depend on."""
        return [self.nodes[number].value for number in self.needed_by(roots) if self.nodes[number].op == op]

    def fold(self, roots: Sequence[int], visit: Callable[[Node, list[Value]], Value]) -> list[Value]:
        """Compute `visit(node, results for its arguments)` bottom-up, and return the results for the roots."""
        results: dict[int, Value] = {}
        for number in self.needed_by(roots):
            node = self.nodes[number]
            results[number] = visit(node, [results[arg] for arg in node.args])
        return [results[root] for root in roots]

    def evaluate(
        self, roots: Sequence[int], leaf: Callable[[Node], Value], operations: Mapping[str, Callable[..., Value]]
    ) -> list[Value]:
        """Evaluate the roots in any arithmetic."""
        return self.fold(roots, lambda node, args: operations[node.op](*args) if args else leaf(node))

    def is_affine(self, roots: Sequence[int]) -> bool:
        """Whether the roots are affine in the flows by their form, whatever the parameters."""

        def degree(node: Node, degrees: list[int]) -> int:  # 2 stands for anything nonlinear
            if not any(degrees):
                return int(node.op in _FLOW_LEAVES)
            if node.op == "mul":
                return min(sum(degrees), 2)
            linear = (
                node.op in ("add", "sub", "neg")
                or (node.op == "div" and not degrees[1])
                or (node.op == "where" and not degrees[0])
            )
            return max(degrees) if linear else 2

        return all(found <= 1 for found in self.fold(roots, degree))

    def may_jump(self, roots: Sequence[int]) -> bool:
        """Whether the roots test a flow, so that they may be discontinuous in it."""
        return any(
            (node.op in COMPARISONS and self.varies[number]) or (node.op == "where" and self.varies[node.args[0]])
            for number in self.needed_by(roots)
            for node in [self.nodes[number]]
        )
