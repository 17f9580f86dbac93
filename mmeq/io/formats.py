"""The table of file formats. A format is a module of this package, and an entry here."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mmeq.errors import InputError
from mmeq.io.delimited import read_delimited, write_csv
from mmeq.io.emme import emme_matrices, is_emme, read_emme
from mmeq.io.files import InputFile
from mmeq.io.geojson import is_geojson, read_geojson, write_geojson
from mmeq.io.geopackage import is_geopackage, layers, read_geopackage, write_geopackage
from mmeq.io.gmns import with_companions
from mmeq.io.gzip_file import is_gzip, unpack_gzip
from mmeq.io.netcdf import write_netcdf
from mmeq.io.omx import is_omx, matrix_names, read_omx, write_omx
from mmeq.io.parquet import is_parquet, read_parquet, write_parquet
from mmeq.io.shapefile import is_shapefile, read_shapefile
from mmeq.io.sqlite import is_sqlite, read_sqlite, tables
from mmeq.io.table import Table
from mmeq.io.tntp import is_tntp, read_tntp
from mmeq.io.visum import is_visum, read_visum
from mmeq.io.xlsx import is_xlsx, read_xlsx, sheets
from mmeq.io.xml_file import is_xml, refuse_xml
from mmeq.io.zip_file import is_zip, members, unpack_zip


class Reader(NamedTuple):
    recognises: Callable[[InputFile], bool]
    read: Callable[[InputFile], Table]
    options: tuple[str, ...] = ("encoding", "decimal", "column")
    parts: Callable[[InputFile], list[str]] | None = None  # the tables among which the first option chooses


class Writer(NamedTuple):
    write: Callable[[Any, Path], None]
    needs: tuple[str, ...] = ()  # packages of the extra
    extra: str = "export"
    takes: Literal["output", "matrices", "features"] = "output"


READERS = {  # the first that recognises a file reads it; those that look at text come last
    "omx": Reader(is_omx, read_omx, ("matrix", "lookup"), matrix_names),
    "xlsx": Reader(is_xlsx, read_xlsx, ("sheet", "decimal", "column"), sheets),
    "parquet": Reader(is_parquet, read_parquet, ("decimal", "column")),
    "geopackage": Reader(is_geopackage, read_geopackage, ("layer", "decimal", "column"), layers),
    "sqlite": Reader(is_sqlite, read_sqlite, ("layer", "decimal", "column"), tables),
    "shapefile": Reader(is_shapefile, read_shapefile),
    "geojson": Reader(is_geojson, read_geojson),
    "tntp": Reader(is_tntp, read_tntp),
    "xml": Reader(is_xml, refuse_xml),
    "visum": Reader(is_visum, read_visum, ("encoding", "decimal")),
    "emme": Reader(is_emme, read_emme, ("matrix", "encoding", "decimal"), emme_matrices),
    "csv": Reader(lambda file: True, read_delimited),
}
WRITERS = {
    ".csv": Writer(write_csv),
    ".parquet": Writer(write_parquet, ("pyarrow",)),
    ".nc": Writer(write_netcdf, ("h5netcdf", "h5py")),
    ".omx": Writer(write_omx, ("h5py",), "omx", "matrices"),
    ".geojson": Writer(write_geojson, ("pyogrio", "shapely"), "gis", "features"),
    ".gpkg": Writer(write_geopackage, ("pyogrio", "shapely"), "gis", "features"),
}


def read_table(file: InputFile, place: str) -> Table:
    options = {"labels"} if file.trips else set()
    if is_zip(file) and not is_xlsx(file):
        file = unpack_zip(file)
        options.add("member")
    if is_gzip(file):
        file = unpack_gzip(file)
    reader = next(reader for reader in READERS.values() if reader.recognises(file))
    options.update(key for key in reader.options if key != "column" or file.trips)
    for key in sorted(file.options.keys() - options):
        file.diagnostics.refuse(f"{place}.{key}: does not apply to {file.name}")
    with _without_collections():
        table = with_companions(reader.read(file), file)
    table.is_file, table.labels = True, file.options.get("labels")
    return table.with_flow_from(column) if (column := file.options.get("column")) else table


def parts_of(file: InputFile) -> list[dict[str, str]]:
    """For each table in a file, the options that choose it."""
    if is_zip(file) and not is_xlsx(file):
        chosen = [{"member": name} for name in members(file)]
        return [own | part for own in chosen for part in _parts(unpack_zip(replace(file, options=own)))]
    return _parts(file)


def _parts(file: InputFile) -> list[dict[str, str]]:
    with suppress(InputError):  # reading it tells what is wrong
        file = unpack_gzip(file) if is_gzip(file) else file
        reader = next(reader for reader in READERS.values() if reader.recognises(file))
        if reader.parts and len(names := reader.parts(file)) > int(reader.options[0] != "layer"):
            return [{reader.options[0]: name} for name in names]
    return [{}]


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
