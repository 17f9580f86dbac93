"""Counting over results a chunk at a time, so that memory does not grow with the sweep."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mmeq.analysis import Isolation, Verdict
from mmeq.solvers import Status

if TYPE_CHECKING:
    from xarray import Dataset

    from mmeq.store import Store

Spans = Mapping[str, slice]


@dataclass(frozen=True)
class Source:
    """Results to count, from a dataset or straight from a store, which spares the commands the import of xarray."""

    dims: Mapping[str, tuple[str, ...]]  # of each variable and coordinate
    coords: tuple[str, ...]
    cuts: Mapping[str, list[slice]]  # for each dimension, the pieces in which to read it
    read: Callable[[str, Spans], np.ndarray]

    def pieces(self, dims: tuple[str, ...]) -> Iterator[dict[str, slice]]:
        return (dict(zip(dims, spans, strict=True)) for spans in itertools.product(*(self.cuts[dim] for dim in dims)))

    def rows(self, name: str, spans: Spans, points: tuple[str, ...], by: str) -> np.ndarray:
        """A piece of a variable as (point, entry along `by`, the rest), whichever of those dimensions it still has."""
        dims, values = self.dims[name], self.read(name, spans)
        leading = [dims.index(dim) for dim in (*points, by) if dim in dims]
        values = np.moveaxis(values, leading, range(len(leading)))
        entries = values.shape[len(points)] if by in dims else 1
        return values.reshape(math.prod(values.shape[: len(points)]), entries, -1)

    def labels(self, name: str) -> list[str]:
        return [str(label) for label in self.read(name, {}).ravel()] if name in self.dims else [""]


def dataset_source(dataset: "Dataset") -> Source:
    """Any selection from a dataset will do."""
    chunks = dataset.variables["status"].chunksizes
    ends = {str(dim): [0, *itertools.accumulate(chunks.get(dim, [size]))] for dim, size in dataset.sizes.items()}
    return Source(
        {str(name): tuple(map(str, variable.dims)) for name, variable in dataset.variables.items()},
        tuple(map(str, dataset.coords)),
        {dim: [slice(a, b) for a, b in itertools.pairwise(edges) if a < b] for dim, edges in ends.items()},
        lambda name, spans: _values(dataset, name, spans),
    )


def _values(dataset: "Dataset", name: str, spans: Spans) -> np.ndarray:
    piece = dataset.variables[name].to_base_variable().isel(spans, missing_dims="ignore")
    return np.asarray(piece.compute(scheduler="synchronous").values)  # here, even if a Dask client is open


def store_source(store: "Store") -> Source:
    dims = {name: spec.dims for name, spec in store.arrays.items() if "/" not in name}
    cuts = {
        dim: [slice(first, min(first + chunk, size)) for first in range(0, size, chunk)]
        for spec in (store.arrays["status"], store.arrays["isolated"])
        for dim, size, chunk in zip(spec.dims, spec.shape, spec.chunks, strict=True)
    }
    return Source(dims, tuple(name for name in dims if name not in store.variables), cuts, store.read)


@dataclass
class Area:
    """A set of points: how many, the least and greatest value of each parameter in it, and one of them."""

    points: int = 0
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    example: dict[str, float] = field(default_factory=dict)

    def include(self, where: np.ndarray, parameters: Mapping[str, np.ndarray]) -> None:
        if not where.any():
            return
        self.points += int(np.count_nonzero(where))
        for name, values in parameters.items():
            inside = values[where]
            low, high = self.bounds.get(name, (math.inf, -math.inf))
            self.bounds[name] = (min(low, float(inside.min())), max(high, float(inside.max())))
            self.example[name] = float(inside[-1])


@dataclass
class Counts:
    """Counts of points, apart from `statuses`, which counts solves. Each Counter is by code."""

    points: int
    slots: int  # equilibria stored for a point
    statuses: dict[str, Counter[int]]  # by method; "" if there is no method dimension
    nested_by_order: dict[str, int]  # where it held or is proven
    has_margins: bool  # the study asked for them
    run: Area = field(default_factory=Area)
    equilibria: Counter[int] = field(default_factory=Counter)  # by their number
    evidence: Counter[int] = field(default_factory=Counter)
    several: Area = field(default_factory=Area)
    continua: Area = field(default_factory=Area)
    invalid: Area = field(default_factory=Area)  # where a start met an invalid cost
    monotone: Counter[int] = field(default_factory=Counter)
    monotone_area: Area = field(default_factory=Area)
    nested: Counter[int] = field(default_factory=Counter)  # the best verdict over the orders
    nested_area: Area = field(default_factory=Area)
    nested_only: int = 0  # nested monotone where monotonicity is refuted


def count_results(source: Source) -> Counts:
    points = source.dims["n_equilibria"]
    slots = source.cuts["equilibrium"][-1].stop if source.cuts.get("equilibrium") else 1
    statuses: dict[str, Counter[int]] = {method: Counter() for method in source.labels("method")}
    counts = Counts(0, slots, statuses, dict.fromkeys(source.labels("order"), 0), "level_margin" in source.dims)
    for spans in source.pieces(points):
        number = source.rows("n_equilibria", spans, points, "")[:, 0, 0]
        counts.points += number.size
        if (run := number >= 0).any():
            parameters = _parameters(source, spans)
            _count_points(counts, source, spans, number, parameters)
            counts.invalid.include(_count_solves(counts, source, spans, run), parameters)
    return counts


def _count_points(counts: Counts, source: Source, spans: Spans, number: np.ndarray, parameters: dict) -> None:
    run = number >= 0

    def read(name: str, by: str = "") -> np.ndarray:
        return np.where(run[:, None], source.rows(name, spans, tuple(spans), by)[..., 0], -1)

    counts.run.include(run, parameters)
    counts.equilibria += _codes(number[run])
    counts.evidence += _codes(read("count_evidence"))
    counts.several.include(number > 1, parameters)
    counts.continua.include((read("isolated", "equilibrium") == Isolation.PART_OF_A_CONTINUUM).any(axis=1), parameters)
    monotone, by_order = read("monotone")[:, 0], read("nested_monotone", "order")
    nested = by_order.max(axis=1)
    counts.monotone += _codes(monotone)
    counts.monotone_area.include(monotone > Verdict.REFUTED, parameters)
    counts.nested += _codes(nested)
    counts.nested_area.include(nested > Verdict.REFUTED, parameters)
    counts.nested_only += int(np.count_nonzero((nested > Verdict.REFUTED) & (monotone == Verdict.REFUTED)))
    for order, verdicts in zip(counts.nested_by_order, by_order.T, strict=True):
        counts.nested_by_order[order] += int(np.count_nonzero(verdicts > Verdict.REFUTED))


def _count_solves(counts: Counts, source: Source, spans: Spans, run: np.ndarray) -> np.ndarray:
    """Returns the points at which some start met an invalid cost."""
    invalid = np.zeros(run.size, bool)
    for starts in source.pieces(("start",) if "start" in source.dims["status"] else ()):
        status = source.rows("status", {**spans, **starts}, tuple(spans), "method")[run]
        for i, statuses in enumerate(counts.statuses.values()):
            statuses += _codes(status[:, i])
        if status.max() >= Status.INVALID_COST:
            invalid[run] |= (status == Status.INVALID_COST).any(axis=(1, 2))
    return invalid


def _parameters(source: Source, spans: Spans) -> dict[str, np.ndarray]:
    """Each swept parameter's value at every point of a piece."""
    shape = [span.stop - span.start for span in spans.values()]
    return {
        name: np.broadcast_to(source.read(name, spans).reshape([-1 if d == dim else 1 for d in spans]), shape).ravel()
        for dim in spans
        for name in source.coords
        if source.dims[name] == (dim,) and name != "sample"
    }


def _codes(values: np.ndarray) -> Counter[int]:
    low, high = int(values.min()), int(values.max())
    if high - low > 8:
        return Counter(dict(zip(*(part.tolist() for part in np.unique(values, return_counts=True)), strict=True)))
    return +Counter({code: int(np.count_nonzero(values == code)) for code in range(low, high + 1)})
