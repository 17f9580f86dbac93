"""mmeq.refine"""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

import xarray as xr

from mmeq.errors import InputError
from mmeq.sweep.blueprint import Blueprint
from mmeq.sweep.dataset import store_of, stored_study
from mmeq.sweep.folders import Location
from mmeq.sweep.refine.driver import run_refinement
from mmeq.sweep.refine.group import GROUP
from mmeq.sweep.store import Store
from mmeq.sweep.workers import Workers, own_client, this_machine

if TYPE_CHECKING:
    from distributed import Client

_TASKS_WORTH_A_CLUSTER = 25


def refine(
    store: Location | xr.Dataset,
    levels: int = 4,
    client: "Client | None" = None,
    *,
    along: str | Sequence[str] | None = None,
    tolerance: float | None = None,
) -> xr.Dataset:
    """Sharpen the boundaries of a finished sweep, and return its new `boundary` group.

    `store` is a folder, an s3:// URL, or the dataset of a sweep into one. Cells in which the count or a verdict changes
    are halved `levels` times along the one to three parameters in `along`, by default the two with the most values.
    Each crossing is then bracketed to `tolerance`, in the parameter's own units (relative on a log scale), by default a
    millionth of its range. `client` is a Dask client; without one, this machine's cores do the work.

    A second call resumes or deepens the first.
    """
    if isinstance(store, xr.Dataset):
        if (opened := store_of(store)) is None:
            raise InputError("this dataset is held in memory; to refine it, give mmeq.sweep a store")
    elif isinstance(store, str | os.PathLike):
        opened = Store.open(store)
    else:
        raise InputError(f"store: expected the path of a store or its dataset, not {type(store).__name__}")
    source = _local_workers if client is None else own_client(client)
    run_refinement(Blueprint(stored_study(opened)), opened, source, levels, along, tolerance)
    return xr.open_zarr(opened.folder.location, group=GROUP, consolidated=True, zarr_format=3).load()


def _local_workers(tasks: int) -> AbstractContextManager[Workers | None]:
    return this_machine(0 if tasks < _TASKS_WORTH_A_CLUSTER else None)(tasks)
