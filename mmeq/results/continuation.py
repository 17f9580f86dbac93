"""Equilibria along one parameter, as datasets: their branches, and a warm sweep up and down."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mmeq.analysis import VARIABLES, Analyser, Variable
from mmeq.analysis.branches.diagram import default_tolerance, diagram, flows_and_costs, up_and_down
from mmeq.analysis.branches.line import Line
from mmeq.analysis.branches.scale import Scale
from mmeq.errors import InputError
from mmeq.model import Arrays, Floats
from mmeq.results.selection import Selection, position
from mmeq.study import SAMPLE, Plan

Layout = dict[str, Variable]  # "" stands for the dimension of the line


def _like_stored(dims: tuple[str, ...], *names: str, prefix: str = "") -> Layout:
    return {prefix + name: VARIABLES[name].along(*dims, *_own_dims(name)) for name in names}


def _own_dims(name: str) -> tuple[str, ...]:
    return tuple(dim for dim in VARIABLES[name].dims if dim in ("user_class", "link"))


_QUANTITIES = ("flow", "cost", "total_cost", "trips")  # the last only where the study has it
_BRANCHES: Layout = {
    **_like_stored(("", "branch"), *_QUANTITIES, "stability"),
    **_like_stored(("",), "n_equilibria"),
    "branch_label": Variable(("", "equilibrium"), "", "the branch of each stored equilibrium, -1 for an unused slot"),
    "end_at": Variable(
        ("branch", "end"), "", "the last value at which the branch was found, if it ends within the line"
    ),
    **_like_stored(("branch", "end"), *_QUANTITIES, prefix="end_"),
    "end_change": Variable(("branch", "end"), "", "index along change, -1 for none"),
    "change_at": Variable(("change",), "", "where branches end"),
    "change_lower": Variable(("change",), "", "lower end of its bracket"),
    "change_upper": Variable(("change",), "", "upper end of its bracket"),
    "change_kind": Variable(("change",), "", "fold, branch point, continuum, other, or lost: not shown to end"),
    "count_below": Variable(("change",), "", "equilibria found at the lower end of the bracket"),
    "count_above": Variable(("change",), "", "equilibria found at the upper end of the bracket"),
}
_HYSTERESIS = _like_stored(("direction", ""), *_QUANTITIES, "stability", "status", "gap")
_READ = ("stability", "isolated", "equilibrium_gap", "n_equilibria")


def branches(ds: xr.Dataset, along: str | None = None, tolerance: float | None = None) -> xr.Dataset:
    """The equilibria along one parameter, strung into branches, with the places at which branches end.

    Each stored equilibrium is continued to the next point with the study's own costs, so it keeps its identity whatever
    the order of total costs. Where it cannot go on, the change is bracketed to `tolerance`, in the parameter's units
    (relative on a log scale): by default a millionth of the range, or a thousandth in a city network.
    """
    view = Selection(ds, {})
    view.require_whole("user_class", "link", "equilibrium")
    along, line = _line_in(view, along)
    if (listed := line.analyser.model.with_listed_paths) is not None:  # only Newton's method follows unstable ones
        line = replace(line, analyser=replace(line.analyser, model=listed))
    tolerance = default_tolerance(line) if tolerance is None else line.scale.tolerance(along, line.values, tolerance)
    ascending = np.argsort(view.read(along, along))
    names = (*flows_and_costs(view.plan.model), *_READ)
    stored = {name: view.read(name, along, *VARIABLES[name].dims)[ascending] for name in names}
    arrays = diagram(line, stored, tolerance)
    coords = {
        "branch": np.arange(arrays["stability"].shape[1]),
        "end": ["lower", "upper"],
        "equilibrium": np.arange(stored["stability"].shape[1]),
    }
    dataset = _dataset(view.plan, along, line, _BRANCHES, arrays, coords)
    return dataset.assign_attrs(tolerance=tolerance)


def hysteresis(ds: xr.Dataset, along: str | None, start: int) -> xr.Dataset:
    """Solve from one start at the least value of a parameter, then follow on through its values, up and down again.

    The two directions differ where the method stays with one of several equilibria.
    """
    view = Selection(ds, {})
    along, line = _line_in(view, along)
    method = view.one("method")
    settings = next(settings for settings in view.plan.methods if settings.method == method)
    line = replace(line, analyser=replace(line.analyser, methods=(settings,)))
    arrays = up_and_down(line, position("start", start, line.analyser.start_count))
    dataset = _dataset(view.plan, along, line, _HYSTERESIS, arrays, {"direction": ["up", "down"]})
    return dataset.assign_attrs(method=method, start=int(start))


def _line_in(view: Selection, along: str | None) -> tuple[str, Line]:
    (along,) = view.axes([along])
    if view.free[along] == SAMPLE:
        raise InputError(f"{along} is sampled jointly with others; equilibria are followed along a list or a range")
    return along, _line(view.plan, along, view.read(along, along), view.fixed)


def _line(plan: Plan, along: str, values: Floats, fixed: dict[str, float]) -> Line:
    names, values = list(plan.space.coords), np.sort(values)
    if (np.diff(values) == 0).any():
        raise InputError(f"this selection repeats values of {along}")
    analyser = Analyser(plan.model, plan.starts, plan.methods, plan.analysis)
    parameters = np.array([np.nan if name == along else fixed[name] for name in names])
    return Line(analyser, parameters, names.index(along), values, Scale.of(values))


def _dataset(plan: Plan, along: str, line: Line, layout: Layout, arrays: Arrays, coords: dict[str, Any]) -> xr.Dataset:
    layout = {name: own for name, own in layout.items() if name in arrays}
    taken = {*layout, *(dim for variable in layout.values() for dim in variable.dims)}
    if along in taken:
        raise InputError(f"the result has a {along!r} of its own; to follow this parameter, give it another name")
    variables = {name: ([dim or along for dim in own.dims], arrays[name], own.attrs) for name, own in layout.items()}
    fixed = {name: value for name, value in zip(plan.space.coords, line.parameters, strict=True) if name not in taken}
    labels = {dim: line.analyser.coords[dim] for dim in ("user_class", "link")}
    coords = {**fixed, along: line.values, **coords, **labels}
    return xr.Dataset(variables, coords, {"name": plan.name, "scale": line.scale.name})
