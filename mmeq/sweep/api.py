"""The three functions that return a dataset."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from mmeq.errors import InputError
from mmeq.study import Study, load_study
from mmeq.sweep.blueprint import Blueprint
from mmeq.sweep.driver import run_in_memory, run_sweep
from mmeq.sweep.folders import Location
from mmeq.sweep.layout import estimated_seconds
from mmeq.sweep.preparation import check_memory
from mmeq.sweep.progress import say
from mmeq.sweep.store import Store
from mmeq.sweep.workers import own_client, this_machine, this_process

if TYPE_CHECKING:
    from distributed import Client
    from xarray import Dataset

_WORTH_A_CLUSTER = 3.0  # seconds of estimated work


def sweep(study: Study | Location, store: Location | None = None, client: "Client | None" = None) -> "Dataset":
    """Solve a study, or the study in a file, at all its points.

    `store` is a folder or an s3:// URL. An unfinished one is resumed, and the dataset reads from it lazily. Without a
    store the results are held in memory. `client` is a Dask client; without one, this machine's cores do the work.
    Raises a RuntimeError if some blocks fail, after the others are finished and stored.
    """
    blueprint = prepare(study)
    if client is not None:
        source = own_client(client)
    else:
        source = this_machine(0 if estimated_seconds(blueprint.plan, blueprint.survey) < _WORTH_A_CLUSTER else None)
    result = run_in_memory(blueprint, source) if store is None else run_sweep(blueprint, store, source)
    result.raise_failures()
    return _dataset(result.store, blueprint.study)


def solve(study: Study | Location, /, history: bool = False, **parameters: float) -> "Dataset":
    """Solve a study at one point, from all its starts, in this process. Each swept parameter needs a value.

    With `history`, the dataset also has `gap_history` and `flow_history`, along `iteration`.
    """
    blueprint = at_point(study, parameters)
    if history:
        _check_history_size(blueprint)
    result = run_in_memory(blueprint, this_process, quiet=True)
    result.raise_failures()
    dataset = _dataset(result.store, blueprint.study)
    dataset.coords.update({name: float(value) for name, value in parameters.items()})
    if history:
        for name, values in blueprint.survey.history(blueprint.plan.space.values(np.arange(1))).items():
            dims = ("method", "start", "iteration", "user_class", "link")[: values.ndim - 1]
            dataset[name] = (blueprint.own_dims(dims), values[0] if blueprint.plan.method_dimension else values[0, 0])
        dataset.coords["iteration"] = np.arange(dataset.sizes["iteration"])
    return dataset


def open_results(store: Location) -> "Dataset":
    """Open a store lazily, finished or not. Where nothing has run yet, codes are -1 and numbers are NaN."""
    return _dataset(Store.open(store), None)


def prepare(study: Study | Location) -> Blueprint:
    """The blueprint of a study or a study file. The study's warnings go to stderr."""
    blueprint = Blueprint(_loaded(study))
    for warning in blueprint.plan.warnings:
        say(f"Warning: {warning}")
    return blueprint


def at_point(study: Study | Location, parameters: dict[str, Any]) -> Blueprint:
    if several := [name for name, value in parameters.items() if np.ndim(value) or isinstance(value, dict)]:
        raise InputError(f"{', '.join(several)}: one point has one value of each parameter; mmeq.sweep takes several")
    study = _loaded(study)
    blueprint = prepare(study.with_parameters(**parameters) if parameters else study)
    if swept := blueprint.plan.model.definition.swept:
        raise InputError(f"{study.name}: to solve one point, give a value to each swept parameter: {', '.join(swept)}")
    return blueprint


def _loaded(study: Study | Location) -> Study:
    if isinstance(study, str | os.PathLike):
        return load_study(study)
    if not isinstance(study, Study):
        raise InputError(f"study: expected an mmeq.Study or the path of a study file, not {type(study).__name__}")
    return study


def _check_history_size(blueprint: Blueprint) -> None:
    sizes, iterations = blueprint.survey.sizes, max(method.max_iterations for method in blueprint.plan.methods)
    flows = blueprint.layout.solves * iterations * sizes["user_class"] * sizes["link"]
    check_memory(blueprint, 8 * flows, "use fewer starts or iterations for a history")


def _dataset(store: Store, study: Study | None) -> "Dataset":
    from mmeq.sweep.dataset import dataset_of

    import_module("mmeq.results.accessor")  # registers `ds.mmeq`
    return dataset_of(store, study)
