"""Exact derivatives of formulas, as further nodes of their graph. None stands for a derivative that is always zero."""

from functools import reduce

from mmeq.model.formulas.expression import COMPARISONS, Graph, Node


def differentiate(graph: Graph, root: int, leaf: Node) -> int | None:
    """The derivative of `root` with respect to a leaf. At a kink it is that of one side."""
    slopes: dict[int, int | None] = {}
    for number in graph.needed_by([root]):
        node = graph.nodes[number]
        inner = [slopes[arg] for arg in node.args]
        if node == leaf:
            slopes[number] = graph.constant(1)
        elif all(slope is None for slope in inner) or node.op in COMPARISONS:
            slopes[number] = None
        else:
            slopes[number] = _chain_rule(graph, number, inner)
    return slopes[root]


def _chain_rule(graph: Graph, number: int, inner: list[int | None]) -> int | None:
    op, args, _ = graph.nodes[number]
    if op in ("where", "min", "max"):
        # Selecting, rather than multiplying by 0 or 1, keeps a NaN on the unused branch out.
        first, second = (graph.constant(0) if slope is None else slope for slope in inner[-2:])
        condition = args[0] if op == "where" else graph.node("le", *(args if op == "min" else args[::-1]))
        return graph.node("where", condition, first, second)
    terms = [
        _product(graph, _partial(graph, number, position), slope)
        for position, slope in enumerate(inner[:2])  # the third argument of power_slope only repeats the first two
        if slope is not None
    ]
    return reduce(lambda left, right: graph.node("add", left, right), terms) if terms else None


def _partial(graph: Graph, number: int, position: int) -> int:
    """The derivative of one operation with respect to one of its arguments."""
    op, args, _ = graph.nodes[number]
    make, constant = graph.node, graph.constant
    one, x = constant(1), args[0]
    match op, position:
        case ("add", _) | ("sub", 0):
            return one
        case ("sub", 1) | ("neg", _):
            return constant(-1)
        case "mul", _:
            return args[1 - position]
        case "div", 0:
            return make("div", one, args[1])
        case "div", 1:
            return _product(graph, constant(-1), make("div", number, args[1]))
        case "pow", 0:
            return _power_slope(graph, x, args[1])
        case "pow", 1:
            return make("mul", number, make("log", x))
        case "power_slope", 0:
            return _product(graph, args[1], _power_slope(graph, x, make("sub", args[1], one)))
        case "power_slope", 1:
            return make("add", make("pow", x, make("sub", args[1], one)), make("mul", number, make("log", x)))
        case "exp", _:
            return number
        case "log", _:
            return make("div", one, x)
        case "sqrt", _:
            return make("div", constant(0.5), number)
        case "abs", _:
            return make("where", make("lt", x, constant(0)), constant(-1), one)
        case "softplus", _:
            return make("sigmoid", x)
        case "sigmoid", _:
            return make("mul", number, make("sub", one, number))
    raise NotImplementedError(op)


def _power_slope(graph: Graph, base: int, exponent: int) -> int:
    whole = graph.constant_value(exponent)
    if whole is None or not whole.is_integer():
        return graph.node("power_slope", base, exponent, graph.node("pow", base, exponent))
    if whole in (0, 1):
        return exponent
    return _product(graph, exponent, base if whole == 2 else graph.node("pow", base, graph.constant(whole - 1)))


def _product(graph: Graph, left: int, right: int) -> int:
    """Multiply, gathering the factors that do not depend on flows so that they are multiplied out only once."""
    steady: list[int] = []
    varying: list[int] = []
    for factor in (left, right):
        op, args, _ = graph.nodes[factor]
        for part in args if op == "mul" and graph.varies[factor] and not graph.varies[args[0]] else (factor,):
            if graph.constant_value(part) != 1:
                (varying if graph.varies[part] else steady).append(part)

    def multiply(factors: list[int]) -> int:
        return reduce(lambda a, b: graph.node("mul", a, b), factors)

    groups = [multiply(factors) for factors in (steady, varying) if factors]
    return multiply(groups) if groups else graph.constant(1)
