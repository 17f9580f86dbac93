"""Some of the points of a sweep: a choice of positions along each swept dimension."""

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from mmeq.results.source import Source

_SAMPLE = "sample"
_FAVOUR = 12  # a favoured dimension keeps this many times as many values as another


def spread(size: int, most: int) -> np.ndarray:
    """At most so many of the numbers below `size`, evenly spaced, with both ends."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def swept_sizes(source: Source) -> dict[str, int]:
    return {dim: source.cuts[dim][-1].stop for dim in source.dims["n_equilibria"]}


def swept_parameters(source: Source) -> dict[str, str]:
    """The parameters that have several values, each with its dimension."""
    dims = [dim for dim, size in swept_sizes(source).items() if size > 1]
    return {name: dim for dim in dims for name in source.coords if source.dims[name] == (dim,) and name != _SAMPLE}


@dataclass(frozen=True)
class Subset:
    source: Source
    kept: Mapping[str, np.ndarray]  # along a grid's dimension, in the order of rising values

    @classmethod
    def of(
        cls, source: Source, most: int, favoured: Collection[str] = (), through: Mapping[str, int] | None = None
    ) -> "Subset":
        """At most so many points, spread over the sweep, and among them the one at the positions `through`."""
        sizes = swept_sizes(source)
        counts = {dim: min(size, most) for dim, size in sizes.items()}
        weights = {dim: (_FAVOUR if dim in favoured else 1) * (100 if dim == _SAMPLE else 1) for dim in sizes}
        while math.prod(counts.values()) > most:
            dim = max(counts, key=lambda dim: (counts[dim] - 1) / weights[dim])
            counts[dim] = min(counts[dim] - 1, int(0.98 * counts[dim]))
        kept = {}
        for dim, size in sizes.items():
            if dim == _SAMPLE:  # at random, because a stride through a Sobol sequence leaves most of the space empty
                order, ranks = np.arange(size), np.sort(np.random.default_rng(0).choice(size, counts[dim], False))
            else:
                order, ranks = np.argsort(source.read(dim, {}), kind="stable"), spread(size, counts[dim])
            if through is not None:
                (rank,) = np.flatnonzero(order == through[dim])
                ranks[np.abs(ranks - rank).argmin()] = rank
            kept[dim] = order[ranks]
        return cls(source, kept)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(each.size for each in self.kept.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self, parameter: str) -> np.ndarray:
        """Along its own dimension."""
        return self.source.read(parameter, {})[self.kept[self.source.dims[parameter][0]]].astype(float)

    def point(self, number: int) -> "Subset":
        index = np.unravel_index(number, self.shape)
        return Subset(self.source, {dim: each[[i]] for (dim, each), i in zip(self.kept.items(), index, strict=True)})

    def read(self, name: str, **own: slice) -> np.ndarray:
        """(point, the variable's own dimensions), a chunk at a time. `own` narrows the latter."""
        dims, found = self.source.dims[name], None
        for pieces in itertools.product(*map(self._pieces, self.kept)):
            spans = {dim: span for dim, (span, _) in zip(self.kept, pieces, strict=True)}
            values = self.source.read(name, spans | own)
            values = np.moveaxis(values, [dims.index(dim) for dim in spans], range(len(spans)))
            found = np.empty(self.shape + values.shape[len(spans) :], values.dtype) if found is None else found
            within = (self.kept[dim][at] - span.start for dim, (span, at) in zip(self.kept, pieces, strict=True))
            found[np.ix_(*(at for _, at in pieces))] = values[np.ix_(*within)]
        assert found is not None
        return found.reshape(self.size, *found.shape[len(self.kept) :])

    def _pieces(self, dim: str) -> list[tuple[slice, np.ndarray]]:
        """The spans to read, each with the places of its positions among those kept."""
        kept = self.kept[dim]
        chunk = np.searchsorted([cut.stop for cut in self.source.cuts[dim]], kept, "right")
        order = np.argsort(chunk, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1)
        return [(slice(int(kept[at].min()), int(kept[at].max()) + 1), at) for at in groups]
