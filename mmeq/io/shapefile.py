"""ESRI shapefiles, each with the files of the same name that belong to it."""

import struct
from pathlib import Path
from tempfile import TemporaryDirectory

from mmeq.errors import InputError
from mmeq.io.files import InputFile
from mmeq.io.ogr import read_layer, reading
from mmeq.io.table import Table


def is_shapefile(file: InputFile) -> bool:
    return file.data.startswith(b"\0\0\x27\x0a")


def read_shapefile(file: InputFile) -> Table:
    parts = {suffix: file.beside(file.path.stem + suffix) for suffix in (".dbf", ".shx", ".prj", ".cpg")}
    if missing := [file.path.stem + suffix for suffix in (".dbf", ".shx") if parts[suffix] is None]:
        raise InputError(f"{file.name}: a shapefile needs {' and '.join(missing)} beside it")
    _check_sizes(file, parts[".dbf"] or b"", parts[".shx"] or b"")
    encoding = file.options.get("encoding") or (None if parts[".cpg"] else _encoding(parts[".dbf"] or b"", file))
    with reading(file, "a shapefile"), TemporaryDirectory() as folder:
        for suffix, data in (parts | {".shp": file.data}).items():
            if data is not None:
                Path(folder, f"layer{suffix}").write_bytes(data)
        return read_layer(file, Path(folder, "layer.shp"), encoding=encoding)


def _check_sizes(file: InputFile, table: bytes, index: bytes) -> None:
    """GDAL reads what there is of a part that is cut short, without a word."""
    records, header, record = struct.unpack_from("<IHH", table.ljust(12, b"\xff"), 4)
    is_short = {".dbf": len(table) < header + records * record}
    for suffix, data in {".shp": file.data, ".shx": index}.items():
        is_short[suffix] = len(data) < max(100, 2 * int.from_bytes(data[24:28], "big"))
    if short := [file.path.stem + suffix for suffix in is_short if is_short[suffix]]:
        raise InputError(f"{file.name}: {' and '.join(short)} is shorter than its header says; copy it again")


def _encoding(table: bytes, file: InputFile) -> str:
    try:
        table[int.from_bytes(table[8:10], "little") :].decode()  # the records, which follow the header
    except UnicodeDecodeError:
        file.diagnostics.guess(
            f"{file.name}: has no .cpg file and is not UTF-8, so it was read as Windows-1252; if names come out "
            'wrong, give { file = "...", encoding = "..." }'
        )
        return "cp1252"
    return "utf-8"
