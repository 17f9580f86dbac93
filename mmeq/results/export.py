"""Writes a store as CSV, Parquet or NetCDF, a chunk at a time."""

import csv
import re
from importlib.util import find_spec
from pathlib import Path

from mmeq.errors import InputError
from mmeq.results.output import checked_output, replacing
from mmeq.results.tidy import Table
from mmeq.sweep.store import Store

_NEEDS = {".csv": (), ".parquet": ("pyarrow",), ".nc": ("h5netcdf", "h5py")}
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?\Z)(\s*[-=+@＝＋－＠]|[\t\r\n])")  # to a spreadsheet; a plain number is none


def export(store: Store, path: Path, table: str | None) -> Path:
    """The suffix chooses the format. Without a table, NetCDF gets the whole dataset, and the others `points`."""
    path = checked_output(path, _NEEDS)
    suffix = path.suffix.lower()
    if missing := [name for name in _NEEDS[suffix] if not find_spec(name)]:
        raise InputError(f"{path}: this format needs {' and '.join(missing)}; install mmeq[export]")
    store.require_set_up()
    rows = Table(store, table or "points")
    with replacing(path) as draft:
        if suffix == ".nc":
            _write_netcdf(store, draft, rows.variables if table else store.variables)
        else:
            (_write_csv if suffix == ".csv" else _write_parquet)(rows, draft)
    return path


def _write_csv(table: Table, path: Path) -> None:
    # Excel reads UTF-8 only after a byte-order mark, which some other programs trip over.
    encoding = "utf-8" if all(text.isascii() for text in table.texts) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        for i, frame in enumerate(table.frames()):
            for name in frame.select_dtypes("category"):
                labels = frame[name].cat.categories
                frame[name] = frame[name].map({text: "'" * bool(_FORMULA.match(text)) + text for text in labels})
            # All text is quoted, so that a spreadsheet that splits at semicolons finds no formula inside a name.
            frame.to_csv(file, index=False, header=not i, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def _write_parquet(table: Table, path: Path) -> None:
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
    import h5py
    import numpy as np

    dims = {
        dim: size
        for name in variables
        for dim, size in zip(store.arrays[name].dims, store.arrays[name].shape, strict=True)
    }
    coords = [
        name
        for name, spec in store.arrays.items()
        if "/" not in name and name not in store.variables and spec.dims[0] in dims
    ]
    with h5netcdf.File(path, "w") as file:
        file.dimensions = dims
        file.attrs.update(
            {key: value for key, value in store.attrs.items() if key not in ("coordinates", "mmeq_format")}
        )
        if beside := [name for name in coords if name not in dims and " " not in name]:
            file.attrs["coordinates"] = " ".join(beside)
        for name in (*coords, *variables):
            spec = store.arrays[name]
            is_text = spec.dtype == "string"
            packing = (
                {}
                if is_text or not spec.dims
                else {"chunks": spec.chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}
            )
            variable = file.create_variable(name, spec.dims, h5py.string_dtype() if is_text else spec.dtype, **packing)
            variable.attrs.update(
                {k: np.array(v, spec.dtype) if k == "flag_values" else v for k, v in spec.attrs.items()}
            )
            for index in spec.indices():
                region = spec.region(index)
                variable[region] = store.read(name, dict(zip(spec.dims, region, strict=True)))
