"""What `mmeq export` writes of one equilibrium: skims, paths, or a map of the links."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from mmeq.errors import InputError
from mmeq.io.files import Output
from mmeq.io.formats import Writer
from mmeq.store import Store
from mmeq.study import SAMPLE

_OWN_TABLES = {"matrices": "skims", "features": "links"}


@dataclass(frozen=True)
class Point:
    values: Mapping[str, float] = field(default_factory=dict)
    equilibrium: int | None = None
    skims: tuple[str, ...] = ()


class _Frame:
    """The rows of a DataFrame, with its text as categories like that of a store's tables."""

    def __init__(self, frame: pd.DataFrame) -> None:
        names = frame.select_dtypes(exclude="number").columns
        self._frame = frame.astype(dict.fromkeys(names, "category"))
        self.texts = [*frame.columns, *(text for name in names for text in self._frame[name].cat.categories)]

    def frames(self) -> Iterator[pd.DataFrame]:
        yield self._frame


def point_output(store: Store, path: Path, writer: Writer, table: str | None, point: Point) -> tuple[Any, list[str]]:
    """What the writer takes, and what the reader of the file should know."""
    # These import xarray, which the other tables do without.
    from mmeq.results.selection import Selection
    from mmeq.results.skims import Assignment
    from mmeq.store.dataset import dataset_of

    own = _OWN_TABLES.get(writer.takes, table)
    if table not in (None, own) or path.suffix.lower() == ".nc":
        raise InputError(f"--table {table}: cannot be written to a {path.suffix} file; use .csv or .parquet")
    if point.skims and own != "skims":
        raise InputError("--skim: applies only to skims, in an .omx file or with --table skims")
    where = {
        name: int(value) if name == SAMPLE and value.is_integer() else value for name, value in point.values.items()
    }
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        view = Selection(dataset_of(store), where)
    if view.dims:
        raise InputError(
            f"{path}: holds one point; choose it with {' '.join(f'--set {dim}=VALUE' for dim in view.dims)}"
        )
    notes, number = (
        [f"{warning.message}." for warning in caught if warning.category is UserWarning],
        point.equilibrium or 0,
    )
    if (count := view.count()) > 1:
        notes.append(f"This is equilibrium {number} of the {count:,} that were found; --equilibrium chooses another.")
    if writer.takes == "features":
        from mmeq.results.link_map import link_features  # imports shapely

        features, more = link_features(view, number)
        return features, notes + more
    assignment = Assignment(view, number)
    if writer.takes == "matrices":
        return assignment.matrices(point.skims), notes
    frame = assignment.skims(point.skims) if own == "skims" else assignment.paths()
    return Output(_Frame(frame.assign(links=frame["links"].map(";".join)) if own == "paths" else frame), {}, ()), notes
