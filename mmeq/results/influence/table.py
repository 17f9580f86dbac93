"""`ds.mmeq.influence`."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mmeq.errors import InputError
from mmeq.results.influence.ranking import influence
from mmeq.results.selection import Selection
from mmeq.wording import counted, listing

_OWN = "(the values given)"  # which no parameter can be called


def influence_table(view: Selection, variable: Any) -> pd.DataFrame:
    if not view.free:
        raise InputError("influence compares the points of a sweep, and no swept parameter is left")
    if isinstance(variable, xr.DataArray):
        view.dataset, variable = view.dataset.assign({_OWN: _at_each_point(view, variable)}), _OWN
    if not isinstance(variable, str):
        raise InputError(f"variable: expected a name or a DataArray, not {type(variable).__name__}")
    found = influence(view.source(needs_all_equilibria=False), variable)
    if not found.points:
        raise InputError(f"{variable}: no point of this selection has a value")
    if not found.is_telling:
        message = f"{counted(found.samples, 'sample')} explain {found.explained:.0%} of the variance of {variable}"
        warnings.warn(f"{message}, which is too little to trust the ranking; draw more samples", stacklevel=3)
    table = pd.DataFrame({"total": found.total, "alone": found.alone}).rename_axis("parameter")
    table["evidence"] = np.where(table.index.isin(found.estimated), "estimated", "computed")
    table.attrs = {"points": found.points, "explained": found.explained}
    return table


def _at_each_point(view: Selection, values: xr.DataArray) -> xr.DataArray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"variable: expected numbers or truth values, not {values.dtype}")
    if set(values.dims) != set(view.dims):
        raise InputError(f"variable: expected the dimensions {listing(view.dims)}, not {listing(values.dims)}")
    return values.astype(float).reset_coords(drop=True)
