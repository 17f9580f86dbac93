"""The table of file formats. A format is a module of this package, and an entry here."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from mmeq.io.delimited import read_delimited, write_csv
from mmeq.io.files import InputFile, Output
from mmeq.io.netcdf import write_netcdf
from mmeq.io.omx import is_omx, read_omx
from mmeq.io.parquet import write_parquet
from mmeq.io.table import Table
from mmeq.io.tntp import is_tntp, read_tntp


class Reader(NamedTuple):
    recognises: Callable[[InputFile], bool]
    read: Callable[[InputFile], Table]
    options: tuple[str, ...] = ("encoding", "decimal", "column")


class Writer(NamedTuple):
    write: Callable[[Output, Path], None]
    needs: tuple[str, ...] = ()  # packages of the extra [export]


READERS = {  # the first that recognises a file reads it
    "omx": Reader(is_omx, read_omx, ("matrix", "lookup")),
    "tntp": Reader(is_tntp, read_tntp),
    "csv": Reader(lambda file: True, read_delimited),
}
WRITERS = {
    ".csv": Writer(write_csv),
    ".parquet": Writer(write_parquet, ("pyarrow",)),
    ".nc": Writer(write_netcdf, ("h5netcdf", "h5py")),
}


def read_table(file: InputFile, place: str) -> Table:
    reader = next(reader for reader in READERS.values() if reader.recognises(file))
    for key in sorted(file.options):
        if key not in reader.options or (key == "column" and not file.trips):
            file.diagnostics.refuse(f"{place}.{key}: does not apply to {file.name}")
    with _without_collections():
        table = reader.read(file)
    return table.with_flow_from(column) if (column := file.options.get("column")) else table


@contextmanager
def _without_collections() -> Iterator[None]:
    """Rows are no garbage, and passing over them again and again would make reading slower than linear."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
