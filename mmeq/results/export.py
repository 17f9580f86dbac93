"""Writes a store as CSV, Parquet or NetCDF, a chunk at a time."""

import csv
import json
import re
from importlib.util import find_spec
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING

import numpy as np

from mmeq.errors import InputError
from mmeq.results.output import checked_output, replacing
from mmeq.results.tally import store_source
from mmeq.results.tidy import Crossings, Table, table_of
from mmeq.sweep.arrays import TEXT
from mmeq.sweep.store import Store

if TYPE_CHECKING:
    import h5netcdf

_NEEDS = {".csv": (), ".parquet": ("pyarrow",), ".nc": ("h5netcdf", "h5py")}
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?\Z)(\s*[-=+@＝＋－＠]|[\t\r\n])")  # to a spreadsheet; a plain number is none


def export(store: Store, path: Path, table: str | None) -> Path:
    """The suffix chooses the format. Without a table, NetCDF gets the whole dataset, and the others `points`."""
    path = checked_output(path, _NEEDS)
    suffix = path.suffix.lower()
    if missing := [name for name in _NEEDS[suffix] if not find_spec(name)]:
        raise InputError(f"{path}: this format needs {' and '.join(missing)}; install mmeq with its extra [export]")
    store.require_set_up()
    inputs = {PureWindowsPath(name).name.casefold() for name in json.loads(store.attrs["inputs"])}  # either slash
    if path.exists() and path.name.casefold() in inputs:
        raise InputError(f"{path}: the study reads a file of this name, so it is not overwritten; choose another name")
    rows = table_of(store, table or "points")
    with replacing(path) as draft:
        if suffix == ".nc":
            _write_netcdf(store, draft, rows.variables if table else store.variables)
        else:
            (_write_csv if suffix == ".csv" else _write_parquet)(rows, draft)
    return path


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


def _write_csv(table: Table | Crossings, path: Path) -> None:
    # Excel reads UTF-8 only after a byte-order mark, which some other programs trip over.
    encoding = "utf-8" if all(text.isascii() for text in table.texts) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        for i, frame in enumerate(table.frames()):
            for name in frame.select_dtypes("category"):
                labels = frame[name].cat.categories
                frame[name] = frame[name].map({text: "'" * bool(_FORMULA.match(text)) + text for text in labels})
            # All text is quoted, so that a spreadsheet that splits at semicolons finds no formula inside a name.
            frame.to_csv(file, index=False, header=not i, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def _write_parquet(table: Table | Crossings, path: Path) -> None:
    import pyarrow
    from pyarrow import parquet

    parts = (pyarrow.Table.from_pandas(frame, preserve_index=False) for frame in table.frames())
    first = next(parts)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for part in parts:
            if part.num_rows:
                writer.write_table(part)


def _write_netcdf(store: Store, path: Path, variables: list[str]) -> None:
    import h5netcdf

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
    with h5netcdf.File(path, "w") as file:
        file.dimensions = sizes
        file.attrs.update(attrs)
        for name in (*coords, *variables):
            _copy_array(store, name, file)


def _copy_array(store: Store, name: str, file: "h5netcdf.File") -> None:
    import h5py

    spec = store.arrays[name]
    dtype = {TEXT: h5py.string_dtype(), "bool": "int8"}.get(spec.dtype, spec.dtype)
    packing = {"chunks": spec.chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}
    variable = file.create_variable(
        name.rpartition("/")[2], spec.dims, dtype, **packing if spec.dims and spec.dtype != TEXT else {}
    )
    for key, value in spec.attrs.items():
        variable.attrs[key] = np.array(value, dtype) if key == "flag_values" else value
    for index in spec.indices():
        region = spec.region(index)
        variable[region] = store.read(name, dict(zip(spec.dims, region, strict=True)))
