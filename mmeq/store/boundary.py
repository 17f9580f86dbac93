"""The group beside the grid in which a refinement is stored."""

from enum import IntEnum
from typing import Any

from mmeq.analysis import VARIABLES, Variable
from mmeq.model import Arrays
from mmeq.store.arrays import ArraySpec, chunk_key
from mmeq.store.store import Store

GROUP = "boundary"


class Support(IntEnum):
    """The weaker evidence of the two sides of a crossing."""

    UNDEFINED = -1
    KNOWN_INCOMPLETE = 0
    FOUND = 1
    PROVEN = 2


_CROSSING = ("crossing",)
_LAYOUT = {
    "parameter": Variable(("parameter",), "", "swept parameter"),
    "order": Variable(("order",), "", "nesting order, innermost first"),
    "position": Variable((*_CROSSING, "parameter"), "", "the middle of the bracket"),
    "quantity": Variable(_CROSSING, "", "what changes"),
    "along": Variable(_CROSSING, "", "the parameter that was bisected"),
    "lower": Variable(_CROSSING, "", "lower end of the bracket"),
    "upper": Variable(_CROSSING, "", "upper end of the bracket"),
    "below": Variable(_CROSSING, "", "at the lower end: the count, or 1 if the verdict holds or the range is wider"),
    "above": Variable(_CROSSING, "", "the same at the upper end"),
    "evidence": Variable(_CROSSING, "", "the weaker evidence of the two ends", Support),
    "narrowed": Variable(_CROSSING, "", "whether the bracket is within the tolerance"),
    "segment_ends": Variable(("segment", "end"), "", "the two crossings that a piece of boundary joins"),
    "point_position": Variable(("point", "parameter"), "", "a point solved between those of the grid"),
} | {
    name: VARIABLES[name].along("point", *VARIABLES[name].dims)
    for name in ("n_equilibria", "count_evidence", "monotone", "nested_monotone")
}


def write_group(store: Store, attrs: dict[str, Any], arrays: Arrays) -> None:
    """The group is declared empty while its chunks are written, so that no reader meets half of it."""
    store.put_group(GROUP, {}, {})
    specs = {name: ArraySpec.fitting(arrays[name], own.dims, own.attrs) for name, own in _LAYOUT.items()}
    for name, spec in specs.items():
        path = f"{GROUP}/{name}"
        for file in store.folder.names(path):
            store.folder.delete(f"{path}/{file}")
        for index in spec.indices():
            store.folder.write(chunk_key(path, index), spec.encode(arrays[name][spec.region(index)]))
    store.put_group(GROUP, attrs, specs)
