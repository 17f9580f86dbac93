"""Open Matrix (OMX) files of trips."""

import io
from typing import Any

from mmeq.errors import InputError, suggestion
from mmeq.io.files import InputFile
from mmeq.io.matrix import check_shape, matrix_table
from mmeq.io.table import Table
from mmeq.wording import listing, quoted


def is_omx(file: InputFile) -> bool:
    return file.trips and file.name.lower().endswith(".omx")


def read_omx(given: InputFile) -> Table:
    source, matrix, lookup = given.name, given.options.get("matrix"), given.options.get("lookup")
    try:
        import h5py
    except ImportError:
        raise InputError(f"{source}: reading OMX needs h5py; install mmeq with its extra [omx]") from None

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
