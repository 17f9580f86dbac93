"""Square matrices of trips, from arrays and OMX files, as tables of from, to and flow."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmeq.errors import InputError, suggestion
from mmeq.study.files.table import Table
from mmeq.study.findings import listing, quoted

MAX_ZONES = 5000


class _MatrixTable(Table):
    def place(self, row: int) -> str:
        return f"{self.source}, from {self.columns['from'][row]} to {self.columns['to'][row]}"


def matrix_table(
    source: str, matrix: Any, origins: Sequence[Any] | None = None, destinations: Sequence[Any] | None = None
) -> Table:
    """Rows are origins. Zones without labels are numbered from 1."""
    _check_shape(source, matrix)
    numbers = range(1, len(matrix) + 1)
    labels = [np.array(numbers if given is None else given, dtype=object) for given in (origins, destinations)]
    ids = [set(Table(source, {"zone": zones.tolist()}).ids("zone")) for zones in labels]
    if ids[0] != ids[1] or len(ids[0]) < len(matrix):
        raise InputError(
            f"{source}: expected the columns from, to and flow, or a square table whose rows and columns name "
            "the same zones once each"
        )
    matrix = np.asarray(matrix)
    if matrix.dtype.kind not in "iuf":
        raise InputError(f"{source}: a matrix of trips must hold numbers")
    rows, columns = np.nonzero(matrix if matrix.any() else np.ones_like(matrix))
    ends = {"from": labels[0][rows].tolist(), "to": labels[1][columns].tolist()}
    return _MatrixTable(source, ends | {"flow": matrix[rows, columns]})


def _check_shape(source: str, matrix: Any) -> None:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{source}: a matrix of trips must be square, and this has the shape {matrix.shape}")
    if len(matrix) > MAX_ZONES:
        raise InputError(f"{source}: {len(matrix):,} zones are beyond the limit of {MAX_ZONES:,}")


def read_omx(data: bytes, source: str, matrix: str | None, lookup: str | None) -> Table:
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
        with h5py.File(io.BytesIO(data)) as file:
            trips, zones = choose(file, "data", "matrix", matrix), choose(file, "lookup", "lookup", lookup)
            if not isinstance(trips, h5py.Dataset):
                raise InputError(f"{source}: holds no matrix")
            _check_shape(source, trips)
            if zones is not None and getattr(zones, "shape", None) != trips.shape[:1]:
                raise InputError(f"{source}: the lookup does not have one entry for each zone")
            labels = None if zones is None else (zones if zones.dtype.kind in "iuf" else zones.asstr())[:].tolist()
            return matrix_table(source, trips[:], labels, labels)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{source}: cannot be read as OMX: {error}") from None
