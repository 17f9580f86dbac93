"""Square matrices of trips as tables of from, to and flow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.io.table import Table

MAX_ZONES = 5000


class _MatrixTable(Table):
    def place(self, row: int) -> str:
        return f"{self.source}, from {self.columns['from'][row]} to {self.columns['to'][row]}"


def matrix_table(
    source: str, matrix: Any, origins: Sequence[Any] | None = None, destinations: Sequence[Any] | None = None
) -> Table:
    """Rows are origins. Zones without labels are numbered from 1."""
    check_shape(source, matrix)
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
    # With the diagonal, a zone without trips is still named.
    rows, columns = np.nonzero((matrix != 0) | np.eye(len(matrix), dtype=bool) | ~matrix.any())
    ends = {"from": labels[0][rows].tolist(), "to": labels[1][columns].tolist()}
    return _MatrixTable(source, ends | {"flow": matrix[rows, columns]})


def check_shape(source: str, matrix: Any) -> None:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{source}: a matrix of trips must be square, and this has the shape {matrix.shape}")
    if len(matrix) > MAX_ZONES:
        raise InputError(f"{source}: {len(matrix):,} zones are beyond the limit of {MAX_ZONES:,}")
