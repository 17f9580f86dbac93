"""Reading and writing layers with GDAL, for the formats that need it."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.io.columns import matching
from mmeq.io.files import Features, InputFile
from mmeq.io.table import Table
from mmeq.io.typed import typed_table


@contextmanager
def reading(file: InputFile, kind: str) -> Iterator[Any]:
    """Yields pyogrio."""
    pyogrio = file.library("pyogrio", "gis")
    try:
        with warnings.catch_warnings(action="ignore"):
            yield pyogrio
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:  # pyogrio's own errors are RuntimeErrors
        raise InputError(f"{file.name}: cannot be read as {kind}: {error}") from None


def read_layer(file: InputFile, path: Path, layer: str | None = None, encoding: str | None = None) -> Table:
    pyogrio, shapely = file.library("pyogrio", "gis"), file.library("shapely", "gis")
    meta, keys, shapes, values = pyogrio.raw.read(path, layer, encoding, return_fids=True, datetime_as_string=True)
    columns = list(zip(meta["fields"].tolist(), values, strict=True))
    # GDAL sets the primary key apart, though it may be the id.
    key = pyogrio.read_info(path, layer, encoding).get("fid_column") or ""
    role = "node" if file.role == "nodes" else "id"
    if matching(role, [key]) and not matching(role, meta["fields"].tolist()):
        columns.append((key, keys))
    if shapes is not None:
        columns = [column for column in columns if column[0].lower() != "geometry"]
        columns.append(("geometry", shapely.to_wkt(shapely.from_wkb(shapes, "ignore"), rounding_precision=-1)))
    table = typed_table(file, columns, layer)
    table.crs = meta["crs"]
    return table


def write_layer(features: Features, path: Path, driver: str, **options: str) -> None:
    import pyogrio
    import shapely

    columns = [column.to_numpy() for _, column in features.table.items()]
    is_multi = (shapely.get_type_id(features.lines) == shapely.GeometryType.MULTILINESTRING).any()
    kind = ("MultiLineString" if is_multi else "LineString") + (" Z" if shapely.has_z(features.lines).any() else "")
    data = io.BytesIO()  # the name of a draft would not suit the driver
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that there is no reference system
            pyogrio.raw.write(
                data,
                shapely.to_wkb(features.lines),
                columns,
                np.array(features.table.columns, dtype=object),
                layer="links",
                driver=driver,
                geometry_type=kind,
                crs=features.crs,
                promote_to_multi=bool(is_multi),
                layer_options=options,
            )
    except pyogrio.errors.CRSError:
        raise InputError(f"the network's reference system {features.crs!r} is not known; correct network.crs") from None
    path.write_bytes(data.getvalue())
