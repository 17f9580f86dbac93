"""Results to be read a chunk at a time, so that memory does not grow with the sweep."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from xarray import Dataset

    from mmeq.store import Store
    from mmeq.study import Plan

Spans = Mapping[str, slice]


@dataclass(frozen=True)
class Source:
    """Results to count, from a dataset or straight from a store, which spares the commands the import of xarray."""

    dims: Mapping[str, tuple[str, ...]]  # of each variable and coordinate
    coords: tuple[str, ...]
    cuts: Mapping[str, list[slice]]  # for each dimension, the pieces in which to read it
    read: Callable[[str, Spans], np.ndarray]
    plan: Callable[[], "Plan"]  # which is slow to make
    method_dim: str  # the name that the dimension of methods has, if there is one
    influences: dict[str, Any] = field(default_factory=dict)  # those worked out so far, by variable

    def has(self, variable: str) -> bool:
        """A parameter may bear the name of a variable that its study does not have."""
        return variable in self.dims and variable not in self.coords

    def parameters(self, spans: Spans) -> dict[str, np.ndarray]:
        """Each swept parameter's value at every point of a piece."""
        shape = [span.stop - span.start for span in spans.values()]
        return {
            name: np.broadcast_to(self.read(name, spans).reshape([-1 if d == dim else 1 for d in spans]), shape).ravel()
            for dim in spans
            for name in self.coords
            if self.dims[name] == (dim,) and name != "sample"
        }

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


def dataset_source(dataset: "Dataset", plan: "Plan") -> Source:
    """Any selection from a dataset will do."""
    chunks = dataset.variables["status"].chunksizes
    ends = {str(dim): [0, *itertools.accumulate(chunks.get(dim, [size]))] for dim, size in dataset.sizes.items()}
    return Source(
        {str(name): tuple(map(str, variable.dims)) for name, variable in dataset.variables.items()},
        tuple(map(str, dataset.coords)),
        {dim: [slice(a, b) for a, b in itertools.pairwise(edges) if a < b] for dim, edges in ends.items()},
        lambda name, spans: _values(dataset, name, spans),
        lambda: plan,
        plan.method_dim,
    )


def _values(dataset: "Dataset", name: str, spans: Spans) -> np.ndarray:
    piece = dataset.variables[name].to_base_variable().isel(spans, missing_dims="ignore")
    return np.asarray(piece.compute(scheduler="synchronous").values)  # here, even if a Dask client is open


def store_source(store: "Store", plan: "Plan | None" = None) -> Source:
    """A store in memory needs its plan."""

    def stored_plan() -> "Plan":
        from mmeq.store.dataset import stored_study  # imports xarray
        from mmeq.study import plan_of

        return plan or plan_of(stored_study(store))

    dims = {name: spec.dims for name, spec in store.arrays.items() if "/" not in name}
    cuts = {
        dim: [slice(first, min(first + chunk, size)) for first in range(0, size, chunk)]
        for spec in (store.arrays["status"], store.arrays["isolated"])
        for dim, size, chunk in zip(spec.dims, spec.shape, spec.chunks, strict=True)
    }
    coords = tuple(name for name in dims if name not in store.variables)
    return Source(dims, coords, cuts, store.read, stored_plan, store.method_dim)
