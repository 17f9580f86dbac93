"""Open Matrix (OMX) files: trips to read, and skims to write."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from mmeq.errors import InputError, suggestion
from mmeq.io.files import InputFile, Matrices
from mmeq.io.matrix import check_shape, matrix_table
from mmeq.io.table import Table
from mmeq.wording import listing, quoted


def is_omx(file: InputFile) -> bool:
    return file.path.suffix.lower() == ".omx"


def read_omx(given: InputFile) -> Table:
    source, matrix, lookup = given.name, given.options.get("matrix"), given.options.get("lookup")
    if not given.trips:
        raise InputError(f"{source}: this is an OMX matrix, which can only be a demand")
    h5py = given.library("h5py", "omx")

    def choose(file: Any, group: str, key: str, name: str | None) -> Any:
        names = list(file.get(group, ()))
        if name is None and len(names) > 1:
            raise InputError(f'{source}: choose among {listing(names)} with {{ file = "...", {key} = "..." }}')
        if name is not None and name not in names:
            raise InputError(f"{source}: no {key} {quoted(name)} among {listing(names)}{suggestion(name, names)}")
        return file[group][name or names[0]] if names else None

    try:
        with h5py.File(io.BytesIO(given.data)) as file:
            trips, zones = choose(file, "data", "matrix", matrix), choose(file, "lookup", "lookup", lookup)
            if not isinstance(trips, h5py.Dataset):
                raise InputError(f"{source}: holds no matrix")
            check_shape(source, trips)
            if zones is not None and getattr(zones, "shape", None) != trips.shape[:1]:
                raise InputError(f"{source}: the lookup does not have one entry for each zone")
            labels = None if zones is None else (zones if zones.dtype.kind in "iuf" else zones.asstr())[:].tolist()
            return matrix_table(source, trips[:], labels, labels)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{source}: cannot be read as OMX: {error}") from None


def matrix_names(given: InputFile) -> list[str]:
    try:
        with given.library("h5py", "omx").File(io.BytesIO(given.data)) as file:
            return list(file.get("data", ()))
    except OSError as error:
        raise InputError(f"{given.name}: cannot be read as OMX: {error}") from None


def write_omx(output: Matrices, path: Path) -> None:
    import h5py

    are_numbers = all(zone.isascii() and zone.isdigit() and len(zone) < 19 for zone in output.zones)
    zones = np.array([int(zone) if are_numbers else zone.encode() for zone in output.zones])
    with h5py.File(path, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([zones.size] * 2, dtype=np.int32)
        file.create_group("lookup")["zone"] = zones
        data = file.create_group("data")
        for name, matrix in output.matrices:
            # Readers that are built on PyTables list only the matrices that are stored in chunks.
            data.create_dataset(
                name.replace("/", "_"), data=matrix, chunks=True, compression="gzip", compression_opts=1
            )
