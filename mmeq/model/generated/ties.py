"""The links that lie on cheapest paths, origin by origin."""

import numpy as np

from mmeq.model.arrays import Floats, Ints
from mmeq.model.generated.compiling import kernel
from mmeq.model.generated.distances import Survey, distance_to, from_all_origins, lane_of, new_survey, with_room
from mmeq.model.generated.forward_star import ForwardStar
from mmeq.model.generated.hierarchy import INDEX

_ROUNDING = 1e-14  # of a distance


def tied_links(
    star: ForwardStar, demand: Floats, costs: Floats, slack: float = 0.0, tolerance: float = 0.0
) -> tuple[Ints, Ints]:
    """How many links lie on cheapest paths from each origin to its destinations, and those links.

    A link ties if it arrives later than the cheapest path by at most `slack`, plus `tolerance` times the origin's mean
    trip cost.
    """
    counts = np.zeros(star.origins.size, np.int64)

    def from_some(survey: Survey, first: int, last: int) -> Ints:
        def fill(links: Ints) -> int:
            return _collect(star, survey, first, last, demand, float(slack), float(tolerance), counts, links)

        return with_room(fill, (last - first) * star.passable.size, INDEX)

    return counts, from_all_origins(star, costs, from_some)


def outward_links(star: ForwardStar, demand: Floats, costs: Floats, number: int) -> Ints:
    """The links that lead away from one origin, as these costs measure distance, and on to its destinations."""
    counts, links = np.zeros(star.origins.size, np.int64), np.empty(costs.size, INDEX)
    return links[: _collect(star, new_survey(star, costs), number, number + 1, demand, np.inf, 0.0, counts, links)]


@kernel
def _collect(
    star: ForwardStar,
    survey: Survey,
    first: int,
    last: int,
    demand: Floats,
    slack: float,
    tolerance: float,
    counts: Ints,
    links: Ints,
) -> int:
    visited_from, pending, used = survey.marks, survey.pending, 0
    for node in range(visited_from.size):
        visited_from[node] = -1
    for number in range(first, last):
        lane = lane_of(star, survey, number, first, last)
        visited_from[star.origins[number]], counts[number] = number, 0
        count, trips, total = 0, 1e-300, 0.0
        for pair in range(star.first_pair[number], star.first_pair[number + 1]):
            node = star.destinations[pair]
            if demand[pair] > 0 and visited_from[node] != number:
                distance = distance_to(star, survey, node, lane)
                if distance < np.inf:
                    pending[count], visited_from[node] = node, number
                    count, trips, total = count + 1, trips + demand[pair], total + demand[pair] * distance
        while count:
            count -= 1
            end = pending[count]
            distance = distance_to(star, survey, end, lane)
            latest = distance + max(slack + tolerance * total / trips, _ROUNDING * distance)
            for position in range(star.first_entry[end], star.first_entry[end + 1]):
                link = star.entries[position]
                start = star.tail[link]
                reached = survey.labels[start, lane] + survey.costs[link]
                leads_back = slack == np.inf and star.passable[end] and survey.labels[start, lane] > distance
                if reached <= latest and reached < np.inf and not leads_back:
                    if used < links.size:
                        links[used] = link
                    used, counts[number] = used + 1, counts[number] + 1
                    if visited_from[start] != number:
                        pending[count], visited_from[start] = start, number
                        count += 1
    return used
