"""Lists the public surface of the mmeq that is imported. `python surface.py` prints it as JSON."""

import inspect
import json
import tempfile
from importlib import import_module
from pathlib import Path

import typer
import xarray as xr

import mmeq
from mmeq.cli import COMMANDS, _program


def arguments(function):
    """In order, each with how it may be passed and its default."""
    found = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, "required" if each.default is each.empty else repr(each.default)] for each in found
    ]


def methods(owner):
    return {name: arguments(each) if callable(each) else [] for name, each in vars(owner).items() if name[0] != "_"}


def keys(*modules):
    tables = {name: each for module in modules for name, each in vars(import_module(module)).items()}
    return {
        name: list(each.model_fields)
        for name, each in tables.items()
        if hasattr(each, "model_fields") and name not in ("Keys", "BaseModel")
    }


def variables(dataset):
    return {
        name: [
            list(each.dims),
            each.dtype.str if name in dataset.data_vars else "",
            each.attrs.get("flag_meanings", ""),
        ]
        for name, each in dataset.variables.items()
    }


def surface(cluster_keys="mmeq.execution.clusters.settings"):
    study = mmeq.load_study(Path(__file__).parents[1] / "format" / "format-1.toml")
    with tempfile.TemporaryDirectory() as folder:
        ds = mmeq.sweep(study, f"{folder}/s.zarr")
        datasets = {"sweep": ds, "history": mmeq.solve(study, history=True, a12=5, a21=1.3)}
        datasets |= {"branches": ds.mmeq.branches(a21=1.3), "hysteresis": ds.mmeq.hysteresis(a21=1.3, method="jacobi")}
        datasets["boundary"] = mmeq.refine(ds, levels=0, tolerance=0.5)
    commands = typer.main.get_command(_program(COMMANDS)).commands
    functions = [name for name in mmeq.__all__ if name.islower() and name[0] != "_"]
    return {
        "names": {"mmeq": list(mmeq.__all__)},
        "calls": {name: arguments(getattr(mmeq, name)) for name in functions}
        | {f"Study.{name}": each for name, each in methods(mmeq.Study).items()}
        | {f"ds.mmeq.{name}": each for name, each in methods(xr.Dataset.mmeq).items()},
        "commands": {name: [word for each in own.params for word in each.opts] for name, own in commands.items()},
        "keys": keys("mmeq.study.schema") | {f"cluster {name}": each for name, each in keys(cluster_keys).items()},
        "attributes": {name: list(each.attrs) for name, each in datasets.items()},
        "variables": {f"{kind}: {name}": each for kind in datasets for name, each in variables(datasets[kind]).items()},
    }


if __name__ == "__main__":
    print(json.dumps(surface()))
