"""The functions that return a dataset."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

import numpy as np

from mmeq.errors import InputError
from mmeq.execution.driver import run_in_memory, run_sweep
from mmeq.execution.local import this_machine
from mmeq.execution.workers import Workers, own_client, this_process
from mmeq.store import Location, Store
from mmeq.store.blocks import estimated_seconds
from mmeq.store.boundary import GROUP
from mmeq.store.lifecycle import check_memory
from mmeq.store.prepared import PreparedStudy, at_point, prepare
from mmeq.study import Study
from mmeq.workflows.refine.driver import run_refinement
from mmeq.workflows.refine.readings import Threshold

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster
    from xarray import Dataset

_WORTH_A_CLUSTER = 3.0  # seconds of estimated work
_TASKS_WORTH_A_CLUSTER = 25


def sweep(
    study: Study | Location, store: Location | None = None, client: "Client | Cluster | str | None" = None
) -> "Dataset":
    """Solve and analyse a study at all its parameter points.

    Parameters
    ----------
    study : Study or path
        The study, or its file.
    store : path or str, optional
        A folder or an s3:// URL. An unfinished store is resumed. Without one, the results are held in memory.
    client : distributed.Client, Dask cluster or str, optional
        The Dask cluster to use, or its scheduler's address. Without one, this machine's cores do the work.

    Returns
    -------
    xarray.Dataset
        The results, read lazily from the store. Each swept parameter is a dimension.

    Raises
    ------
    InputError
        If the study has mistakes, or the store holds another study.
    RuntimeError
        If some blocks fail. The others are finished and stored first.

    Examples
    --------
    After `mmeq examples two-arc`:

    >>> import mmeq
    >>> study = mmeq.load_study("two-arc.toml").with_parameters(a12=[1, 5], a21=1.3)
    >>> mmeq.sweep(study).n_equilibria.values.tolist()
    [1, 3]
    """
    prepared = prepare(study)
    if client is not None:
        source = own_client(client)
    else:
        source = this_machine(0 if estimated_seconds(prepared.plan, prepared.analyser) < _WORTH_A_CLUSTER else None)
    result = run_in_memory(prepared, source) if store is None else run_sweep(prepared, store, source)
    result.raise_failures()
    return _dataset(result.store, prepared.study)


def solve(study: Study | Location, /, history: bool = False, **parameters: float) -> "Dataset":
    """Solve and analyse a study at one point, from all its starts, in this process.

    Parameters
    ----------
    study : Study or path
        The study, or its file.
    history : bool, default False
        Also give `gap_history` and `flow_history`, along `iteration`.
    **parameters : float
        A value for each swept parameter, and for any fixed one that is to change.

    Returns
    -------
    xarray.Dataset
        The variables of a sweep, without the dimensions of the parameters.

    Examples
    --------
    After `mmeq examples two-arc`:

    >>> import mmeq
    >>> ds = mmeq.solve("two-arc.toml", a12=5, a21=1.3)
    >>> ds.flow.sel(user_class="car", link="1").values[:3].round(2).tolist()
    [1.33, 14.67, 8.0]
    """
    prepared = at_point(study, parameters)
    if history:
        _check_history_size(prepared)
    result = run_in_memory(prepared, this_process, quiet=True)
    result.raise_failures()
    dataset = _dataset(result.store, prepared.study)
    dataset.coords.update({name: float(value) for name, value in parameters.items()})
    if history:
        for name, values in prepared.analyser.history(prepared.plan.space.values(np.arange(1))).items():
            dims = ("method", "start", "iteration", "user_class", "link")[: values.ndim - 1]
            dataset[name] = (prepared.own_dims(dims), values[0] if prepared.plan.method_dimension else values[0, 0])
        dataset.coords["iteration"] = np.arange(dataset.sizes["iteration"])
    return dataset


def open_results(store: Location) -> "Dataset":
    """Open a store lazily, finished or not.

    Parameters
    ----------
    store : path or str
        A folder or an s3:// URL.

    Returns
    -------
    xarray.Dataset
        The results. Where nothing has run yet, codes are -1 and numbers are NaN.

    Raises
    ------
    RuntimeError
        If files of the store are missing or cut short. Sweeping into it again repairs that.

    Examples
    --------
    After `mmeq examples two-arc` and `mmeq run two-arc.toml`:

    >>> import mmeq
    >>> int(mmeq.open_results("two-arc.zarr").n_equilibria.max())
    3
    """
    return _dataset(Store.open(store, any_kind=True))


def optimise(
    study: Study | Location, store: Location | None = None, client: "Client | Cluster | str | None" = None
) -> "Dataset":
    """Choose the parameters under a study's `[optimise]` table, judging each choice by its worst equilibrium.

    Parameters
    ----------
    study : Study or path
        The study, or its file. Its swept parameters are scenarios, and the worst case is taken over those too.
    store : path or str, optional
        A folder or an s3:// URL. An unfinished store is resumed. Without one, the results are held in memory.
    client : distributed.Client, Dask cluster or str, optional
        The Dask cluster to use, or its scheduler's address. Without one, this machine's cores do the work.

    Returns
    -------
    xarray.Dataset
        Along `trial`: the chosen parameters, `objective`, `feasible` and the ranges of the measures. `best_trial` is
        the number of the best one found, or -1 if none is feasible.

    Examples
    --------
    After `mmeq examples worst-case-toll`:

    >>> import mmeq
    >>> ds = mmeq.optimise("worst-case-toll.toml")
    >>> best = ds.sel(trial=ds.best_trial)
    >>> round(float(best.toll), 3), round(float(best.objective), 1)
    (0.887, 916.7)
    """
    from mmeq.workflows.optimise.driver import run_optimisation  # imports scipy's optimisers

    prepared = prepare(study, optimising=True)
    source = None if client is None else own_client(client)
    return _dataset(run_optimisation(prepared, store, source), prepared.study)


optimize = optimise


def refine(
    store: "Location | Dataset",
    levels: int = 4,
    client: "Client | Cluster | str | None" = None,
    *,
    along: str | Sequence[str] | None = None,
    tolerance: float | None = None,
    measure: str | None = None,
    threshold: float | str | None = None,
) -> "Dataset":
    """Sharpen the boundaries of a finished sweep. A second call resumes or deepens the first.

    Parameters
    ----------
    store : path, str or xarray.Dataset
        A folder, an s3:// URL, or the dataset of a sweep into one.
    levels : int, default 4
        How often to halve the cells in which the count or a verdict changes.
    client : distributed.Client, Dask cluster or str, optional
        The Dask cluster to use, or its scheduler's address. Without one, this machine's cores do the work.
    along : str or sequence of str, optional
        One to three parameters to refine; by default the two with the most values.
    tolerance : float, optional
        How closely to bracket each crossing, in the parameter's own units (relative on a log scale). The default is a
        millionth of its range.
    measure : str, optional
        The measure for `threshold`; by default `travel_cost` or, in a study without measures, "total_cost".
    threshold : float or str, optional
        Also follow the boundary at which the measure's range passes this width: in its own units, or as in "2%".

    Returns
    -------
    xarray.Dataset
        The store's new `boundary` group, with an entry along `crossing` for each place at which something changes.

    Examples
    --------
    After `mmeq examples two-arc`. The count changes where a12 a21 = 3.9:

    >>> import mmeq
    >>> study = mmeq.load_study("two-arc.toml").with_parameters(a12=[1, 5], a21=2)
    >>> boundary = mmeq.refine(mmeq.sweep(study, "line.zarr"), levels=1)
    >>> boundary.position.values[boundary.quantity == "count"].round(3).tolist()
    [[1.95]]
    """
    import xarray as xr

    from mmeq.store.dataset import open_group, store_of, stored_study

    if isinstance(store, xr.Dataset):
        if (opened := store_of(store)) is None:
            raise InputError("this dataset is held in memory; to refine it, give mmeq.sweep a store")
    elif isinstance(store, str | os.PathLike):
        opened = Store.open(store)
    else:
        raise InputError(f"store: expected the path of a store or its dataset, not {type(store).__name__}")
    source = _workers_for_refinement if client is None else own_client(client)
    prepared = PreparedStudy(stored_study(opened))
    wide = Threshold.of(prepared.plan.model, measure, threshold)
    run_refinement(prepared, opened, source, levels, along, tolerance, wide)
    return open_group(Store.open(opened.folder), GROUP).load()


def _workers_for_refinement(tasks: int) -> AbstractContextManager[Workers | None]:
    return this_machine(0 if tasks < _TASKS_WORTH_A_CLUSTER else None)(tasks)


def _check_history_size(prepared: PreparedStudy) -> None:
    sizes, iterations = prepared.analyser.sizes, max(method.max_iterations for method in prepared.plan.methods)
    flows = prepared.layout.solves * iterations * sizes["user_class"] * sizes["link"]
    check_memory(prepared, 8 * flows, "use fewer starts or iterations for a history")


def _dataset(store: Store, study: Study | None = None) -> "Dataset":
    from mmeq.store.dataset import dataset_of  # imports xarray, which the sweep itself does without

    return dataset_of(store, study)
