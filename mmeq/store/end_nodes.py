"""The coordinates `from_node` and `to_node`: new stores hold them, and older ones have them in their study."""

from __future__ import annotations

import json
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from mmeq.errors import DamagedChunkError
from mmeq.model import Definition
from mmeq.store.store import STUDY, Store

if TYPE_CHECKING:
    from xarray import Dataset

END_NODES = {"from_node": "from", "to_node": "to"}  # each with its column in the record of a study


def end_nodes(definition: Definition) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """For a new store: by name, the dimensions and the values."""
    network = definition.network
    nodes = np.array(network.node_ids, dtype=object)
    ends = {"from_node": nodes[network.tail], "to_node": nodes[network.head]}
    return {name: (("link",), ends[name]) for name in _free_names([*definition.fixed, *definition.swept])}


def with_end_nodes(dataset: Dataset, store: Store) -> Dataset:
    """The store's dataset with these coordinates in memory. The study is not compiled, so that opening stays quick."""
    paths = {name: name for name in END_NODES if name in store.arrays and store.arrays[name].dims == ("link",)}
    # What is damaged is reported when it is needed, and the results can be read without it.
    with suppress(DamagedChunkError, LookupError, TypeError, ValueError):
        paths = paths or _paths_in_record(store)
        return dataset.assign_coords({name: ("link", store.read(path).astype(str)) for name, path in paths.items()})
    return dataset


def _paths_in_record(store: Store) -> dict[str, str]:
    study = json.loads(store.groups[STUDY]["study"])["study"]
    tables = {spec.attrs["name"]: path for path, spec in store.arrays.items() if path.startswith(f"{STUDY}/")}
    names = _free_names(name for name, _ in (*study["parameters"], *study.get("sample", ())))
    return {name: tables[study["network"]["links"][END_NODES[name]]["`array"]] for name in names}


def _free_names(parameters: Iterable[str]) -> list[str]:
    """A parameter keeps its name. Case does not tell names apart, since they become folders."""
    taken = set(map(str.casefold, parameters))
    return [name for name in END_NODES if name not in taken]
