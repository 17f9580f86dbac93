"""Reads how a class behaves, `routing` and `elastic`, and checks `system_optimum`."""

from collections.abc import Mapping
from typing import Any

from mmeq.errors import InputError, suggestion
from mmeq.io import Diagnostics
from mmeq.model import Model, UserClass
from mmeq.model.build import for_the_system
from mmeq.model.conditions.condition import EquilibriumCondition
from mmeq.model.conditions.elastic import ElasticDemand, ExponentialDemand, LinearDemand
from mmeq.model.conditions.fleet import Fleet
from mmeq.model.conditions.logit import LogitRouting
from mmeq.model.conditions.system import System
from mmeq.model.conditions.wardrop import Wardrop
from mmeq.study.formulas import OF_PARAMETERS, Formulas
from mmeq.study.schema import AnalysisKeys, checked
from mmeq.wording import quoted

_ROUTINGS = {kind.name: kind for kind in (Wardrop, Fleet, System)}
_DEMANDS = {kind.name: kind for kind in (ExponentialDemand, LinearDemand)}


def read_routing(given: Any, place: str, formulas: Formulas, diagnostics: Diagnostics) -> EquilibriumCondition:
    if isinstance(given, str) and given in _ROUTINGS:
        return _ROUTINGS[given]()
    if isinstance(given, Mapping) and list(given) == ["logit"]:
        return LogitRouting(formulas.accept(given["logit"], f"{place}.logit", OF_PARAMETERS))
    hint = suggestion(given, _ROUTINGS) if isinstance(given, str) else ""
    diagnostics.refuse(
        f'{place}: must be "selfish", "fleet", "system" or {{ logit = THETA }}, not {quoted(given)}{hint}'
    )
    return Wardrop()


def read_elastic(given: Any, place: str, formulas: Formulas, diagnostics: Diagnostics) -> ElasticDemand | None:
    if isinstance(given, Mapping) and len(given) == 1 and (name := next(iter(given))) in _DEMANDS:
        return _DEMANDS[name](formulas.accept(given[name], f"{place}.{name}", OF_PARAMETERS))
    if given is not None:
        diagnostics.refuse(f"{place}: must be {{ exponential = RATE }} or {{ linear = RATE }}, not {quoted(given)}")
    return None


def behaviour_keys(user_class: UserClass) -> dict[str, Any]:
    """Those that differ from the default: a word, or a table of formulas."""
    keys: dict[str, Any] = {}
    if isinstance(routing := user_class.condition, LogitRouting):
        keys["routing"] = {routing.name: routing.theta}
    elif routing.name != Wardrop.name:
        keys["routing"] = routing.name
    if user_class.elastic:
        keys["elastic"] = {user_class.elastic.name: user_class.elastic.rate}
    return keys


def asks_for_optimum(analysis: Mapping[str, Any]) -> bool:
    """Mistakes in the table are reported where it is read."""
    keys = checked(AnalysisKeys, analysis, "analysis", Diagnostics()) if "system_optimum" in analysis else None
    return bool(getattr(keys, "system_optimum", False))


def check_optimum(model: Model, diagnostics: Diagnostics) -> None:
    place = "analysis.system_optimum"
    if chooser := next((group for group in model.groups if group.choice), None):
        diagnostics.refuse(
            f"{place}: compares the travel costs of the same trips, and those of {chooser.name} depend on the costs; "
            'to see what is best for all, give each class routing = "system"'
        )
        return
    try:
        for_the_system(model)
    except InputError as error:
        diagnostics.refuse(*(f"{place}: {problem}" for problem in error.problems))
