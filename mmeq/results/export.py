"""Writes a store as CSV, Parquet or NetCDF, a chunk at a time; or one of its equilibria as skims, paths or a map."""

import json
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.io.files import Output, Rows
from mmeq.io.formats import WRITERS
from mmeq.io.output import checked_output, replacing
from mmeq.results.decisions.export import TrialRows
from mmeq.results.point_export import Point, point_output
from mmeq.results.source import store_source
from mmeq.results.tidy import OF_ONE_POINT, table_of
from mmeq.store import Region, Store


def export(store: Store, path: Path, table: str | None, point: Point | None = None) -> tuple[Path, list[str]]:
    """The suffix chooses the format. Without a table, NetCDF gets the whole dataset, and CSV and Parquet `points`.

    Returns the file, and what its reader should know.
    """
    path = checked_output(path, WRITERS)
    writer = WRITERS[path.suffix.lower()]
    if missing := [name for name in writer.needs if not find_spec(name)]:
        raise InputError(
            f"{path}: this format needs {' and '.join(missing)}; install mmeq with its extra [{writer.extra}]"
        )
    store.require_set_up()
    inputs = {PureWindowsPath(name).name.casefold() for name in json.loads(store.attrs["inputs"])}  # either slash
    if path.exists() and path.name.casefold() in inputs:
        raise InputError(f"{path}: the study reads a file of this name, so it is not overwritten; choose another name")
    if store.is_optimisation:
        output, notes = _of_optimisation(store, writer.takes, table, point)
    elif writer.takes != "output" or table in OF_ONE_POINT:
        output, notes = point_output(store, path, writer, table, point or Point())
    elif point not in (None, Point()):
        raise InputError("--set, --equilibrium and --skim apply to skims, paths and maps; a table has all points")
    else:
        rows = table_of(store, table or "points")
        output, notes = _output(store, rows, rows.variables if table else store.variables), caveats(store)
    with replacing(path) as draft:
        writer.write(output, draft)
    return path, notes


def _of_optimisation(store: Store, takes: str, table: str | None, point: Point | None) -> tuple[Any, list[str]]:
    if takes != "output" or table in OF_ONE_POINT or point not in (None, Point()):
        raise InputError(
            "an optimisation holds no flows; for skims, paths or a map, run the study with the values chosen"
        )
    attrs = {key: value for key, value in store.attrs.items() if key != "mmeq_format"}
    arrays = ((name, spec, _pieces(store, name)) for name, spec in store.arrays.items() if "/" not in name)
    return Output(TrialRows(store, table), attrs, arrays), [] if attrs["finished"] else ["It is not finished."]


def caveats(store: Store) -> list[str]:
    """What an export lacks, though its reader may take it to be complete."""
    source, slots = store_source(store), store.arrays["isolated"].shape[-1]
    missing = crowded = 0
    for spans in source.pieces(store.layout.dims):
        count = source.read("n_equilibria", spans)
        missing += int(np.count_nonzero(count < 0))
        crowded += int(np.count_nonzero(count > slots))
    notes = {
        "Points that are not computed yet": missing,
        f"Points with more equilibria than the {slots:,} that are stored": crowded,
    }
    return [f"{words}: {points:,}." for words, points in notes.items() if points]


def _output(store: Store, rows: Rows, variables: list[str]) -> Output:
    group, specs = variables[0].rpartition("/")[0], [store.arrays[name] for name in variables]
    sizes = {dim: size for spec in specs for dim, size in zip(spec.dims, spec.shape, strict=True)}
    coords = [
        name
        for name, spec in store.arrays.items()
        if name.rpartition("/")[0] == group and name not in (*store.variables, *variables) and spec.dims[0] in sizes
    ]
    attrs = {key: value for key, value in store.attrs.items() if key not in ("coordinates", "mmeq_format")}
    if beside_an_index := [name for name in store.attrs.get("coordinates", "").split() if name in coords]:
        attrs["coordinates"] = " ".join(beside_an_index)
    arrays = ((name.rpartition("/")[2], store.arrays[name], _pieces(store, name)) for name in (*coords, *variables))
    return Output(rows, attrs, arrays)


def _pieces(store: Store, name: str) -> Iterator[tuple[Region, np.ndarray]]:
    spec = store.arrays[name]
    for region in map(spec.region, spec.indices()):
        yield region, store.read(name, dict(zip(spec.dims, region, strict=True)))
