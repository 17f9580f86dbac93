"""The refined boundaries of a store, as lines to draw."""

import numpy as np
import xarray as xr

from mmeq.model import Floats
from mmeq.results.selection import Selection
from mmeq.store import Store
from mmeq.store.boundary import GROUP
from mmeq.store.dataset import store_of


def boundary_segments(ds: xr.Dataset, x: str, y: str) -> dict[str, Floats]:
    """The boundaries in the plane of two parameters, as (segment, end, x or y) for each quantity that has any.

    The quantities are "count", "monotone", "nested" (in at least one order), and one such as "nested car,bus" for each
    order. There are none unless the store has been refined along both parameters.
    """
    view = Selection(ds, {})
    view.axes([x, y])
    if (store := store_of(ds)) is None:
        return {}
    store = Store.open(store.folder)  # it may have been refined since the dataset was opened
    if not store.groups.get(GROUP):
        return {}
    names, segments = store.read(f"{GROUP}/parameter").tolist(), store.read(f"{GROUP}/segment_ends")
    ends, here = store.read(f"{GROUP}/position")[segments], np.ones(len(segments), dtype=bool)
    fixed = view.fixed
    for column, name in enumerate(names):
        if name in (x, y):  # of which the dataset may show a part only
            values = view.read(name, view.free[name])
            here &= (ends[..., column].max(axis=1) >= values.min()) & (ends[..., column].min(axis=1) <= values.max())
        else:
            here &= (ends[..., column] == fixed[name]).all(axis=1)
    quantity = store.read(f"{GROUP}/quantity")[segments[here, 0]]
    lines = ends[here][..., [names.index(x), names.index(y)]]
    return {name: lines[quantity == name] for name in sorted(set(quantity))}
