"""A plan as plain data, which a store keeps: the keys of a study that needs no file, with its columns set apart."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mmeq.model import Measure, Network, UserClass
from mmeq.model.conditions.mode_choice import ModeChoice
from mmeq.model.groups import Group
from mmeq.study.behaviours import behaviour_keys
from mmeq.study.plan import Plan
from mmeq.study.space import SAMPLE

_ORDERED = (
    "classes",
    "parameters",
    "measures",
    "mode_choice",
)  # kept as lists of pairs, since a JSON object has no order


def keys_of(plan: Plan) -> dict[str, Any]:
    """The keys of a study with the same plan, whose tables are columns."""
    definition, network = plan.model.definition, plan.model.network
    link_ids, node_ids = np.array(network.link_ids), np.array(network.node_ids)
    names = [group.name for group in plan.model.groups]
    swept: dict[str, Any] = {name: values for name, (dim, values) in plan.space.coords.items() if dim != SAMPLE}
    ends = {"id": link_ids, "from": node_ids[network.tail], "to": node_ids[network.head]}
    changed = [(name, *pair) for name, texts in definition.overrides.items() for pair in _by_formula(texts, network)]
    overrides = [{"links": links, "set": {name: text}} for name, text, links in changed]
    keys: dict[str, Any] = {
        "name": plan.name,
        "network": {
            "links": ends | dict(network.attributes),
            "zones": node_ids[~network.through].tolist(),
            "overrides": overrides,
            "paths": definition.paths,
        },
        "parameters": swept | dict(definition.fixed),
        "terms": dict(definition.terms),
        "effects": {name: _effect(weights.tocoo(), link_ids) for name, weights in definition.effects.items()},
        "classes": {each.name: _class(each, link_ids, node_ids) for each in definition.classes},
        "starts": asdict(plan.starts),
        "solver": asdict(plan.methods[0]) | {"warm_start": plan.warm_start},
        "analysis": asdict(plan.analysis),
        "output": {"keep_flows": plan.keep_flows},
    }
    if network.coordinates is not None:
        keys["network"]["nodes"] = {"node": node_ids, "x": network.coordinates[:, 0], "y": network.coordinates[:, 1]}
    if sampled := {name: values for name, (dim, values) in plan.space.coords.items() if dim == SAMPLE}:
        keys[SAMPLE] = {"rows": sampled}
    for group in plan.model.groups:
        if isinstance(group.choice, ModeChoice):
            keys.setdefault("mode_choice", {})[group.name] = _mode_choice(group, group.choice, node_ids)
            for each in group.members:
                del keys["classes"][each.name]["demand"], keys["classes"][each.name]["demand_scale"]
    if definition.measures is not None:
        keys["measures"] = {each.name: _measure(each, link_ids) for each in definition.measures}
    if plan.optimisation is not None:
        keys["optimise"] = plan.optimisation.keys
    if ranged := keys["analysis"].pop("flow_ranges"):
        keys["analysis"]["flow_ranges"] = len(ranged) == link_ids.size or link_ids[list(ranged)]
    if not plan.analysis.system_optimum:
        del keys["analysis"]["system_optimum"]
    if plan.method_dimension:
        del keys["solver"]["method"]
        keys["solver"]["compare" if plan.compares else "method"] = [settings.method for settings in plan.methods]
    if (order := plan.methods[0].order) is not None:
        keys["solver"]["order"] = [names[k] for k in order]
    if plan.analysis.orders is not None:
        keys["analysis"]["orders"] = [[names[k] for k in order] for order in plan.analysis.orders]
    return keys


def _by_formula(texts: Mapping[int, str], network: Network) -> list[tuple[str, list[str]]]:
    links: dict[str, list[str]] = {}
    for link, text in texts.items():
        links.setdefault(text, []).append(network.link_ids[link])
    return list(links.items())


def _measure(measure: Measure, link_ids: np.ndarray) -> Any:
    return measure.formula if measure.links.all() else {"formula": measure.formula, "links": link_ids[measure.links]}


def _effect(weights: Any, link_ids: np.ndarray) -> Any:
    columns = {"link": link_ids[weights.row], "other": link_ids[weights.col], "weight": weights.data}
    return columns if weights.nnz else []


def _demand(user_class: UserClass, node_ids: np.ndarray) -> dict[str, Any]:
    flow: Any = user_class.trips
    if user_class.trip_formulas:
        flow = [user_class.trip_formulas.get(pair, trips) for pair, trips in enumerate(flow.tolist())]
    return {
        "demand": {"from": node_ids[user_class.origins], "to": node_ids[user_class.destinations], "flow": flow},
        "demand_scale": user_class.demand_scale,
    }


def _mode_choice(group: Group, choice: ModeChoice, node_ids: np.ndarray) -> dict[str, Any]:
    members, names = group.members, [each.name for each in group.members]
    columns: dict[str, Any] = {
        key: group.pooled([getattr(each, key) for each in members]) for key in ("origins", "destinations", "trips")
    }
    texts = {
        int(pairs[pair]): text
        for each, pairs in zip(members, group.pairs, strict=True)
        for pair, text in each.trip_formulas.items()
    }
    keys = {"classes": names, "logit": choice.theta, "constants": dict(zip(names, choice.constants, strict=True))}
    return keys | _demand(replace(members[0], **columns, trip_formulas=texts), node_ids)


def _class(user_class: UserClass, link_ids: np.ndarray, node_ids: np.ndarray) -> dict[str, Any]:
    cost = {str(link_ids[link]): text for link, text in user_class.link_costs.items()}
    return {
        **_demand(user_class, node_ids),
        "cost": cost if user_class.cost is None else {"default": user_class.cost, **cost},
        **{key: text for key in ("toll", "value_of_time") if (text := getattr(user_class, key))},
        "barred": link_ids[~user_class.allowed].tolist(),
        **behaviour_keys(user_class),
    }


def pack(keys: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """JSON data in which {"`array": name} stands for one of the arrays that come with it."""
    arrays: dict[str, np.ndarray] = {}

    def plain(value: Any, section: str) -> Any:
        if isinstance(value, np.ndarray):
            name = f"{section}_{len(arrays)}"
            arrays[name] = value.copy()
            return {"`array": name}  # no name in a study can hold a backtick
        if isinstance(value, Mapping):
            return {key: plain(entry, section) for key, entry in value.items()}
        return value

    data = {section: plain(value, section) for section, value in keys.items()}
    for section in data.keys() & _ORDERED:
        data[section] = [list(pair) for pair in data[section].items()]
    if SAMPLE in data:
        data[SAMPLE] = [list(pair) for pair in data[SAMPLE]["rows"].items()]
    return data, arrays


def unpack(data: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    def filled(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        if "`array" in value:
            return np.asarray(arrays[value["`array"]])
        return {key: filled(entry) for key, entry in value.items()}

    keys = {
        section: filled(dict(value) if section in (*_ORDERED, SAMPLE) else value) for section, value in data.items()
    }
    if SAMPLE in keys:
        keys[SAMPLE] = {"rows": keys[SAMPLE]}
    return keys
