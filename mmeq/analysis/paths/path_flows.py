"""One class's path flows at an equilibrium, and what can be read from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mmeq.analysis.paths.bushes import cheapest_bushes
from mmeq.analysis.paths.entropy import greatest_entropy
from mmeq.analysis.paths.segments import Pieces, Segments, segments_of
from mmeq.errors import InputError
from mmeq.model import Bools, Floats, Ints, Network, UserClass

MAX_PATHS = 5_000_000
# Relative differences of cost that count as ties, each tried if the one before cannot give the link flows. One that is
# too wide does no harm: paths that carry an equilibrium's link flows cannot cost more than the cheapest.
_TIES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
# Errors in the link flows, over the greatest of them.
_SOUGHT, _ACCEPTED = 1e-12, 1e-8
_LEAST_SHARE = 1e-6  # a share below this is dropped if its flow is no more than the error


@dataclass(frozen=True, eq=False)
class PathFlows:
    segments: Segments
    shares: Floats  # per segment, of the flow that arrives at its end
    trips: Floats

    def link_flows(self) -> Floats:
        segments = self.segments
        return (
            segments.flows(self.shares, self.trips) @ segments.pieces.incidence + self.trips @ segments.last.incidence
        )

    def means(self, values: Floats) -> Floats:
        """(OD pair, column): the sums of (link, column) values along the paths, averaged by flow."""
        segments, is_used = self.segments, self.shares > 0
        own = np.where(is_used[:, None], segments.pieces.incidence @ values, 0)
        return (
            segments.accumulated(self.shares, csr_array(own)).toarray()[segments.last.start]
            + segments.last.incidence @ values
        )

    def shares_using(self, chosen: Bools) -> Floats:
        """Per OD pair, the share of its trips that use at least one of the chosen links."""
        segments = self.segments
        using, meets = np.zeros(segments.merge_count), segments.pieces.incidence @ chosen > 0
        for own, merges, firsts in segments.levels:
            using[merges] = np.add.reduceat(
                self.shares[own] * np.where(meets[own], 1, using[segments.pieces.start[own]]), firsts
            )
        return np.where(segments.last.incidence @ chosen > 0, 1, using[segments.last.start])

    def listed(self, ids: Sequence[str], costs: Floats) -> tuple[Ints, list[tuple[str, ...]], Floats, Floats]:
        """For each path with flow: its OD pair, its links, its flow and its cost."""
        segments, used = self.segments, np.flatnonzero(self.shares > 0)
        used = used[np.argsort(segments.end[used], kind="stable")]
        counts = np.bincount(segments.end[used], minlength=segments.merge_count)
        self._check_count()
        names, own_costs, firsts = (
            _named(segments.pieces, ids),
            segments.pieces.incidence @ costs,
            np.cumsum(counts) - counts,
        )
        # Paths grow backwards from their destinations, until they come to their origins.
        pairs, at, flows, paid = (
            np.arange(self.trips.size),
            segments.last.start,
            self.trips,
            segments.last.incidence @ costs,
        )
        links, whole = _named(segments.last, ids), []
        while pairs.size:
            done = counts[at] == 0
            whole.append((pairs[done], links[done], flows[done], paid[done]))
            rows = np.repeat(np.arange(pairs.size), counts[at])
            chosen = used[firsts[at[rows]] + np.arange(rows.size) - np.searchsorted(rows, rows)]
            pairs, at, links = pairs[rows], segments.pieces.start[chosen], names[chosen] + links[rows]
            flows, paid = flows[rows] * self.shares[chosen], paid[rows] + own_costs[chosen]
        pairs, links, flows, paid = map(np.concatenate, zip(*whole, strict=True))
        order = np.lexsort((-flows, pairs))
        return pairs[order], links[order].tolist(), flows[order], paid[order]

    def _check_count(self) -> None:
        segments, counts = self.segments, np.ones(self.segments.merge_count)
        for own, merges, firsts in segments.levels:
            counts[merges] = np.add.reduceat((self.shares[own] > 0) * counts[segments.pieces.start[own]], firsts)
        if (count := counts[segments.last.start].sum()) > MAX_PATHS:
            raise InputError(
                f"{count:,.0f} paths carry flow, and at most {MAX_PATHS:,} are listed; skims and select_link have no "
                "such limit"
            )


def path_flows(
    network: Network, user_class: UserClass, pairs: Ints, trips: Floats, flows: Floats, costs: Floats
) -> PathFlows:
    """For those of the class's OD pairs that have `trips`, from its link flows and the link costs that it equalises."""
    origins, destinations = user_class.origins[pairs], user_class.destinations[pairs]
    largest, closest = max(flows.max(), trips.max()), np.inf
    for tie in _TIES:
        bushes = cheapest_bushes(network, origins, destinations, user_class.allowed & (flows > 0), costs, tie)
        bushes = bushes or cheapest_bushes(
            network, origins, destinations, user_class.allowed & (costs < np.inf), costs, tie
        )
        if bushes is None:
            break
        segments = segments_of(bushes, flows.size)
        found = PathFlows(segments, greatest_entropy(segments, trips, flows, _SOUGHT * largest), trips)
        closest = min(closest, error := np.abs(found.link_flows() - flows).max())
        if error <= _ACCEPTED * largest:
            return _without_traces(found, 10 * max(error, _SOUGHT * largest))
    raise InputError(
        f"no flows on the cheapest paths of {user_class.name} give its link flows (the closest miss by {closest:.3g}), "
        "so they are not close enough to an equilibrium; solve with a smaller tolerance"
    )


def _without_traces(found: PathFlows, least: float) -> PathFlows:
    """A tied path that must stay empty keeps a trace of flow, since no finite weight gives a share of zero."""
    segments = found.segments
    is_trace = (segments.flows(found.shares, found.trips) <= least) & (found.shares < _LEAST_SHARE)
    shares = np.where(is_trace, 0, found.shares)
    return PathFlows(segments, shares / np.bincount(segments.end, shares)[segments.end], found.trips)


def _named(pieces: Pieces, ids: Sequence[str]) -> np.ndarray:
    """A tuple of link ids for each piece."""
    names, offsets = tuple(np.array(ids, dtype=object)[pieces.links]), pieces.offsets.tolist()
    return np.fromiter(map(names.__getitem__, map(slice, offsets, offsets[1:])), dtype=object, count=pieces.start.size)
