"""The group beside the grid in which a refinement is stored."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from mmeq.analysis.survey import Arrays
from mmeq.analysis.variables import VARIABLES, cf_attributes
from mmeq.sweep.arrays import ArraySpec, chunk_key
from mmeq.sweep.store import Store

GROUP = "boundary"


class Support(IntEnum):
    """The weaker evidence of the two sides of a crossing."""

    UNDEFINED = -1
    KNOWN_INCOMPLETE = 0
    FOUND = 1
    PROVEN = 2


class _Layout(NamedTuple):
    dims: tuple[str, ...]
    meaning: str
    codes: type[IntEnum] | None = None


_CROSSING = ("crossing",)
_LAYOUT = {
    "parameter": _Layout(("parameter",), "swept parameter"),
    "order": _Layout(("order",), "nesting order, innermost first"),
    "position": _Layout((*_CROSSING, "parameter"), "the middle of the bracket"),
    "quantity": _Layout(_CROSSING, "what changes"),
    "along": _Layout(_CROSSING, "the parameter that was bisected"),
    "lower": _Layout(_CROSSING, "lower end of the bracket"),
    "upper": _Layout(_CROSSING, "upper end of the bracket"),
    "below": _Layout(_CROSSING, "the count, or 1 if the verdict holds and 0 if it is refuted, at the lower end"),
    "above": _Layout(_CROSSING, "the same at the upper end"),
    "evidence": _Layout(_CROSSING, "the weaker evidence of the two ends", Support),
    "narrowed": _Layout(_CROSSING, "whether the bracket is within the tolerance"),
    "segment_ends": _Layout(("segment", "end"), "the two crossings that a piece of boundary joins"),
    "point_position": _Layout(("point", "parameter"), "a point solved between those of the grid"),
} | {
    name: _Layout(("point", *VARIABLES[name].dims), VARIABLES[name].meaning, VARIABLES[name].codes)
    for name in ("n_equilibria", "count_evidence", "monotone", "nested_monotone")
}


def write_group(store: Store, attrs: dict[str, Any], arrays: Arrays) -> None:
    """The group is declared empty while its chunks are written, so that no reader meets half of it."""
    store.put_group(GROUP, {}, {})
    specs = {name: _spec(layout, arrays[name]) for name, layout in _LAYOUT.items()}
    for name, spec in specs.items():
        path = f"{GROUP}/{name}"
        for file in store.folder.names(path):
            store.folder.delete(f"{path}/{file}")
        for index in spec.indices():
            store.folder.write(chunk_key(path, index), spec.encode(arrays[name][spec.region(index)]))
    store.put_group(GROUP, attrs, specs)


def _spec(layout: _Layout, values: np.ndarray) -> ArraySpec:
    return ArraySpec.fitting(values, layout.dims, cf_attributes(layout.meaning, layout.codes))
