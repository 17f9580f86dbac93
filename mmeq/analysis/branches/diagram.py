"""The arrays of a bifurcation diagram, and of a warm sweep up and down. Points come first, as in the dataset."""

from dataclasses import replace

import numpy as np

from mmeq.analysis.branches.changes import find_changes
from mmeq.analysis.branches.line import Line
from mmeq.analysis.branches.tracking import DOWN, UP, Branch, Tracker
from mmeq.analysis.codes import Isolation, Stability
from mmeq.analysis.equilibria import Equilibria
from mmeq.model import Arrays, Floats, Model


def flows_and_costs(model: Model) -> tuple[str, ...]:
    """The variables that describe an equilibrium along a line."""
    return ("flow", "cost", "total_cost", "trips")[: 3 + model.definition.has_choices]


def default_tolerance(line: Line) -> float:
    return line.scale.tolerance("", line.values, None, line.continuation.tolerance)


def diagram(line: Line, stored: Arrays, tolerance: float) -> Arrays:
    """`stored` holds the sweep's variables along the line."""
    point, slot = np.nonzero(stored["stability"] >= 0)
    found = {name: values[point, slot] for name, values in stored.items() if values.ndim > 1}
    degenerate = (found["stability"] == Stability.NEUTRAL_OR_UNDECIDED) | (found["isolated"] != Isolation.ISOLATED)
    # The kind of a change shows only from close by, and with listed paths that costs next to nothing.
    is_exhaustive = line.continuation.is_exhaustive
    width = min(tolerance, default_tolerance(line)) if is_exhaustive else tolerance
    shortest = width / (100 if is_exhaustive else 4)
    with np.errstate(all="ignore"):
        state, gap = line.states(line.places[point], found["flow"], found["equilibrium_gap"])
        finished = np.flatnonzero(stored["n_equilibria"] >= 0)
        tracker = Tracker(line, finished, Equilibria(point, state, gap), degenerate, shortest)
        branches, labels = tracker.branches()
        changes = find_changes(line, branches, width, shortest)
        arrays = _along_branches(line, branches, found)
        arrays |= _at_ends(line, branches, changes.of_end)
    arrays["branch_label"] = np.full(stored["stability"].shape, -1, dtype=np.int32)
    arrays["branch_label"][point, slot] = labels
    return arrays | {
        "n_equilibria": stored["n_equilibria"],
        "change_at": line.values_at(changes.place),
        "change_lower": line.values_at(changes.bracket[:, 0]),
        "change_upper": line.values_at(changes.bracket[:, 1]),
        "change_kind": np.array(changes.kinds, dtype=object),
        "count_below": changes.counts[:, 0].astype(np.int32),
        "count_above": changes.counts[:, 1].astype(np.int32),
    }


def up_and_down(line: Line, start: int) -> Arrays:
    """(direction, point, ...): one start is solved at the first point, and each later solve begins where it ended."""
    analysis = replace(line.analyser.analysis, search=False, monotonicity=False, prove=False, max_equilibria=1)
    analyser = replace(line.analyser, analysis=analysis, finds_ranges=False)
    parameters = line.parameters_at(np.concatenate([line.places, line.places[::-1]]))
    endpoints = analyser.explore(parameters, range(start, start + 1), chain=parameters.shape[-1])
    results, _ = analyser.conclude(parameters, [endpoints.found])
    arrays = {name: results[name][:, 0] for name in (*flows_and_costs(analyser.model), "stability")}
    arrays |= {name: endpoints.per_start[name][:, 0, 0] for name in ("status", "gap")}
    size = line.places.size
    return {name: np.stack([values[:size], values[size:][::-1]]) for name, values in arrays.items()}


def _along_branches(line: Line, branches: list[Branch], stored: Arrays) -> Arrays:
    """The stored values, and new ones where only continuation found the branch."""
    nodes = [node for branch in branches for node in branch.nodes]
    label = np.repeat(np.arange(len(branches)), [len(branch.nodes) for branch in branches])
    point, source = np.array([(node.point, node.stored) for node in nodes], dtype=int).reshape(-1, 2).T
    columns = {name: stored[name][source] for name in (*flows_and_costs(line.analyser.model), "stability")}
    if (new := np.flatnonzero(source < 0)).size:
        places, state = line.places[point[new]], np.stack([nodes[i].state for i in new], axis=-1)
        for name, values in _flows_and_costs(line, places, state).items():
            columns[name][new] = values
        columns["stability"][new] = line.analyser.backend.classify(line.problem(places), state).stability
    arrays = {}
    for name, values in columns.items():
        fill = -1 if name == "stability" else np.nan
        arrays[name] = np.full((line.places.size, len(branches), *values.shape[1:]), fill, dtype=values.dtype)
        arrays[name][point, label] = values
    return arrays


def _at_ends(line: Line, branches: list[Branch], changes: dict[tuple[int, int], int]) -> Arrays:
    model, shape = line.analyser.model, (len(branches), 2)
    classes, links = len(model.classes), model.costs.link_count
    own_shapes = {"at": (), "flow": (classes, links), "cost": (classes, links), "total_cost": (classes,)}
    own_shapes |= {"trips": (classes,)} if model.definition.has_choices else {}
    arrays = {f"end_{name}": np.full((*shape, *own), np.nan) for name, own in own_shapes.items()}
    arrays["end_change"] = np.full(shape, -1, dtype=np.int32)
    if changes:
        ends = [branches[label].ends[side] for label, side in changes]
        places, state = np.array([end.place for end in ends]), np.stack([end.state for end in ends], axis=-1)
        where = ([label for label, _ in changes], [(DOWN, UP).index(side) for _, side in changes])
        values = _flows_and_costs(line, places, state) | {"at": line.values_at(places), "change": [*changes.values()]}
        for name, column in values.items():
            arrays[f"end_{name}"][where] = column
    return arrays


def _flows_and_costs(line: Line, places: Floats, state: Floats) -> Arrays:
    problem = line.problem(places)
    flows, costs = (np.moveaxis(values, -1, 0) for values in (problem.link_flows(state), problem.paid_costs(state)))
    allowed = np.stack([user_class.allowed for user_class in problem.model.classes])
    values = flows, np.where(allowed, costs, np.nan), (flows * costs).sum(axis=-1), problem.trips(state).T
    return dict(zip(flows_and_costs(line.analyser.model), values, strict=False))
