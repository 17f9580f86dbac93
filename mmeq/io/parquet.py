"""Parquet tables, and GeoParquet."""

import io
import json
from pathlib import Path
from typing import Any

from mmeq.errors import InputError
from mmeq.io.files import InputFile, Output
from mmeq.io.in_memory import square_frame
from mmeq.io.table import Table
from mmeq.io.typed import typed_table

_ROWS_AT_ONCE = 4096


def is_parquet(file: InputFile) -> bool:
    return file.data.startswith(b"PAR1\x15") or file.path.suffix.lower() == ".parquet"


def read_parquet(file: InputFile) -> Table:
    pyarrow, parquet = file.library("pyarrow", "export"), file.library("pyarrow.parquet", "export")
    try:
        stored = parquet.ParquetFile(io.BytesIO(file.data))
        frame = pyarrow.Table.from_batches(_batches(stored, file), stored.schema_arrow).to_pandas(
            integer_object_nulls=True
        )
        geo = json.loads((stored.schema_arrow.metadata or {}).get(b"geo", "null"))
        crs = _with_geometry(frame, geo, file) if geo else None
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{file.name}: cannot be read as Parquet: {error}") from None
    if file.trips and len(frame.columns):
        for each in (frame, frame.set_index(frame.columns[0])):  # the origins may be the index, or the first column
            if square := square_frame(each, file.name):
                return square
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    table = typed_table(file, ((str(name), _cells(column)) for name, column in frame.items()))
    table.crs = crs
    return table


def _batches(stored: Any, file: InputFile) -> list[Any]:
    """Repeated values take next to no room in the file, so the size is also counted as they are read."""
    file.check_size(sum(stored.metadata.row_group(i).total_byte_size for i in range(stored.num_row_groups)))
    batches, size = [], 0
    for batch in stored.iter_batches(_ROWS_AT_ONCE):
        file.check_size(size := size + max(batch.nbytes, batch.num_rows * batch.num_columns))
        batches.append(batch)
    return batches


def _cells(column: Any) -> Any:
    values = column.to_numpy()
    return values if values.dtype.kind in "iufb" else column.astype(object).where(column.notna(), None).tolist()


def _with_geometry(frame: Any, geo: dict[str, Any], file: InputFile) -> str | None:
    """Turns the frame's geometry into text, and returns its reference system."""
    shapely, name = file.library("shapely", "gis"), geo["primary_column"]
    if geo["columns"][name]["encoding"] != "WKB":
        raise InputError(f"{file.name}: only geometry in the encoding WKB is read")
    shapes = shapely.from_wkb(frame.pop(name).to_numpy(), on_invalid="ignore")
    frame["geometry"] = shapely.to_wkt(shapes, rounding_precision=-1)
    crs = geo["columns"][name].get("crs", "EPSG:4326")
    if isinstance(crs, dict):
        return "{authority}:{code}".format_map(crs["id"]) if "id" in crs else json.dumps(crs)
    return crs


def write_parquet(output: Output, path: Path) -> None:
    import pyarrow
    from pyarrow import parquet

    parts = (pyarrow.Table.from_pandas(frame, preserve_index=False) for frame in output.rows.frames())
    first = next(parts)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for part in parts:
            if part.num_rows:
                writer.write_table(part)
