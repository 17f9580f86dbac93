"""Stores as xarray datasets, and the way back from a dataset to its study."""

import json
from functools import cached_property
from typing import Any, Self

import xarray as xr
from zarr.storage import LocalStore

from mmeq.errors import InputError
from mmeq.store.disk_folder import DiskFolder
from mmeq.store.end_nodes import with_end_nodes
from mmeq.store.folders import MemoryFolder
from mmeq.store.store import OPTIMISATION_FORMAT, PROGRESS, STUDY, Store
from mmeq.study import Study, from_record


class _Origin:
    """Where a dataset came from. It sits in the dataset's encoding, which selections keep and files do not."""

    def __init__(self, store: Store, study: Study | None) -> None:
        self.store = None if isinstance(store.folder, MemoryFolder) else store
        self._given = study

    @cached_property
    def study(self) -> Study:
        if self._given is None:
            assert self.store
            return stored_study(self.store)
        return self._given

    def __deepcopy__(self, memo: Any) -> Self:
        return self


# The latest, by fingerprint, for datasets that have kept their attributes but lost their encoding, as after `where`.
_origins: dict[str, _Origin] = {}
_MOST_ORIGINS = 64


def dataset_of(store: Store, study: Study | None = None) -> xr.Dataset:
    """The dataset of a store: lazy, or loaded if the store is in memory. The latter needs its study."""
    store.require_set_up()
    arrays = {name: spec for name, spec in store.arrays.items() if "/" not in name}
    if isinstance(store.folder, MemoryFolder):
        attrs = {key: value for key, value in store.attrs.items() if key != "coordinates"}
        variables = {name: (spec.dims, store.read(name), dict(spec.attrs)) for name, spec in arrays.items()}
        dataset = xr.Dataset(variables, attrs=attrs)
    else:
        dataset = open_group(store)
    if store.is_optimisation:  # it is small, and a run that is going would change it under a lazy reader
        dataset = dataset.set_coords(store.groups[PROGRESS]["choices"]).load()
    else:
        dataset = with_end_nodes(dataset.set_coords([name for name in arrays if name not in store.variables]), store)
    _origins.pop(store.attrs["fingerprint"], None)
    dataset.encoding["mmeq"] = _origins[store.attrs["fingerprint"]] = _Origin(store, study)
    if len(_origins) > _MOST_ORIGINS:
        del _origins[next(iter(_origins))]
    return dataset


def open_group(store: Store, group: str | None = None) -> xr.Dataset:
    """The root, or a group beside it, lazily."""
    folder = store.folder
    # Given a path as text, zarr would take one with :: in it for a chain of URLs.
    place = LocalStore(folder.root, read_only=True) if isinstance(folder, DiskFolder) else folder.location
    # Store.open has checked the consolidated metadata, so let zarr read no other.
    dataset = xr.open_zarr(place, group=group, consolidated=True, zarr_format=3)
    dataset.encoding["source"] = folder.location
    return dataset


def stored_study(store: Store) -> Study:
    store.require_set_up()
    tables = {
        spec.attrs["name"]: store.read(path) for path, spec in store.arrays.items() if path.startswith(f"{STUDY}/")
    }
    return from_record(json.loads(store.groups[STUDY]["study"]), tables)


def holds_optimisation(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("mmeq_format") == OPTIMISATION_FORMAT


def study_of(dataset: xr.Dataset) -> Study:
    """The whole study behind a dataset, or behind any selection from one."""
    return _origin(dataset).study


def store_of(dataset: xr.Dataset) -> Store | None:
    """The store behind a dataset, or None if it was computed in memory."""
    return _origin(dataset).store


def _origin(dataset: xr.Dataset) -> _Origin:
    if origin := dataset.encoding.get("mmeq"):
        return origin
    if origin := _origins.get(dataset.attrs.get("fingerprint", "")):
        return origin
    if "mmeq_format" in dataset.attrs and "source" in dataset.encoding:  # opened by xarray itself
        return _Origin(Store.open(dataset.encoding["source"], any_kind=True), None)
    raise InputError("this dataset has lost the link to its study; select from what mmeq.open_results returns")
