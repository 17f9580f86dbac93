"""Hashes of all that affects a study's results, by value: not of its name, its paths or how it is written."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mmeq.model import Model, UserClass
from mmeq.model.formulas.syntax import Item, parse
from mmeq.study.behaviours import behaviour_keys
from mmeq.study.plan import Plan


def with_fingerprints(plan: Plan) -> Plan:
    settings = [_changed(each) for each in (plan.starts, *plan.methods, plan.analysis)]
    swept = [[name, dim] for name, (dim, _) in plan.space.coords.items()]
    options = [plan.method_dimension, plan.keep_flows, plan.warm_start, *["compare"] * plan.compares]
    point = _digest({"model": _model(plan.model), "swept": swept, "settings": settings, "options": options})
    whole = _digest([point, [values for _, values in plan.space.coords.values()]])
    return replace(plan, fingerprint=whole, point_fingerprint=point)


def optimisation_fingerprint(plan: Plan) -> str:
    own = plan.optimisation
    assert own is not None
    formulas = _formulas(dict(enumerate((own.objective, *own.constraints))))
    keys = {key: value for key, value in own.keys.items() if key not in ("minimise", "maximise", "subject_to")}
    names = [each.name for each in own.choices]
    return _digest([plan.fingerprint, formulas, own.maximises, keys, names, plan.model.definition.fixed])


def _changed(settings: Any) -> dict[str, Any]:
    """Leaving out defaults lets a later version add a setting and still resume a store."""
    defaults = asdict(type(settings)())
    return {key: value for key, value in asdict(settings).items() if value != defaults[key]}


def _model(model: Model) -> dict[str, Any]:
    definition, network = model.definition, model.network

    def used(table: Any) -> dict[str, Any]:
        return {name: value for name, value in table.items() if name in model.used_names}

    optional: dict[str, Any] = {}
    if definition.measures is not None:  # they tell a toll from the rest of a cost
        own = [[each.name, _formulas({"": each.formula}), each.links] for each in definition.measures]
        tolls = [_formulas({"toll": each.toll, "value_of_time": each.value_of_time}) for each in model.classes]
        optional["measures"] = [own, tolls]
    if any(behaviours := [_behaviour(each) for each in model.classes]):
        optional["behaviours"] = behaviours
    for choice in definition.mode_choices:
        texts = dict(enumerate([choice.theta, *choice.constants]))
        optional[f"mode choice {choice.name}"] = [choice.classes, _formulas(texts)]
    return optional | {
        "links": [network.link_ids, network.tail, network.head, network.through, used(network.attributes)],
        "listed": model.kind == "listed",
        "fixed": used(definition.fixed),
        "terms": _formulas(used(definition.terms)),
        "effects": {name: [each.indptr, each.indices, each.data] for name, each in used(definition.effects).items()},
        "overrides": {name: _formulas(texts) for name, texts in definition.overrides.items()},
        "classes": [
            [
                [each.name, each.origins, each.destinations, each.trips, each.allowed],
                _formulas({"cost": each.cost}, _toll(each)) | _formulas({"scale": each.demand_scale}),
                _formulas(each.link_costs, _toll(each)),
                _formulas(each.trip_formulas),
            ]
            for each in model.classes
        ],
    }


def _behaviour(user_class: UserClass) -> dict[str, Any]:
    return {key: own if isinstance(own, str) else _formulas(own) for key, own in behaviour_keys(user_class).items()}


def _toll(user_class: UserClass) -> list[Item]:
    """What turns a cost into the sum with its toll, in postfix order. Only that sum decides the equilibria."""
    per_time = [*parse(user_class.value_of_time), Item("operator", "div", 2)] if user_class.value_of_time else []
    return [*parse(user_class.toll), *per_time, Item("operator", "add", 2)] if user_class.toll else []


def _formulas(texts: Any, then: Sequence[Item] = ()) -> dict[str, str]:
    def by_value(item: Item) -> Item:
        return item._replace(text=repr(float(item.text))) if item.kind == "number" else item

    digests = {text: _digest([*map(by_value, [*parse(text), *then])]) for text in set(texts.values()) - {None}}
    return {str(key): digests[text] for key, text in texts.items() if text is not None}


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_array_digest).encode()).hexdigest()


def _array_digest(array: np.ndarray) -> str:
    values = array.astype("<f8")
    values[np.isnan(values)] = np.nan  # NaN has many bit patterns
    return hashlib.sha256(values.data).hexdigest()
