"""What the names and calls in a formula mean: syntax in, graph nodes out, against a whitelist."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from mmeq.errors import InputError, suggestion
from mmeq.model.definition import Definition
from mmeq.model.formulas.expression import Graph
from mmeq.model.formulas.program import OPERATIONS
from mmeq.model.formulas.syntax import FormulaError, Item, parse
from mmeq.wording import counted

MAX_EXPONENT = 100
MAX_TERM_DEPTH = 32
MAX_NODES = 50_000


class _DelayFunction(NamedTuple):
    formula: str
    # Arguments after the flow. One that is left out is the link attribute of its name, or else this default.
    arguments: dict[str, float | None]


_DELAY_FUNCTIONS = {
    "bpr": _DelayFunction(
        "free_flow_time * (1 + b * (flow / capacity)^power)",
        {"free_flow_time": None, "capacity": None, "b": 0.15, "power": 4},
    ),
    "conical": _DelayFunction(
        "free_flow_time * (2 + sqrt((alpha * (1 - flow / capacity))^2 + ((2*alpha - 1) / (2*alpha - 2))^2)"
        " - alpha * (1 - flow / capacity) - (2*alpha - 1) / (2*alpha - 2))",
        {"free_flow_time": None, "capacity": None, "alpha": 4},
    ),
    "akcelik": _DelayFunction(
        "free_flow_time + period / 4 * (flow / capacity - 1"
        " + sqrt((flow / capacity - 1)^2 + 8 * delay * (flow / capacity) / (capacity * period)))",
        {"free_flow_time": None, "capacity": None, "delay": 0.1, "period": 1},
    ),
}
_ARITIES = {"exp": 1, "log": 1, "sqrt": 1, "abs": 1, "softplus": 1, "where": 3}
_LEAF_WORDS = {"flow": "a flow", "attribute": "a link attribute", "effect": "an effect between links"}
# A study may have these names for its own, as long as it does not call the function.
_YIELDING = {"share": 2, "cost_of": 1, "trips_of": 1}
_OF_MEASURES = {"cost_of": "; put the cost in [terms] to share it", "trips_of": ""}
FUNCTION_NAMES = frozenset({*_ARITIES, "min", "max", *_DELAY_FUNCTIONS})


class DelayCall(NamedTuple):
    name: str
    arguments: dict[str, int]  # the nodes of those after the flow
    defaults: tuple[str, ...]  # the arguments that are neither given nor link attributes


class FormulaReader:
    """Reads the formulas of one definition into one graph, and collects their mistakes.

    Besides the nodes that `expression` lists, the graph holds `effect` nodes, whose value is the name of an effects
    table or, for car["4"], the position of a link. `CostModel` resolves them. A measure also has `cost_of` and
    `trips_of` leaves.
    """

    def __init__(self, definition: Definition) -> None:
        self.graph = Graph()
        self.used_names: set[str] = set()
        self.delay_calls: list[DelayCall] = []
        self._definition = definition
        self._classes = {user_class.name: k for k, user_class in enumerate(definition.classes)}
        self._links = {link: position for position, link in enumerate(definition.network.link_ids)}
        self._problems: dict[str, None] = {}
        self._formulas: dict[str, int] = {}
        self._suggestions_left = 40  # each compares with every known name
        self._called: set[str] = set()
        self._open_terms: list[str] = []
        self._numbers: dict[int, float] = {}  # the value of each node that is made of constants alone

    def read(self, formula: str, place: str, without: tuple[str, ...] = (), in_measure: bool = False) -> int:
        """The node of a formula, which may not depend on the kinds of leaf in `without`."""
        try:
            return self.node_of(formula, without, in_measure)
        except FormulaError as error:
            self.report(f"{place}: {error}")
            return self.graph.constant(1)

    def node_of(self, formula: str, without: tuple[str, ...] = (), in_measure: bool = False) -> int:
        """The same, but a mistake is raised as a FormulaError."""
        root = self._formula(formula)
        for name, advice in () if in_measure else _OF_MEASURES.items():
            if name in self._called and self.graph.leaves([root], name):
                raise FormulaError(f"{name} can be used only in [measures]{advice}")
        for kind in without:
            if self.graph.leaves([root], kind):
                raise FormulaError(f"{_LEAF_WORDS[kind]} cannot be used here")
        return root

    def report(self, problem: str) -> None:
        self._problems[problem] = None

    @property
    def has_problems(self) -> bool:
        return bool(self._problems)

    def raise_problems(self) -> None:
        if self._problems:
            raise InputError(*self._problems)

    def _formula(self, formula: str) -> int:
        if formula not in self._formulas:
            self._formulas[formula] = self._build(formula, {})
        return self._formulas[formula]

    def _build(self, formula: str, bound: Mapping[str, int]) -> int:
        if len(self.graph.nodes) > MAX_NODES:
            raise FormulaError(f"the study's formulas have more than {MAX_NODES:,} distinct operations")
        items = parse(formula)
        self._check_names([item.text for item in items if item.kind == "name" and item.text not in bound])
        stack: list[int] = []
        for item in items:
            args = [stack.pop() for _ in range(item.arity)][::-1]
            stack.append(bound[item.text] if item.kind == "name" and item.text in bound else self._item(item, args))
        return stack[0]

    def _check_names(self, names: list[str]) -> None:
        definition = self._definition
        scopes = (self._classes, definition.fixed, definition.swept, definition.terms, definition.network.attributes)
        unknown = [
            name
            for name in dict.fromkeys(names)
            if not any(name in scope for scope in scopes) and name.lower() not in definition.network.attributes
        ]
        if unknown:
            self._suggestions_left -= len(unknown[:10])
            known = [name for scope in scopes for name in scope] if self._suggestions_left >= 0 else []
            raise FormulaError("; ".join(f"unknown name {name!r}{suggestion(name, known)}" for name in unknown[:10]))

    def _item(self, item: Item, args: list[int]) -> int:
        match item.kind:
            case "number":
                return self._constant(float(item.text))
            case "name":
                return self._name(item.text)
            case "on_link":
                return self._on_link(item.text, item.link)
            case "call":
                return self._call(item.text, args)
        if item.text in ("gt", "ge"):
            return self._operation({"gt": "lt", "ge": "le"}[item.text], *args[::-1])
        return self._operation(item.text, *args)

    def _constant(self, value: float) -> int:
        number = self.graph.constant(value)
        self._numbers[number] = value
        return number

    def _operation(self, op: str, *args: int) -> int:
        if op == "pow" and abs(self._numbers.get(args[1], 0)) > MAX_EXPONENT:
            raise FormulaError(f"the exponent {self._numbers[args[1]]:g} is beyond the limit of {MAX_EXPONENT}")
        if op == "neg" and (value := self.graph.constant_value(args[0])) is not None:
            return self._constant(-value)
        number = self.graph.node(op, *args)
        if all(arg in self._numbers for arg in args):
            with np.errstate(all="ignore"):
                result = float(OPERATIONS[op](*(np.float64(self._numbers[arg]) for arg in args)))
            if not math.isnan(result):
                self._numbers[number] = result
        return number

    def _name(self, name: str) -> int:
        definition = self._definition
        self.used_names.add(name)
        if name in self._classes:
            return self.graph.node("flow", value=self._classes[name])
        if name in definition.fixed:
            return self._constant(definition.fixed[name])
        if name in definition.swept:
            return self.graph.node("parameter", value=definition.swept.index(name))
        if name in definition.terms:
            return self._term(name)
        # The columns of a file are named in lower case, and a formula may spell them as the file does.
        attribute = name if name in definition.network.attributes else name.lower()
        self.used_names.add(attribute)
        return self.graph.node("attribute", value=attribute)

    def _term(self, name: str) -> int:
        if name in self._open_terms:
            raise FormulaError(f"the term {name!r} is defined through itself")
        if len(self._open_terms) >= MAX_TERM_DEPTH:
            raise FormulaError(f"terms are nested more than {MAX_TERM_DEPTH} deep")
        self._open_terms.append(name)
        try:
            return self._formula(self._definition.terms[name])
        except FormulaError as error:
            raise (FormulaError(f"in the term {name!r}: {error}") if len(self._open_terms) == 1 else error) from None
        finally:
            self._open_terms.pop()

    def _on_link(self, name: str, link: str) -> int:
        if name not in self._classes:
            raise FormulaError(f"{name!r} is not a class, so it cannot take a link id{suggestion(name, self._classes)}")
        if link not in self._links:
            raise FormulaError(f"there is no link {link!r}")
        return self.graph.node("effect", self._name(name), value=self._links[link])

    def _call(self, name: str, args: list[int]) -> int:
        if name in _DELAY_FUNCTIONS:
            return self._delay_function(name, args)
        if name in ("min", "max"):
            if len(args) < 2:
                raise FormulaError(f"{name} takes two or more arguments")
            return reduce(lambda left, right: self._operation(name, left, right), args)
        effects = self._definition.effects
        if name in _YIELDING and name not in effects:
            return self._yielding(name, args)
        if name not in _ARITIES and name not in effects:
            raise FormulaError(f"unknown function {name!r}{suggestion(name, [*FUNCTION_NAMES, *_YIELDING, *effects])}")
        if len(args) != (arity := _ARITIES.get(name, 1)):
            raise FormulaError(f"{name} takes {counted(arity, 'argument')}, not {len(args)}")
        if name in _ARITIES:
            return self._operation(name, *args)
        for leaf in _OF_MEASURES:
            if self.graph.leaves(args, leaf):
                raise FormulaError(f"the argument of {name} cannot hold {leaf}")
        if self.graph.leaves(args, "effect"):
            raise FormulaError(f"the argument of {name} cannot itself refer to other links")
        self.used_names.add(name)
        return self.graph.node("effect", *args, value=name)

    def _yielding(self, name: str, args: list[int]) -> int:
        definition = self._definition
        scopes = (self._classes, definition.fixed, definition.swept, definition.terms, definition.network.attributes)
        if any(name in scope for scope in scopes):
            raise FormulaError(f"{name!r} is both a built-in function and a name in this study; choose another name")
        if len(args) != _YIELDING[name]:
            raise FormulaError(f"{name} takes {counted(_YIELDING[name], 'argument')}, not {len(args)}")
        self._called.add(name)
        if name == "share":
            zero = self._constant(0)
            return self._operation("where", self._operation("eq", args[1], zero), zero, self._operation("div", *args))
        if (node := self.graph.nodes[args[0]]).op != "flow":
            raise FormulaError(f"{name} takes the name of a class, as in {name}({next(iter(self._classes), 'car')})")
        return self.graph.node(name, value=node.value)

    def _delay_function(self, name: str, args: list[int]) -> int:
        function = _DELAY_FUNCTIONS[name]
        names = ["flow", *function.arguments]
        if len(args) > len(names):
            raise FormulaError(f"{name}({', '.join(names)}) was given {len(args)} arguments")
        bound = dict(zip(names, args, strict=False))
        definition, signature = self._definition, f"{name}({', '.join(names)})"
        defaults = []
        for missing in names[len(args) :]:
            spellings = sorted(each for each in definition.network.attributes if each.lower() == missing)
            if spellings:
                bound[missing] = self._name(spellings[-1])
            elif missing in (*definition.fixed, *definition.swept, *definition.terms):
                raise FormulaError(f"{signature} takes only link attributes by name; pass {missing} as an argument")
            elif (default := function.arguments[missing]) is not None:
                defaults.append(missing)
                bound[missing] = self._constant(default)
            else:
                raise FormulaError(f"{signature} needs {missing}, as an argument or a link attribute")
        if (
            call := DelayCall(name, {each: bound[each] for each in names[1:]}, tuple(defaults))
        ) not in self.delay_calls:
            self.delay_calls.append(call)
        return self._build(function.formula, bound)
