"""How far a measure ranges over the equilibria: a band along one parameter, or a map over two."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Patch

from mmeq.analysis import VARIABLES
from mmeq.analysis.codes import RangeEvidence
from mmeq.analysis.ranges.quantity import Quantity
from mmeq.model import Floats
from mmeq.results.boundaries import boundary_segments
from mmeq.results.influence.axes import for_range, telling_axes
from mmeq.results.plots import style
from mmeq.results.plots.style import Entry, Look
from mmeq.results.selection import Selection, label_position
from mmeq.results.spreads import ROUNDING, relative_width
from mmeq.study import SAMPLE

_MOST_CELLS, _MOST_POINTS = 1200, 5000


def plot_ranges(view: Selection, ax: Axes | None, measure: str | None, x: str | None, y: str | None) -> Axes:
    measures = view.plan.model.measures
    quantity = Quantity.of(view.plan.model, measure or (None if measures is None else view.labels("measure")[0]))
    if quantity.position is not None:
        quantity = replace(quantity, position=label_position("measure", quantity.name, view.labels("measure")))
    asked = [x] if x and not y and set(view.free.values()) == {SAMPLE} else [x, y]
    names = telling_axes(view, asked, for_range("total_cost" if quantity.position is None else quantity.name))
    notes = [view.place, view.thin(_MOST_CELLS if len(names) > 1 else _MOST_POINTS, _MOST_POINTS)]
    dims = list(dict.fromkeys(view.free[name] for name in names))
    values = [view.read(name, *dims) for name in names]
    low, high, evidence = quantity.range_in(lambda name: view.read(name, *dims, *VARIABLES[name].dims))
    if hidden := [name for name in view.free if name not in names]:
        notes.append(f"{', '.join(hidden)} not held fixed")
    label = quantity.name
    if quantity.position is None:
        label = "total cost"
        if len(view.labels("user_class")) < len(view.plan.model.classes):
            label += f" of {view.one('user_class')}"
            low, high = (view.read(f"total_cost_{end}", *dims, "user_class")[..., 0] for end in ("min", "max"))
        label += ", with tolls" if any(each.toll for each in view.plan.model.classes) else ""
    ax = style.axes_or_new(ax, 5.4 if len(names) > 1 else 4.6)
    for set_scale, own in zip((ax.set_xscale, ax.set_yscale), values, strict=False):
        set_scale(style.scale_of(own.ravel()))
    is_open = (evidence != RangeEvidence.EXACT) & ~np.isnan(low)
    if len(names) == 1:
        entries = _band(ax, values[0], low, high, is_open, SAMPLE in dims)
    else:
        entries = _map(ax, values, low, high, f"range of {label}", SAMPLE in dims)
        for name, lines in ({} if SAMPLE in dims else boundary_segments(view.dataset, *names)).items():
            if name.startswith(f"range of {quantity.name} "):
                path = np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
                entries.append((ax.plot(*path, color=style.RED, scalex=False, scaley=False)[0], name))
    title = f"Range of {label} over the equilibria: {'at least this wide' if is_open.any() else 'exact'}"
    return style.finish(ax, title, notes, names[0], names[1] if len(names) > 1 else label, entries)


def _band(ax: Axes, x: Floats, low: Floats, high: Floats, is_open: np.ndarray, scattered: bool) -> list[Entry]:
    entries: list[Entry] = []
    if scattered:
        ax.vlines(x, low, high, color=style.SKY, linewidth=0.8, rasterized=True)
    else:
        ax.fill_between(x, low, high, color=style.SKY, alpha=0.45, linewidth=0)
    for values, colour, marker, dashes, label in (
        (high, style.RED, "^", "--", "greatest"),
        (low, style.BLUE, "v", "-", "least"),
    ):
        look: Look = {"marker": marker if scattered or x.size <= 30 else "", "linestyle": "" if scattered else dashes}
        line = ax.plot(x, values, color=colour, markersize=4, rasterized=scattered, **look)[0]
        entries.append((line, label + (" found" if is_open.any() else "")))
    if not scattered:
        if is_open.any():
            entries += style.shade(ax, x, ~is_open & ~np.isnan(low), "exact here", facecolor="#EEEEEE")
        entries += style.shade(ax, x, np.isnan(low), "no equilibrium found, or not computed yet", **style.UNFINISHED)
    style.hide_rounding(ax)
    return entries


def _map(ax: Axes, values: list[Floats], low: Floats, high: Floats, label: str, scattered: bool) -> list[Entry]:
    width = np.where(relative_width(low, high) <= ROUNDING, 0.0, high - low)
    look: Look = {"cmap": style.RANGES.with_extremes(under=style.SAME), "rasterized": True}
    look["vmax"] = np.nanmax(width, initial=0) or 1.0
    look["vmin"] = 1e-12 * look["vmax"]
    if scattered:
        x, y, width = (each.ravel() for each in np.broadcast_arrays(*values, width))
        order = np.argsort(width)
        ax.scatter(x[order], y[order], c=width[order], s=14, edgecolors=style.PALE, linewidths=0.3, **look)
    else:
        ax.pcolormesh(*(style.edges(each.ravel()) for each in values), np.ma.masked_invalid(width.T), **look)
        style.tick_few_values(ax, values)
    assert ax.figure is not None
    ax.figure.colorbar(
        ScalarMappable(Normalize(0, look["vmax"]), style.RANGES),
        ax=ax,
        label=style.literal(f"{label}, greatest less least"),
    )
    entries: list[Entry] = [(Patch(color=style.SAME), "no difference")] if (width == 0).any() else []
    if scattered or not np.isnan(width).any():
        return entries
    return [*entries, (style.hatch_background(ax)[0], "no equilibrium found, or not computed yet")]
