"""Reads [optimise]: what is to be chosen, by which objective, and under which constraints."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from mmeq.errors import InputError, suggestion
from mmeq.io import Diagnostics
from mmeq.io.cells import typed_number
from mmeq.model import Definition, Floats, Model
from mmeq.model.build import compile_model
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.formulas.syntax import FormulaError
from mmeq.model.measure_formulas import ExtendedMeasures, MeasureFormulas
from mmeq.study.checks import check_values
from mmeq.study.formulas import OF_PARAMETERS, formula_text
from mmeq.study.links import Links
from mmeq.study.names import by_name
from mmeq.study.parameters import check_interval, read_values
from mmeq.study.schema import Count, Formula, IntervalKeys, Keys, Named, Seed, checked
from mmeq.study.space import SAMPLE, ParameterSpace
from mmeq.wording import quoted

MAX_CHOICES, MAX_SCENARIOS, MAX_BUDGET = 200, 10_000, 1_000_000
# Those of the dataset of an optimisation, which a chosen parameter joins as a coordinate.
RESULT_NAMES = (
    *("trial", "objective", "objective_min", "objective_max", "objective_evidence", "feasible", "outcome", "stage"),
    *("checked", "constraint", "constraint_excess", "best_trial", "best_case_trial", "worst_case_trial", "parameter"),
    *("jump_at", "jump_objective", "margin_at", "margin_objective"),
)
_ROUNDING = 1e-12  # of a constraint's bound
_PROBES = 16


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) or callable(value) else value


class OptimiseKeys(Keys):
    minimise: Formula = None
    maximise: Formula = None
    over: Literal["worst", "best"] = "worst"
    subject_to: Annotated[list[Any], Field(max_length=100), BeforeValidator(_as_list)] = Field(default_factory=list)
    budget: Annotated[Count, Field(ge=2, le=MAX_BUDGET)] | None = None
    seed: Seed = 0
    margin: Any = 0
    parameters: Annotated[Named, Field(min_length=1, max_length=MAX_CHOICES)]


@dataclass(frozen=True)
class Choice:
    """A parameter to choose: one of `values` or, if it is continuous, anything between the two of them."""

    name: str
    values: tuple[float, ...]  # ascending
    scale: Literal["linear", "log", "discrete"]
    margin: float = 0.0

    @property
    def is_continuous(self) -> bool:
        return self.scale != "discrete"


@dataclass(frozen=True, eq=False)
class Optimisation:
    """The model sweeps the scenarios' parameters and then the choices.

    Its measures are followed by the objective, negated if it is to be maximised, and by the excess of each constraint.
    """

    choices: tuple[Choice, ...]
    objective: str
    maximises: bool
    over: Literal["worst", "best"]
    constraints: tuple[str, ...]
    budget: int | None
    seed: int
    model: Model

    @property
    def keys(self) -> dict[str, Any]:
        """The table that gives it."""

        def given(each: Choice) -> Any:
            ends = {"start": each.values[0], "stop": each.values[-1], "scale": each.scale}
            return ends if each.is_continuous else list(each.values)

        return {
            "maximise" if self.maximises else "minimise": self.objective,
            "over": self.over,
            "subject_to": list(self.constraints),
            "budget": self.budget,
            "seed": self.seed,
            "margin": {each.name: each.margin for each in self.choices if each.margin},
            "parameters": {each.name: given(each) for each in self.choices},
        }


def respelt(keys: Mapping[str, Any], place: str, diagnostics: Diagnostics) -> dict[str, Any]:
    """With the keys that may be spelt with z under their spellings with s."""
    keys = dict(keys)
    for key in keys.keys() & (("minimize", "maximize") if place else ("optimize",)):
        if (with_s := key.replace("z", "s")) in keys:
            diagnostics.refuse(f"{place}{key}: is the same as {with_s}; give only one")
        keys[with_s] = keys.pop(key)
    return keys


def read_choices(
    given: Mapping[str, Any], space: ParameterSpace, diagnostics: Diagnostics
) -> tuple[OptimiseKeys | None, tuple[Choice, ...]]:
    keys = checked(OptimiseKeys, respelt(given, "optimise.", diagnostics), "optimise", diagnostics)
    choices = []
    for name, value in by_name(keys.parameters if keys else {}, "optimise.parameters", diagnostics).items():
        if name in space.coords:
            diagnostics.refuse(
                f"optimise.parameters.{name}: {name!r} is also swept; it can be chosen or swept, not both"
            )
            continue
        choices.append(Choice(name, (1.0,), "discrete"))  # so that formulas which name a refused one are still checked
        with diagnostics.collecting():
            choices[-1] = _choice(name, value, diagnostics)
    if space.size > MAX_SCENARIOS:
        diagnostics.refuse(
            f"optimise: each trial is judged at all {space.size:,} swept points, beyond the limit of {MAX_SCENARIOS:,}"
        )
    return keys, _with_margins(choices, keys.margin if keys else 0, diagnostics)


def _choice(name: str, value: Any, diagnostics: Diagnostics) -> Choice:
    place = f"optimise.parameters.{name}"
    if name.casefold() in RESULT_NAMES:
        raise InputError(f"{place}: {name!r} names a result of the optimisation; choose another name")
    if isinstance(value, Mapping) and "num" not in value:
        if (ends := checked(IntervalKeys, value, place, diagnostics)) is None:
            return Choice(name, (1.0,), "discrete")
        check_interval(ends, place)
        return Choice(name, tuple(sorted((ends.start, ends.stop))), ends.scale)
    if (values := read_values(value, place, diagnostics)) is None:
        raise InputError(f"{place}: expected {{ start, stop }} or a list of values, not {quoted(value)}")
    return Choice(name, tuple(np.sort(values).tolist()), "discrete")


def _with_margins(choices: list[Choice], given: Any, diagnostics: Diagnostics) -> tuple[Choice, ...]:
    continuous = [each.name for each in choices if each.is_continuous]
    margins: dict[str, float] = {}
    for name, value in given.items() if isinstance(given, Mapping) else [(None, given)]:
        place, margin = "optimise.margin" + (f".{name}" if name else ""), typed_number(value)
        if margin is None or not 0 <= margin < math.inf:
            diagnostics.refuse(f"{place}: expected a number that is not negative, not {quoted(value)}")
        elif (name is not None and name not in continuous) or (margin and not continuous):
            diagnostics.refuse(f"{place}: only a continuous choice has a margin{suggestion(str(name), continuous)}")
        else:
            margins |= dict.fromkeys(continuous if name is None else [name], margin)
    return tuple(replace(each, margin=margins.get(each.name, 0.0)) for each in choices)


def read_optimisation(
    keys: OptimiseKeys,
    choices: tuple[Choice, ...],
    definition: Definition,
    links: Links,
    space: ParameterSpace,
    diagnostics: Diagnostics,
) -> Optimisation:
    """In `definition` the choices are fixed, at the baseline."""
    names = [each.name for each in choices]
    fixed = {name: value for name, value in definition.fixed.items() if name not in names}
    definition = replace(definition, fixed=fixed, swept=(*definition.swept, *names))
    model = compile_model(definition)
    check_values(model, _some_trials(choices, space), links, diagnostics)
    assert model.measures is not None
    if (keys.minimise is None) == (keys.maximise is None):
        raise InputError("optimise: give either minimise or maximise, with a formula of measures and parameters")
    maximises, inputs = keys.minimise is None, (*definition.swept, *model.measures.names)
    # A measure hides a class of its name; the other classes are there only to be refused in plain words.
    classes = tuple(each for each in definition.classes if each.name not in inputs)
    reader = FormulaReader(replace(definition, classes=classes, swept=inputs))
    place = "optimise.maximise" if maximises else "optimise.minimise"
    objective = formula_text(keys.maximise if maximises else keys.minimise, place, diagnostics)
    root = _formula(reader, objective, place, diagnostics)
    constraints = tuple(formula_text(each, "optimise.subject_to", diagnostics) for each in keys.subject_to)
    roots = [reader.graph.node("neg", root) if maximises else root]
    roots += [_excess(reader, text, f"optimise.subject_to.{i}", diagnostics) for i, text in enumerate(constraints, 1)]
    for name in definition.swept:
        if name not in model.used_names | reader.used_names:
            diagnostics.warn(f"{'optimise.' * (name in names)}parameters.{name}: no formula uses it")
    formulas = MeasureFormulas(reader.graph, roots, len(inputs))
    model.measures = ExtendedMeasures(model.measures, formulas, ["objective", *constraints])  # type: ignore[assignment]
    return Optimisation(choices, objective, maximises, keys.over, constraints, keys.budget, keys.seed, model)


def _formula(reader: FormulaReader, text: str, place: str, diagnostics: Diagnostics) -> int:
    try:
        return reader.node_of(text, OF_PARAMETERS)
    except FormulaError as error:
        hint = "; sum it over the links in [measures], and name that measure" * ("cannot be used" in str(error))
        diagnostics.refuse(f"{place}: {error}{hint}")
        return reader.node_of("0 <= 1")


def _excess(reader: FormulaReader, text: str, place: str, diagnostics: Diagnostics) -> int:
    """By how much the constraint fails: it holds where this is not positive."""
    graph = reader.graph
    op, sides, _ = graph.nodes[root := _formula(reader, text, place, diagnostics)]
    if op not in ("le", "lt") or any(graph.nodes[side].op in ("le", "lt") for side in sides):
        diagnostics.refuse(f'{place}: expected one inequality, such as "toll_revenue <= 900", not {quoted(text)}')
        return root
    size = graph.node("add", graph.node("abs", sides[1]), graph.constant(1e-200))
    allowance = graph.node("mul", graph.constant(_ROUNDING if op == "le" else -_ROUNDING), size)
    return graph.node("sub", graph.node("sub", *sides), allowance)


def _some_trials(choices: tuple[Choice, ...], space: ParameterSpace) -> ParameterSpace:
    """A few points of the optimisation's model, at which to check its costs and demand."""
    random = np.random.default_rng(0)
    rows: list[Floats] = [*space.values(random.integers(space.size, size=_PROBES))]
    rows += [np.append([each.values[0], each.values[-1]], random.choice(each.values, _PROBES - 2)) for each in choices]
    names = [*space.coords, *(each.name for each in choices)]
    return ParameterSpace({name: (SAMPLE, row) for name, row in zip(names, rows, strict=True)})
