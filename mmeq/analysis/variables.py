"""The variables that the analyser computes: their dimensions, types and meanings."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from mmeq.analysis.codes import Dominance, Evidence, Isolation, OptimumEvidence, RangeEvidence, Stability, Verdict
from mmeq.analysis.settings import AnalysisSettings
from mmeq.model import Definition
from mmeq.solvers import Status


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]  # after the swept ones; `method` is there even if the study has only one
    dtype: str  # may be empty where the values are at hand
    meaning: str
    codes: type[IntEnum] | None = None
    needs: str | None = None  # the property of the analyser without which it is not computed

    @property
    def fill(self) -> float:
        return -1 if np.issubdtype(self.dtype, np.integer) else np.nan

    @property
    def attrs(self) -> dict[str, Any]:
        """By the CF conventions."""
        attrs: dict[str, Any] = {"long_name": self.meaning}
        if self.codes:
            attrs["flag_values"] = [code.value for code in self.codes]
            attrs["flag_meanings"] = " ".join(code.name.lower() for code in self.codes)
        return attrs

    def along(self, *dims: str) -> "Variable":
        return replace(self, dims=dims)


_START = ("method", "start")
_EACH = ("equilibrium",)
_MEASURE = ("measure",)
_FLOWS = ("user_class", "link")

VARIABLES = {
    "status": Variable(_START, "int8", "how the start ended", Status),
    "gap": Variable(_START, "float32", "final relative gap"),
    "iterations": Variable(_START, "int32", "outer iterations"),
    "cost_evaluations": Variable(_START, "float32", "evaluations of all costs on all links", needs="compare"),
    "reached": Variable(_START, "int32", "index along equilibrium of the one reached, -1 for none"),
    "final_flow": Variable((*_START, *_FLOWS), "float64", "flows at which the start ended", needs="keep_flows"),
    "n_equilibria": Variable((), "int32", "distinct equilibria found; a continuum counts once"),
    "count_evidence": Variable((), "int8", "how sure the count is", Evidence),
    "new_equilibrium_chance": Variable((), "float64", "estimated chance that one more start finds a new equilibrium"),
    "flow": Variable((*_EACH, *_FLOWS), "float64", "link flow"),
    "cost": Variable((*_EACH, *_FLOWS), "float64", "link cost"),
    "total_cost": Variable((*_EACH, "user_class"), "float64", "flow times cost"),
    "equilibrium_gap": Variable(_EACH, "float32", "relative gap after polishing"),
    "basin_fraction": Variable(("method", *_EACH), "float64", "share of the starts that reached it"),
    "stability": Variable(_EACH, "int8", "stability under the projection dynamics", Stability),
    "isolated": Variable(_EACH, "int8", "whether it is isolated", Isolation),
    "diagonalisation_norm": Variable(_EACH, "float64", "norm of D^-1/2 B D^-1/2; below 1, diagonalisation converges"),
    "diagonally_dominant": Variable(_EACH, "int8", "row and column diagonal dominance of the Jacobian", Dominance),
    "flow_min": Variable(_FLOWS, "float64", "least link flow over all equilibria found"),
    "flow_max": Variable(_FLOWS, "float64", "greatest link flow over all equilibria found"),
    "total_cost_min": Variable(("user_class",), "float64", "least total cost over all equilibria found"),
    "total_cost_max": Variable(("user_class",), "float64", "greatest total cost over all equilibria found"),
    "system_cost_min": Variable((), "float64", "least total cost of all classes over all equilibria found"),
    "system_cost_max": Variable((), "float64", "greatest total cost of all classes over all equilibria found"),
    "monotone": Variable((), "int8", "monotonicity on the feasible set", Verdict),
    "monotone_margin": Variable((), "float64", "least eigenvalue of the symmetrised Jacobian found"),
    "monotone_witness": Variable(_FLOWS, "float64", "flows that refute monotonicity", needs="monotonicity"),
    "nested_monotone": Variable(("order",), "int8", "nested monotonicity", Verdict),
    "nested_margin": Variable(("order",), "float64", "least margin over the levels"),
    "level_margin": Variable(("order", "level"), "float64", "margin of each level", needs="monotonicity"),
    "nested_witness": Variable(
        ("order", *_FLOWS), "float64", "flows that refute nested monotonicity", needs="monotonicity"
    ),
    "class_weight": Variable(("user_class",), "float64", "weights of the per-link certificate", needs="certifies"),
    "link_margin": Variable(
        ("link",), "float64", "the link's margin in the certificate; a negative one is to blame", needs="certifies"
    ),
    "flow_radius": Variable(_EACH, "float64", "proven bound on the error of every link flow", needs="proves"),
    "measure_value": Variable((*_EACH, "measure"), "float64", "value of the measure", needs="measures"),
    "measure_min": Variable(_MEASURE, "float64", "least value of the measure at an equilibrium", needs="measures"),
    "measure_max": Variable(_MEASURE, "float64", "greatest value of the measure at an equilibrium", needs="measures"),
    "measure_min_flow": Variable((*_MEASURE, *_FLOWS), "float64", "equilibrium with the least value", needs="measures"),
    "measure_max_flow": Variable((*_MEASURE, *_FLOWS), "float64", "equilibrium with the greatest", needs="measures"),
    "range_evidence": Variable(_MEASURE, "int8", "how sure the measure's range is", RangeEvidence, "measures"),
    "flow_range_evidence": Variable(("link",), "int8", "how sure the flows' ranges are", RangeEvidence, "flow_ranges"),
    "trips": Variable((*_EACH, "user_class"), "float64", "trips that are made", needs="choices"),
    "best_response": Variable(
        (*_EACH, "user_class"), "int8", "whether no other routing of the class costs less", Verdict, "minimises"
    ),
    "optimal_flow": Variable(_FLOWS, "float64", "link flow at the system optimum", needs="system_optimum"),
    "optimal_travel_cost": Variable((), "float64", "least travel cost of any flows", needs="system_optimum"),
    "optimum_evidence": Variable((), "int8", "how sure the system optimum is", OptimumEvidence, "system_optimum"),
    "price_of_anarchy_min": Variable(
        (), "float64", "travel cost of the best equilibrium over the optimum", needs="system_optimum"
    ),
    "price_of_anarchy_max": Variable(
        (), "float64", "travel cost of the worst equilibrium over the optimum", needs="system_optimum"
    ),
}


def asked_for(definition: Definition, analysis: AnalysisSettings) -> dict[str | None, bool]:
    """The `needs` that a study has to ask for. The names of their variables are free in any other."""
    return {
        "measures": definition.measures is not None,
        "flow_ranges": bool(analysis.flow_ranges),
        "choices": definition.has_choices,
        "minimises": definition.minimises,
        "system_optimum": analysis.system_optimum,
    }
