"""Bushes, cut down to their choices.

A *merge* is an origin, or a vertex that several arcs enter. A *segment* leads from one merge to the next with no choice
on the way. Every path is a chain of segments, and then its OD pair's last piece, from a merge to the destination.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mmeq.analysis.paths.bushes import NO_LINK, Bushes
from mmeq.model import Floats, Ints


@dataclass(frozen=True, eq=False)
class Pieces:
    """Runs of links, each of which begins at a merge."""

    start: Ints
    offsets: Ints  # per piece and one more: where its links begin
    links: Ints  # in the order of travel
    link_count: int

    @cached_property
    def incidence(self) -> csr_array:
        """(piece, link)."""
        shape = (self.start.size, self.link_count)
        return csr_array((np.ones(self.links.size), self.links, self.offsets), shape, copy=True)


class Level(NamedTuple):
    """Merges whose segments all begin at merges of earlier levels."""

    segments: slice
    merges: Ints
    firsts: Ints  # per merge, where its segments begin within the slice


@dataclass(frozen=True, eq=False)
class Segments:
    pieces: Pieces  # sorted by level, and then by the merge at which they end
    end: Ints
    levels: tuple[Level, ...]
    last: Pieces  # per OD pair
    merge_count: int

    def flows(self, shares: Floats, trips: Floats) -> Floats:
        """The flow on each segment, if each has this share of what arrives at its end."""
        arriving, flows = np.bincount(self.last.start, trips, self.merge_count), np.empty(shares.size)
        for level in reversed(self.levels):
            own = level.segments
            flows[own] = shares[own] * arriving[self.end[own]]
            np.add.at(arriving, self.pieces.start[own], flows[own])
        return flows

    def accumulated(self, shares: Floats, values: csr_array) -> csr_array:
        """(merge, column): the mean, over the paths to a merge, of the sum of (segment, column) values."""
        count = self.merge_count
        sums = csr_array((shares, (self.end, np.arange(shares.size))), (count, shares.size)) @ values
        before = csr_array((shares, (self.end, self.pieces.start)), (count, count))
        before.eliminate_zeros()
        while before.nnz:  # each round doubles the number of segments that the sums reach back
            sums, before = sums + before @ sums, before @ before
        return sums


def segments_of(bushes: Bushes, link_count: int) -> Segments:
    is_merge = np.bincount(bushes.head, minlength=bushes.size) != 1
    numbers, count = np.cumsum(is_merge) - 1, int(is_merge.sum())
    entering = np.full(bushes.size, -1)
    entering[bushes.head] = np.arange(bushes.head.size)
    entering[is_merge] = -1

    def traced(arcs: Ints, vertices: Ints) -> Pieces:
        """Back from these arcs to a merge. Where there is no arc, the vertex is the merge."""
        starts, rows, steps = vertices.copy(), np.flatnonzero(arcs >= 0), []
        lengths, arcs = np.zeros(arcs.size, dtype=np.int64), arcs[rows]
        while rows.size:
            real = bushes.link[arcs] != NO_LINK
            lengths[rows[real]] += 1
            steps.append((rows[real], lengths[rows[real]], bushes.link[arcs[real]]))
            starts[rows] = bushes.tail[arcs]
            arcs = entering[bushes.tail[arcs]]
            rows, arcs = rows[arcs >= 0], arcs[arcs >= 0]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        links = np.empty(offsets[-1], dtype=np.int64)
        for rows, from_the_end, along in steps:
            links[offsets[rows + 1] - from_the_end] = along
        return Pieces(numbers[starts], offsets, links, link_count)

    arcs = np.flatnonzero(is_merge[bushes.head])
    start, end = traced(arcs, bushes.head[arcs]).start, numbers[bushes.head[arcs]]
    depth = np.zeros(count, dtype=np.int64)
    while (depth[end] <= depth[start]).any():
        np.maximum.at(depth, end, depth[start] + 1)
    order = np.lexsort((end, depth[end]))
    arcs, end = arcs[order], end[order]
    bounds = np.searchsorted(depth[end], np.arange(1, depth.max() + 2)).tolist()
    levels = tuple(Level(own, *np.unique(end[own], return_index=True)) for own in map(slice, bounds, bounds[1:]))
    return Segments(traced(arcs, bushes.head[arcs]), end, levels, traced(entering[bushes.ends], bushes.ends), count)
