"""Reads [starts], [solver], [analysis] and [output] into the settings of the numerical core."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

from mmeq.analysis import AnalysisSettings
from mmeq.errors import suggestion
from mmeq.io import Diagnostics
from mmeq.model import Model, StartSettings
from mmeq.solvers import SolverSettings, check_method
from mmeq.study.links import Links
from mmeq.study.measures import read_flow_ranges
from mmeq.study.schema import AnalysisKeys, Keys, OutputKeys, SolverKeys, StartKeys, StudyKeys, checked
from mmeq.study.space import ParameterSpace
from mmeq.wording import listing, quoted


def read_settings(
    keys: StudyKeys,
    classes: Mapping[str, str],
    space: ParameterSpace,
    model: Model | None,
    links: Links | None,
    diagnostics: Diagnostics,
) -> dict[str, Any]:
    """Fields of a Plan. Without a model, only what does not depend on the network is checked.

    `classes` has the name of each class's group.
    """
    starts = _given(StartKeys, keys.starts, "starts", diagnostics)
    solver = _given(SolverKeys, keys.solver, "solver", diagnostics)
    analysis = _given(AnalysisKeys, keys.analysis, "analysis", diagnostics)
    key, warm_start = "compare" if "compare" in solver else "method", solver.pop("warm_start", None)
    names = solver.pop(key, [SolverSettings.method])
    if solver.pop("method", None):
        diagnostics.refuse("solver.compare: give either method, for one, or compare, for several")
    if len(set(names)) < len(names):
        diagnostics.refuse(f"solver.{key}: a method is named twice")
    if warm_start is not None and warm_start not in space.dims:
        hint = suggestion(warm_start, space.dims)
        diagnostics.refuse(f"solver.warm_start: {quoted(warm_start)} is not a swept dimension{hint}")
    if "order" in solver:
        solver["order"] = _order(solver["order"], classes, "solver.order", diagnostics)
    if "orders" in analysis:
        analysis["orders"] = tuple(
            _order(order, classes, "analysis.orders", diagnostics) for order in analysis["orders"]
        )
        if len(set(analysis["orders"])) < len(analysis["orders"]):
            diagnostics.refuse("analysis.orders: an order is given twice")
    if "flow_ranges" in analysis and links:
        analysis["flow_ranges"] = read_flow_ranges(analysis["flow_ranges"], links, diagnostics)
    start_settings = StartSettings(**starts)
    if model is not None:
        start_settings = replace(model.default_starts(starts), **starts)
        with diagnostics.collecting():
            model.count_starts(start_settings)
        for name in names:
            with diagnostics.collecting():
                check_method(model, name, key)
    return {
        "starts": start_settings,
        "methods": tuple(SolverSettings(method=name, **solver) for name in names),
        "compares": key == "compare",
        "method_dimension": key == "compare" or isinstance(keys.solver.get("method"), list | tuple),
        "analysis": AnalysisSettings(**analysis),
        "keep_flows": _given(OutputKeys, keys.output, "output", diagnostics).get("keep_flows", False),
        "warm_start": warm_start,
    }


def _given(keys: type[Keys], table: Mapping[str, Any], place: str, diagnostics: Diagnostics) -> dict[str, Any]:
    valid = checked(keys, table, place, diagnostics) if table else None
    return {key: value for key, value in valid or () if value is not None}


def _order(names: list[str], groups: Mapping[str, str], place: str, diagnostics: Diagnostics) -> tuple[int, ...]:
    """A mode choice is one level. It goes by its name, or by all its classes side by side."""
    classes = list(dict.fromkeys(groups.values()))
    if sorted(names) == sorted(groups):
        names = [name for name, _ in groupby(names, groups.__getitem__)]
    if sorted(names) != sorted(classes):
        hint = "".join(suggestion(name, classes) for name in names[:10] if name not in classes)
        diagnostics.refuse(f"{place}: {quoted(names)} must name each of {listing(classes)} once{hint}")
    return tuple(classes.index(name) for name in names if name in classes)
