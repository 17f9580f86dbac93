"""What the Jacobian says of an equilibrium, and the case in which that takes no algebra."""

from dataclasses import dataclass

import numpy as np

from mmeq.analysis.generated.costs_at_flows import CostsAtFlows
from mmeq.analysis.stability import Spectrum
from mmeq.model.generated.cycle_steps import cycle_steps
from mmeq.model.generated.ties import tied_links


@dataclass(frozen=True)
class Linearisation:
    spectrum: Spectrum
    flat_continuum: bool = False  # used paths differ only in links of constant cost
    may_bend: bool = False  # singular along moves that change some costs: a continuum through it may be curved


POSITIVE_DEFINITE = Linearisation(Spectrum(True, False, True, False, 1))
UNDECIDED = Linearisation(Spectrum(False, False, False, False, 0))


def has_rising_diagonal(at: CostsAtFlows) -> bool:
    """Whether there is one class, with no effects between links, and cost rises on all links in which ties differ."""
    if len(at.flows) > 1 or at.problem.model.costs.couplings:
        return False
    (own,), slopes = at.case.assignments, at.case.prices(0, at.flows)[1]
    tied = tied_links(own.star, own.demand, at.costs[0], at.slack(0))
    steps, is_tangled = cycle_steps(own.star, own.star.origins, *tied)
    moving = slopes[np.abs(steps[steps != 0]) - 1]
    return not is_tangled.any() and bool(((moving > 0) & (moving < np.inf)).all())
