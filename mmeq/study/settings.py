"""Reads [starts], [solver], [analysis] and [output] into the settings of the numerical core."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mmeq.analysis.settings import AnalysisSettings
from mmeq.errors import suggestion
from mmeq.model.model import Model
from mmeq.model.starts import StartSettings, count_starts, free_dimensions
from mmeq.solvers.settings import SolverSettings, check_method
from mmeq.study.findings import Findings, listing, quoted
from mmeq.study.schema import AnalysisKeys, Keys, OutputKeys, SolverKeys, StartKeys, StudyKeys, checked
from mmeq.study.space import ParameterSpace

_GRID_NUM = {0: 1, 1: 11, 2: 11, 3: 5, 4: 3}  # by free dimensions: about a hundred starts at most
_SOBOL_NUM = 128
_CITY_NUM = 8


def read_settings(
    keys: StudyKeys, classes: Sequence[str], space: ParameterSpace, model: Model | None, findings: Findings
) -> dict[str, Any]:
    """Fields of a Plan. Without a model, only what does not depend on the network is checked."""
    starts = _given(StartKeys, keys.starts, "starts", findings)
    solver = _given(SolverKeys, keys.solver, "solver", findings)
    analysis = _given(AnalysisKeys, keys.analysis, "analysis", findings)
    names, warm_start = solver.pop("method", [SolverSettings.method]), solver.pop("warm_start", None)
    if len(set(names)) < len(names):
        findings.refuse("solver.method: a method is named twice")
    if warm_start is not None and warm_start not in space.dims:
        hint = suggestion(warm_start, space.dims)
        findings.refuse(f"solver.warm_start: {quoted(warm_start)} is not a swept dimension{hint}")
    if "order" in solver:
        solver["order"] = _order(solver["order"], classes, "solver.order", findings)
    if "orders" in analysis:
        analysis["orders"] = tuple(_order(order, classes, "analysis.orders", findings) for order in analysis["orders"])
        if len(set(analysis["orders"])) < len(analysis["orders"]):
            findings.refuse("analysis.orders: an order is given twice")
    start_settings = StartSettings(**starts)
    if model is not None:
        start_settings = replace(_default_starts(model, starts), **starts)
        with findings.collecting():
            count_starts(model, start_settings)
        for name in names:
            with findings.collecting():
                check_method(model, name)
    return {
        "starts": start_settings,
        "methods": tuple(SolverSettings(method=name, **solver) for name in names),
        "method_dimension": isinstance(keys.solver.get("method"), list | tuple),
        "analysis": AnalysisSettings(**analysis),
        "keep_flows": _given(OutputKeys, keys.output, "output", findings).get("keep_flows", False),
        "warm_start": warm_start,
    }


def _given(keys: type[Keys], table: Mapping[str, Any], place: str, findings: Findings) -> dict[str, Any]:
    valid = checked(keys, table, place, findings) if table else None
    return {key: value for key, value in valid or () if value is not None}


def _order(names: list[str], classes: Sequence[str], place: str, findings: Findings) -> tuple[int, ...]:
    if sorted(names) != sorted(classes):
        hint = "".join(suggestion(name, classes) for name in names[:10] if name not in classes)
        findings.refuse(f"{place}: {quoted(names)} must name each of {listing(classes)} once{hint}")
    return tuple(classes.index(name) for name in names if name in classes)


def _default_starts(model: Model, given: Mapping[str, Any]) -> StartSettings:
    if model.paths is None:
        return StartSettings("random", _CITY_NUM)
    dimensions = free_dimensions(model)
    # A num that comes without a kind counts starts in all, which a grid's does not.
    if given.get("kind") == "grid" or (not given and dimensions in _GRID_NUM):
        return StartSettings("grid", _GRID_NUM.get(dimensions, 2))
    return StartSettings("sobol", _SOBOL_NUM)
