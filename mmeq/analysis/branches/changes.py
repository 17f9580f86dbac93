"""The places at which branches end: how many equilibria there are on either side, and what happens there."""

from dataclasses import dataclass, replace

import numpy as np

from mmeq.analysis.branches.line import Line
from mmeq.analysis.branches.tracking import DOWN, MEETING, UP, Branch, End, joined
from mmeq.analysis.distinct import same_point_pairs
from mmeq.analysis.equilibria import Equilibria
from mmeq.model import Floats, Ints

FOLD, BRANCH_POINT, CONTINUUM, OTHER, LOST = "fold", "branch point", "continuum", "other", "lost"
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
    of_end = {key: change for change, group in enumerate(groups) for key in group}
    if not line.continuation.is_exhaustive:
        # Starts only sample a city's equilibria, and seldom find the unstable half of a fold. More would add noise.
        kinds = [OTHER if any(_jumps(line, ends[key], key[1] * width) for key in group) else LOST for group in groups]
        return Changes(place, bracket, _branches_at(line, branches, bracket), kinds, of_end)
    counts, found = _counts_at(line, branches, bracket.ravel(), shortest)
    close = line.follow(bracket.ravel()[found.point], found.state, place[found.point // 2], shortest).state
    kinds = []
    for change, group in enumerate(groups):
        sides = {UP: close[:, found.point == 2 * change], DOWN: close[:, found.point == 2 * change + 1]}
        seen = {_kind(line, ends[label, side], sides[side], sides[-side]) for label, side in group}
        kinds.append(seen.pop() if len(seen) == 1 else OTHER)
        is_unchanged = kinds[-1] == OTHER and counts[2 * change] == counts[2 * change + 1]
        if is_unchanged and all(_goes_on(line, ends[label, side], sides[-side]) for label, side in group):
            kinds[-1] = LOST
    return Changes(place, bracket, counts.reshape(-1, 2), kinds, of_end)


def _jumps(line: Line, end: End, step: float) -> bool:
    """Whether the flows leave for a distant equilibrium just beyond the end, which shows that it is one."""
    here, there = (np.clip([end.place + shift], line.places[0], line.places[-1]) for shift in (0.0, step))
    state, gap = line.analyser.backend.continued(line.problem(here), end.state[:, None], line.problem(there))
    return bool(gap[0] <= line.continuation.gap and line.distance(state, end.state[:, None])[0] > MEETING)


def _goes_on(line: Line, end: End, far_side: Floats) -> bool:
    return bool((line.distance(end.state[:, None], far_side) <= MEETING).any())


def _branches_at(line: Line, branches: list[Branch], places: Floats) -> Ints:
    counts = np.zeros(places.shape, dtype=int)
    for branch in branches:
        reach = [*line.places[[node.point for node in branch.nodes]], *(end.place for end in branch.ends.values())]
        counts += (min(reach) <= places) & (places <= max(reach))
    return counts


def _counts_at(line: Line, branches: list[Branch], places: Floats, shortest: float) -> tuple[Ints, Equilibria]:
    """The study's own count at lower and upper places in turn, helped by the branches that reach them."""
    analysis = replace(line.analyser.analysis, monotonicity=False, prove=False, max_equilibria=_MOST_COMPANIONS)
    analyser, parameters = replace(line.analyser, analysis=analysis, finds_ranges=False), line.parameters_at(places)
    explored = analyser.explore(parameters, range(analyser.start_count)).found
    carried = _carry(line, branches, places, shortest)
    no_hits = {"hits": np.zeros((len(analyser.methods), carried.point.size))}
    results, (_, labels) = analyser.conclude(parameters, [explored, explored | vars(carried) | no_hits])
    point, slot = np.nonzero(results["stability"] >= 0)
    state, gap = line.states(places[point], results["flow"][point, slot], results["equilibrium_gap"][point, slot])
    # This close to their meeting the analyser may take two branches for one, but continuation has kept them apart.
    merged = (labels >= 0) & ~np.isin(places[carried.point], line.places)
    merged[np.unique([carried.point, labels], axis=1, return_index=True)[1]] = False
    twins = carried.take(np.flatnonzero(merged))
    counts = results["n_equilibria"] + np.bincount(twins.point, minlength=places.size)
    return counts, Equilibria.pooled([Equilibria(point, state, gap), twins])[0]


def _carry(line: Line, branches: list[Branch], places: Floats, shortest: float) -> Equilibria:
    """The branches at each lower place, followed from the point below it, and at each upper one from above."""
    beside = np.searchsorted(line.places, places, side="right") - 1
    beside[1::2] = np.searchsorted(line.places, places[1::2])
    nodes = sorted((node for branch in branches for node in branch.nodes), key=lambda node: node.point)
    point, chosen = same_point_pairs(beside, np.array([node.point for node in nodes]))
    state = np.stack([node.state for node in nodes], axis=-1)[:, chosen]
    journey = line.follow(line.places[beside[point]], state, places[point], shortest)
    arrived = np.flatnonzero(journey.arrived)
    return line.equilibria(point[arrived], journey.place[arrived], journey.state[:, arrived])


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
