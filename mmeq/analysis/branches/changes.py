"""The places at which branches end: how many equilibria there are on either side, and what happens there."""

from dataclasses import dataclass, replace

import numpy as np

from mmeq.analysis.algebra import Equilibria
from mmeq.analysis.branches.line import Line
from mmeq.analysis.branches.tracking import DOWN, MEETING, UP, Branch, End, joined
from mmeq.model.arrays import Floats, Ints

FOLD, BRANCH_POINT, CONTINUUM, OTHER = "fold", "branch point", "continuum", "other"
_MOST_COMPANIONS = 64


@dataclass
class Changes:
    place: Floats
    bracket: Floats  # (change, lower or upper)
    counts: Ints  # at the ends of the bracket
    kinds: list[str]
    of_end: dict[tuple[int, int], int]  # by branch and direction


def find_changes(line: Line, branches: list[Branch], width: float, shortest: float) -> Changes:
    """Ends that lie well within `width` of each other are one change."""
    ends = {(label, side): end for label, branch in enumerate(branches) for side, end in branch.ends.items()}
    if not ends:
        return Changes(np.zeros(0), np.zeros((0, 2)), np.zeros((0, 2), dtype=int), [], {})
    groups: list[list[tuple[int, int]]] = []
    for key in sorted(ends, key=lambda key: ends[key].place):
        if not groups or ends[key].place - ends[groups[-1][0]].place > width / 2:
            groups.append([])
        groups[-1].append(key)
    place = np.array([(ends[group[0]].place + ends[group[-1]].place) / 2 for group in groups])
    bracket = np.clip(place[:, None] + [-0.499 * width, 0.499 * width], line.places[0], line.places[-1])
    counts, found = _census(line, branches, bracket.ravel(), shortest)
    kinds = [OTHER] * len(groups)  # in a city only stable equilibria are found, so the other half of a fold is not
    if line.listed:
        close = line.follow(bracket.ravel()[found.point], found.state, place[found.point // 2], shortest).state
        for change, group in enumerate(groups):
            sides = {UP: close[:, found.point == 2 * change], DOWN: close[:, found.point == 2 * change + 1]}
            seen = {_kind(line, ends[label, side], sides[side], sides[-side]) for label, side in group}
            kinds[change] = seen.pop() if len(seen) == 1 else OTHER
    of_end = {key: change for change, group in enumerate(groups) for key in group}
    return Changes(place, bracket, counts.reshape(-1, 2), kinds, of_end)


def _census(line: Line, branches: list[Branch], places: Floats, shortest: float) -> tuple[Ints, Equilibria]:
    """The study's own count at lower and upper places in turn, helped by the branches that reach them."""
    survey = line.survey
    analysis = replace(
        survey.analysis, monotonicity=False, prove=False, max_equilibria=_MOST_COMPANIONS if line.listed else 1
    )
    survey, parameters = replace(survey, analysis=analysis, keep_flows=False), line.parameters_at(places)
    parts = [survey.explore(parameters, range(survey.start_count)).found]
    beside = np.searchsorted(line.places, places, side="right") - 1
    beside[1::2] = np.searchsorted(line.places, places[1::2])
    wanted = set(beside.tolist())
    nodes = [node for branch in branches for node in branch.nodes if node.point in wanted]
    if seeds := [(i, node.state) for node in nodes for i in np.flatnonzero(beside == node.point)]:
        point, state = np.array([i for i, _ in seeds]), np.stack([state for _, state in seeds], axis=-1)
        journey = line.follow(line.places[beside[point]], state, places[point], shortest)
        problem = line.problem(journey.place)
        carried = Equilibria(point, journey.state, problem.evaluate(journey.state, problem.classes).gap)
        no_hits = np.zeros((len(survey.methods), journey.arrived.sum()))
        parts.append(parts[0] | vars(carried.take(np.flatnonzero(journey.arrived))) | {"hits": no_hits})
    results, _ = survey.conclude(parameters, parts)
    point, slot = np.nonzero(results["stability"] >= 0)
    state, gap = line.states(places[point], results["flow"][point, slot], results["equilibrium_gap"][point, slot])
    return results["n_equilibria"], Equilibria(point, state, gap)


def _kind(line: Line, end: End, own_side: Floats, far_side: Floats) -> str:
    """By which of the equilibria of either side, followed up to the change, meet this end. One of them is itself."""
    own, far = (int((line.distance(end.state[:, None], side) <= MEETING).sum()) for side in (own_side, far_side))
    if (own, far) == (2, 0):
        return FOLD
    if own and far and own + far > 2:
        return BRANCH_POINT
    others = np.hstack([own_side, far_side])
    distant = others[:, line.distance(end.state[:, None], others) > 10 * MEETING]
    return CONTINUUM if joined(line, end.place, end.state, distant).any() else OTHER
