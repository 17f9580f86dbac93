"""Reads how classes behave: `routing`, and `system_optimum`."""

from collections.abc import Mapping
from typing import Any

from mmeq.errors import InputError, suggestion
from mmeq.io import Diagnostics
from mmeq.model import Model, UserClass
from mmeq.model.build import for_the_system
from mmeq.model.conditions.condition import EquilibriumCondition
from mmeq.model.conditions.fleet import Fleet
from mmeq.model.conditions.system import System
from mmeq.model.conditions.wardrop import Wardrop
from mmeq.study.formulas import Formulas
from mmeq.study.schema import AnalysisKeys, checked
from mmeq.wording import quoted

_ROUTINGS = {kind.name: kind for kind in (Wardrop, Fleet, System)}


def read_routing(given: Any, place: str, formulas: Formulas, diagnostics: Diagnostics) -> EquilibriumCondition:
    if isinstance(given, str) and given in _ROUTINGS:
        return _ROUTINGS[given]()
    hint = suggestion(given, _ROUTINGS) if isinstance(given, str) else ""
    diagnostics.refuse(f'{place}: must be "selfish", "fleet" or "system", not {quoted(given)}{hint}')
    return Wardrop()


def behaviour_keys(user_class: UserClass) -> dict[str, Any]:
    """Those that differ from the default: a word, or a table of formulas."""
    name = user_class.condition.name
    return {} if name == Wardrop.name else {"routing": name}


def asks_for_optimum(analysis: Mapping[str, Any]) -> bool:
    """Mistakes in the table are reported where it is read."""
    keys = checked(AnalysisKeys, analysis, "analysis", Diagnostics()) if "system_optimum" in analysis else None
    return bool(getattr(keys, "system_optimum", False))


def check_optimum(model: Model, diagnostics: Diagnostics) -> None:
    try:
        for_the_system(model)
    except InputError as error:
        diagnostics.refuse(*(f"analysis.system_optimum: {problem}" for problem in error.problems))
