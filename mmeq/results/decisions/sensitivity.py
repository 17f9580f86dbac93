"""The derivatives of the stored equilibria of one point, as a dataset."""

from dataclasses import replace

import numpy as np
import xarray as xr

from mmeq.analysis import Analyser, Isolation, Variable
from mmeq.analysis.sensitivity.derivatives import Differentiator, Obstacle
from mmeq.errors import InputError
from mmeq.model import Formulation
from mmeq.model.formula_reader import FormulaReader
from mmeq.results.selection import Selection
from mmeq.results.skims import equilibrium_position
from mmeq.wording import listing

_OF_MEASURES, _OF_FLOWS = ("equilibrium", "measure", "parameter"), ("equilibrium", "user_class", "link", "parameter")
_LAYOUT = {
    "measure_derivative": ("measures", Variable(_OF_MEASURES, "", "derivative of the measure; NaN if there is none")),
    "flow_derivative": ("flows", Variable(_OF_FLOWS, "", "derivative of the link flow; NaN if there is none")),
    "measure_obstacle": ("measure_obstacles", Variable(_OF_MEASURES, "", "why there is no derivative", Obstacle)),
    "flow_obstacle": ("flow_obstacles", Variable(_OF_FLOWS, "", "why there is no derivative", Obstacle)),
}
_REASONS = {
    Obstacle.FOLD: "the equilibrium lies at a fold or a branch point, where its equations are singular",
    Obstacle.TIE: "an unused path ties with the used ones, and would take flow on one side",
    Obstacle.CONTINUUM: "they vary over the continuum, or the parameter breaks it up",
    Obstacle.KINK: "a formula or a demand has a kink here, or is defined on one side only",
}


def sensitivity(view: Selection, equilibrium: int | None) -> xr.Dataset:
    view.require_whole("equilibrium", "user_class", "link")
    plan, point, given = view.plan, view.point(), view.plan.model.definition
    if not (names := (*given.swept, *given.fixed)):
        raise InputError("the study has no parameter to differentiate by; name a number under [parameters]")
    stored = range(max(min(view.count(), plan.analysis.max_equilibria), 1))
    slots = [equilibrium_position(view, each) for each in (stored if equilibrium is None else [equilibrium])]
    definition = replace(given, fixed={}, swept=names, measures=given.measures or ())
    model = Formulation(definition, FormulaReader(definition))
    parameters, differentiator = np.append(point, list(given.fixed.values()))[:, None], Differentiator(model)
    backend, found = Analyser(plan.model, plan.starts, plan.methods, plan.analysis).backend, []
    flows, isolated = view.read("flow", "equilibrium", "user_class", "link"), view.read("isolated", "equilibrium")
    with np.errstate(all="ignore"):
        for slot in slots:
            problem = plan.model.problem(point)
            state, _ = backend.state_with(problem, flows[[slot]], np.zeros(1))
            found.append(differentiator.at(parameters, problem, state, isolated[slot] == Isolation.ISOLATED))
    assert model.measures is not None
    variables = {
        name: (own.dims, np.stack([getattr(each, field) for each in found]), own.attrs)
        for name, (field, own) in _LAYOUT.items()
    }
    coords = {"equilibrium": slots, "measure": list(model.measures.names), "parameter": list(names)}
    coords |= {dim: view.labels(dim) for dim in ("user_class", "link")}
    result = xr.Dataset(variables, coords)
    return result.assign_attrs(name=plan.name, finding=_in_words(result))


def _in_words(result: xr.Dataset) -> str:
    lines = []
    is_blocked = [
        result[name].values.reshape(result.sizes["equilibrium"], -1).any(axis=1) for name in list(_LAYOUT)[2:]
    ]
    for slot in result["equilibrium"].values[is_blocked[0] | is_blocked[1]]:
        own = result.sel(equilibrium=slot)
        for obstacle, reason in _REASONS.items():
            measures, flows = (own[name] == obstacle for name in ("measure_obstacle", "flow_obstacle"))
            parameters = own["parameter"].values[measures.any("measure") | flows.any(["user_class", "link"])]
            what = [*own["measure"].values[measures.any("parameter")].tolist(), *["link flows"] * bool(flows.any())]
            if parameters.size:
                lines.append(
                    f"At equilibrium {slot}, derivatives of {', '.join(what)} "
                    f"by {listing(parameters.tolist())} are missing: {reason}."
                )
    return "\n".join(lines or ["Every derivative exists."])
