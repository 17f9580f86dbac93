"""Hashes of all that affects a study's results, by value: not of its name, its paths or how it is written."""

import hashlib
import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mmeq.model.model import Model
from mmeq.model.syntax import parse
from mmeq.study.plan import Plan


def with_fingerprints(plan: Plan) -> Plan:
    settings = [plan.starts, *plan.methods, plan.analysis]
    point = _digest(
        {
            "model": _model(plan.model),
            "swept": [[name, dim] for name, (dim, _) in plan.space.coords.items()],
            "settings": [_changed(each) for each in settings],
            "options": [plan.method_dimension, plan.keep_flows, plan.warm_start],
        }
    )
    whole = _digest([point, [values for _, values in plan.space.coords.values()]])
    return replace(plan, fingerprint=whole, point_fingerprint=point)


def _changed(settings: Any) -> dict[str, Any]:
    """Leaving out defaults lets a later version add a setting and still resume a store."""
    defaults = asdict(type(settings)())
    return {key: value for key, value in asdict(settings).items() if value != defaults[key]}


def _model(model: Model) -> dict[str, Any]:
    definition, network = model.definition, model.network

    def used(table: Any) -> dict[str, Any]:
        return {name: value for name, value in table.items() if name in model.used_names}

    return {
        "links": [network.link_ids, network.tail, network.head, network.through, used(network.attributes)],
        "listed": model.paths is not None,
        "fixed": used(definition.fixed),
        "terms": _formulas(used(definition.terms)),
        "effects": {name: [each.indptr, each.indices, each.data] for name, each in used(definition.effects).items()},
        "overrides": {name: _formulas(texts) for name, texts in definition.overrides.items()},
        "classes": [
            [
                [each.name, each.origins, each.destinations, each.trips, each.allowed],
                _formulas({"cost": each.cost, "scale": each.demand_scale}),
                _formulas(each.link_costs),
                _formulas(each.trip_formulas),
            ]
            for each in model.classes
        ],
    }


def _formulas(texts: Any) -> dict[str, str]:
    digests = {
        text: _digest(
            [item._replace(text=repr(float(item.text))) if item.kind == "number" else item for item in parse(text)]
        )
        for text in set(texts.values()) - {None}
    }
    return {str(key): digests[text] for key, text in texts.items() if text is not None}


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_array_digest).encode()).hexdigest()


def _array_digest(array: np.ndarray) -> str:
    values = array.astype("<f8")
    values[np.isnan(values)] = np.nan  # NaN has many bit patterns
    return hashlib.sha256(values.data).hexdigest()
