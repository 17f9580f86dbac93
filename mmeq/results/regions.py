"""Sorts points into regions, by what holds of the costs and by the equilibria found."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mmeq.analysis import Evidence, Isolation, Verdict
from mmeq.results.selection import Selection
from mmeq.study import Plan


class Costs(IntEnum):
    MONOTONE = 0
    NESTED_ONLY = 1
    NEITHER = 2
    UNDECIDED = 3


class Found(IntEnum):
    ONE = 0
    CONTINUUM = 1
    SEVERAL = 2
    ONE_OF_MORE = 3
    NONE = 4


@dataclass(frozen=True)
class Region:
    costs: Costs
    found: Found
    where: np.ndarray
    label: str  # says "proven" only of what is proven at every point of the region
    is_tested: bool  # for monotonicity


def regions(view: Selection, dims: list[str]) -> list[Region]:
    """The regions that have a point, over these dimensions. Points that are not computed lie in none."""
    view.require_whole("equilibrium")
    return sort_into_regions(view.plan, lambda name, *own: view.read(name, *dims, *own))


def sort_into_regions(plan: Plan, read: Callable[..., np.ndarray]) -> list[Region]:
    """`read` takes the name of a variable, and then its dimensions apart from the swept ones."""
    count, evidence, monotone = (read(name) for name in ("n_equilibria", "count_evidence", "monotone"))
    by_order = read("nested_monotone", "order")
    nested, is_refuted = by_order.max(axis=-1), monotone == Verdict.REFUTED
    continuum = (read("isolated", "equilibrium") == Isolation.PART_OF_A_CONTINUUM).any(axis=-1)
    holds = [monotone > Verdict.REFUTED, is_refuted & (nested > Verdict.REFUTED)]
    neither = is_refuted & (by_order == Verdict.REFUTED).all(axis=-1)
    costs = np.select([*holds, neither], [Costs.MONOTONE, Costs.NESTED_ONLY, Costs.NEITHER], Costs.UNDECIDED)
    cases = [count < 0, count == 0, count > 1, evidence == Evidence.KNOWN_INCOMPLETE, continuum]
    found = np.select(cases, [-1, Found.NONE, Found.SEVERAL, Found.ONE_OF_MORE, Found.CONTINUUM], Found.ONE)
    verdict = np.where(costs == Costs.MONOTONE, monotone, nested)
    one_class, is_tested = len(plan.model.groups) == 1, plan.analysis.monotonicity
    listed = []
    for kind in Costs:
        for number in Found:
            if (where := (costs == kind) & (found == number)).any():
                words = [
                    _costs_in_words(kind, verdict[where] == Verdict.PROVEN, one_class) if is_tested else "",
                    _found_in_words(number, count[where], evidence[where]),
                ]
                listed.append(Region(kind, number, where, ": ".join(filter(None, words)), is_tested))
    return listed


def _costs_in_words(costs: Costs, proven: np.ndarray, one_class: bool) -> str:
    if costs == Costs.UNDECIDED:
        return "monotonicity undecided"
    if costs == Costs.NEITHER:
        return "not monotone" if one_class else "neither monotone nor nested monotone"
    claim = "monotone" if costs == Costs.MONOTONE else "nested monotone only"
    return f"{claim} ({'proven' if proven.all() else 'partly proven' if proven.any() else 'sampled'})"


def _found_in_words(found: Found, count: np.ndarray, evidence: np.ndarray) -> str:
    if found == Found.NONE:
        return "no equilibrium found"
    least, most = int(count.min()), int(count.max())
    what = "one continuum" if found == Found.CONTINUUM else "one equilibrium"
    if most > 1:
        what = f"{least:,} to {most:,} equilibria" if most > least else f"{most:,} equilibria"
    if (evidence == Evidence.PROVEN_COMPLETE).all():
        return f"{what} (proven)"
    return f"{what} found" + (", and more exist" if (evidence == Evidence.KNOWN_INCOMPLETE).all() else "")
