"""Tries a model at some parameter values and flows, to find the mistakes that only numbers show."""

from typing import Any

import numpy as np

from mmeq.io import Diagnostics
from mmeq.model import Bools, Floats, Model, UserClass
from mmeq.model.faults import describe_fault
from mmeq.model.formulas.program import Program
from mmeq.model.measures import BUILT_IN
from mmeq.study.links import Links
from mmeq.study.space import ParameterSpace
from mmeq.wording import named_links

_DEMAND_POINTS = 4096
_COST_PROBES = 16


def check_model(model: Model, space: ParameterSpace, links: Links, diagnostics: Diagnostics) -> None:
    for name in space.coords:
        if name not in model.used_names:
            diagnostics.warn(f"parameters.{name}: is swept, but no formula uses it")
    check_values(model, space, links, diagnostics)


def check_values(model: Model, space: ParameterSpace, links: Links, diagnostics: Diagnostics) -> None:
    with np.errstate(all="ignore"):
        _check_demand(model, space, diagnostics)
        _check_rates(model, space, diagnostics)
        points = _some_points(space, _COST_PROBES)
        flows = _some_flows(model, points)
        _check_costs(model, points, flows, links, diagnostics)
        _check_measures(model, points, flows, diagnostics)


def _some_points(space: ParameterSpace, count: int) -> Floats:
    """All points if they are few; otherwise some corners and some points within."""
    if space.size <= count:
        return space.values(np.arange(count) % space.size)
    random = np.random.default_rng(0)
    points = space.values(random.integers(space.size, size=count))
    for row, (dim, values) in enumerate(space.coords.values()):
        if dim in space.coords:
            points[row, : count // 2] = random.choice([values.min(), values.max()], count // 2)
    return points


def _check_demand(model: Model, space: ParameterSpace, diagnostics: Diagnostics) -> None:
    points = _some_points(space, min(space.size, _DEMAND_POINTS))
    nodes = model.network.node_ids
    places = {k: group.place for group in model.groups for k in group.classes}
    for k, (user_class, roots) in enumerate(zip(model.classes, model.demand_nodes, strict=True)):
        pairs = [(user_class.origins[pair], user_class.destinations[pair]) for pair in user_class.trip_formulas]
        keys = ["demand_scale", *(f"demand from {nodes[origin]} to {nodes[to]}" for origin, to in pairs)]
        found = Program(model.demand_graph, roots, {}).run({"parameter": points})
        for key, values in zip(keys, found, strict=True):
            if (wrong := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))).size:
                value = _value_at(values, wrong[0], points, space)
                diagnostics.refuse(f"{places[k]}.{key}: is {value}, but demand must be finite and not negative")
        if user_class.trips.size and _is_idle(user_class, found):
            diagnostics.warn(f"{places[k]}.demand: has no trips to assign, since they are all zero or within zones")


def _check_rates(model: Model, space: ParameterSpace, diagnostics: Diagnostics) -> None:
    rates = [*model.routing_rates.values(), *(rate for own in model.choice_rates for rate in own)]
    points = _some_points(space, min(space.size, _DEMAND_POINTS if rates else 1))
    found = Program(model.demand_graph, [rate.node for rate in rates], {}).run({"parameter": points})
    for rate, values in zip(rates, found, strict=True):
        for wrong in np.flatnonzero(~rate.allows(values))[:1]:
            wanted = "finite" if rate.sign == "any" else f"finite and {rate.sign}"
            diagnostics.refuse(f"{rate.place}: is {_value_at(values, wrong, points, space)}, but must be {wanted}")


def _value_at(values: Any, point: int, points: Floats, space: ParameterSpace) -> str:
    at = ", ".join(f"{name} = {value:g}" for name, value in zip(space.coords, points[:, point], strict=True))
    return f"{np.ravel(values)[point]:g}{f' at {at}' if np.ndim(values) else ''}"


def _is_idle(user_class: UserClass, values: list[Any]) -> bool:
    """`values` are those of its scale and then of its formulas for trips, at some points."""
    return not np.any(values[0]) or not (user_class.trips.any() or any(np.any(each) for each in values[1:]))


def _some_flows(model: Model, points: Floats) -> Floats:
    classes = tuple(range(len(model.classes)))
    shares = np.random.default_rng(0).uniform(0.02, 1, (len(classes), 1, _COST_PROBES)) ** 2
    totals = [np.nan_to_num(model.demand(k, points).sum(axis=0), nan=0, posinf=0).clip(0) for k in classes]
    return np.stack([model.classes[k].allowed[:, None] * shares[k] * totals[k] for k in classes])


def _check_measures(model: Model, points: Floats, flows: Floats, diagnostics: Diagnostics) -> None:
    """One that fails only at some flows is refused if an equilibrium has such flows."""
    if model.measures is not None:
        points = np.vstack([points, flows.max(axis=1)])  # for the trips
        scales = (1, 1e-2, 1e-4, 1e-6, 0)  # a link of a city carries little of its class's demand
        finite = [np.isfinite(model.measures.values("cost", scale * flows, points)).any(axis=-1) for scale in scales]
        never: Any = ~np.any(finite, axis=0)
        for row in np.flatnonzero(never.any(axis=1)).tolist():
            if row >= len(BUILT_IN):  # of the others, the check of the costs tells
                link = int(never[row].argmax())
                diagnostics.refuse(
                    describe_fault(model.definition, model.measures, row, link, flows[..., 0], points[:, 0])
                )


def _check_costs(model: Model, points: Floats, flows: Floats, links: Links, diagnostics: Diagnostics) -> None:
    classes, empty = tuple(range(len(model.classes))), np.zeros_like(flows)
    when_empty: Any = np.isnan(model.costs.values("cost", empty, points)).all(axis=-1)
    costs, slopes = model.costs.evaluate(flows, points, classes, slopes=True)
    for k, user_class in enumerate(model.classes):
        place = model.costs.places[k]
        undefined = user_class.allowed & ~np.isfinite(costs[k]).any(axis=1)
        for scale in (1e-2, 1e-4, 1e-6) if undefined.any() else ():  # a link may serve only one small OD pair
            undefined &= ~np.isfinite(model.costs.values("cost", scale * flows, points)[k]).any(axis=1)
        if undefined.any() and not _refuse_zero_divisors(model, undefined, links, diagnostics):
            diagnostics.warn(f"{place}: is not a finite number at any of the flows tried on {_named(model, undefined)}")
        for link in np.flatnonzero(when_empty[k] & ~undefined)[:1].tolist():
            fault = describe_fault(model.definition, model.costs, k, link, empty[..., 0], points[:, 0])
            diagnostics.warn(f"{fault}. A start that empties this link will fail")
        slope = np.broadcast_to(slopes.get(("local", k, k), 0.0), flows[k].shape)
        falling = (slope * flows[k] < -1e-12 * np.abs(costs[k])).any(axis=1)
        if falling.any() and not any(k in choice.classes for choice in model.definition.mode_choices):
            diagnostics.warn(f"{place}: falls as the class's own flow grows on {_named(model, falling)}")


def _refuse_zero_divisors(model: Model, undefined: Bools, links: Links, diagnostics: Diagnostics) -> bool:
    graph, network = model.demand_graph, model.network
    divisors = [node.args[1] for node in graph.nodes if node.op == "div" and not graph.varies[node.args[1]]]
    for coupling in model.costs.couplings:
        undefined = undefined | (abs(coupling).T @ undefined > 0)
    before = len(diagnostics.mistakes)
    for name in graph.leaves(divisors, "attribute"):
        count = len(diagnostics.mistakes)
        diagnostics.refuse_some(
            f"{links.place(link)}: {name} is 0 on link {network.link_ids[link]!r}, and a cost divides by it"
            for link in np.flatnonzero(undefined & (network.attributes[name] == 0)).tolist()
            if link not in model.definition.overrides.get(name, ())
        )
        if len(diagnostics.mistakes) > count:
            diagnostics.refuse(
                f'if a link whose {name} is 0 is closed, add barred = "{name} == 0" to each class; if it has no limit, '
                f'add under [network]: overrides = [{{ links = "{name} == 0", set = {{ {name} = 1e9 }} }}]'
            )
    return len(diagnostics.mistakes) > before


def _named(model: Model, chosen: Bools) -> str:
    return named_links([model.network.link_ids[link] for link in np.flatnonzero(chosen)])
