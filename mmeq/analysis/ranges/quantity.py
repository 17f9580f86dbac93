"""Reads the range of one quantity from the variables of any points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmeq.analysis.codes import Evidence, Isolation, RangeEvidence
from mmeq.errors import InputError, suggestion
from mmeq.model import Floats, Formulation, Ints
from mmeq.wording import listing

TOTAL_COST_NAMES = ("total_cost", "system_cost")


@dataclass(frozen=True)
class Quantity:
    """A measure, or the total cost of all classes, which every study has."""

    name: str
    position: int | None  # along `measure`

    @classmethod
    def of(cls, model: Formulation, name: str | None) -> "Quantity":
        measures = () if model.measures is None else model.measures.names
        name = next(iter([*measures, *TOTAL_COST_NAMES])) if name is None else name
        if name not in (known := [*measures, *TOTAL_COST_NAMES]):
            hint = "" if measures else "; a study needs a [measures] table for others"
            raise InputError(
                f"there is no measure {name!r}{suggestion(str(name), known)}; there are {listing(known)}{hint}"
            )
        return cls(name, measures.index(name) if name in measures else None)

    def range_in(self, variable: Callable[[str], np.ndarray]) -> tuple[Floats, Floats, Ints]:
        """The least and greatest values, and the evidence. The variables have their points first."""
        if self.position is not None:
            low, high, evidence = (
                variable(name)[..., self.position] for name in ("measure_min", "measure_max", "range_evidence")
            )
            return low, high, evidence
        is_whole = variable("count_evidence") == Evidence.PROVEN_COMPLETE
        is_whole &= ~(variable("isolated") == Isolation.PART_OF_A_CONTINUUM).any(axis=-1)
        evidence = np.where(is_whole, RangeEvidence.EXACT, RangeEvidence.SAMPLED)
        return variable("system_cost_min"), variable("system_cost_max"), evidence
