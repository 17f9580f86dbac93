"""GeoPackage files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from mmeq.io.files import Features, InputFile, role_by_name
from mmeq.io.ogr import read_layer, reading, write_layer
from mmeq.io.sqlite import is_sqlite, whole_database
from mmeq.io.table import Table


def is_geopackage(file: InputFile) -> bool:
    return is_sqlite(file) and file.data[68:70] == b"GP"  # the application id


def layers(file: InputFile) -> list[str]:
    with _copy(file) as (_, names):
        return names


def read_geopackage(file: InputFile) -> Table:
    with _copy(file) as (path, names):
        table = read_layer(file, path, file.choose("layer", names))
        if file.role == "links" and len(nodes := [name for name in names if role_by_name(name) == "nodes"]) == 1:
            table.nodes = read_layer(replace(file, role="nodes"), path, nodes[0])
        return table


@contextmanager
def _copy(file: InputFile) -> Iterator[tuple[Path, list[str]]]:
    with reading(file, "a GeoPackage") as pyogrio, TemporaryDirectory() as folder:
        path = Path(folder, "layers.gpkg")
        path.write_bytes(whole_database(file))
        yield path, [name for name, _ in pyogrio.list_layers(path) if name != "layer_styles"]  # which QGIS adds


def write_geopackage(features: Features, path: Path) -> None:
    write_layer(features, path, "GPKG")
