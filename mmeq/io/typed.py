"""Tables from files whose cells have types. Numbers stay numbers, and all else is read like the text of a CSV file."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mmeq.io.files import InputFile
from mmeq.io.table import Table, named_columns


def typed_table(file: InputFile, columns: Iterable[tuple[str, Any]], part: str | None = None) -> Table:
    """`part` is the layer, if the file has several."""
    pairs = [(header, _column(cells)) for header, cells in columns]
    rows = range(1, len(pairs[0][1]) + 1 if pairs else 0)
    table = named_columns(file.name if part is None else f"{file.name}, layer {part}", pairs, rows)
    table.unit, table.decimal = "row", file.options.get("decimal")
    return table


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        text = "" if cell != cell else str(int(cell)) if cell.is_integer() else repr(float(cell))
        # With a fourth decimal, 1.234 cannot be taken for a thousand and more.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, list | tuple | np.ndarray):
        return ";".join(map(cell_text, cell))
    return "" if cell is None or isinstance(cell, bytes) else str(cell).strip()


def _column(cells: Any) -> Any:
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iufb":
        # Through its shortest spelling, a single-precision 0.15 stays 0.15.
        return cells.astype(str).astype(float) if cells.dtype == np.float32 else cells + 0
    kinds = set(map(type, cells))
    if float in kinds and kinds <= {float, int, type(None)}:
        return np.array(cells, dtype=float)
    return [cell_text(cell) for cell in cells]
