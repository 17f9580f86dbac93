"""The region map."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from mmeq.results.boundaries import boundary_segments
from mmeq.results.influence.axes import FOR_REGIONS, telling_axes
from mmeq.results.plots import style
from mmeq.results.plots.style import Entry, Look
from mmeq.results.regions import Costs, Found, Region, regions
from mmeq.results.selection import Selection
from mmeq.study import SAMPLE

_MOST_CELLS, _MOST_DOTS = 1200, 20_000  # along an axis, and in a scatter: finer than any print
# By costs: monotone, nested only, neither, undecided. The four usual regions differ in lightness as well as hue.
_COLOURS = {
    Found.ONE: (style.BLUE, "#9CD1F0", style.YELLOW, "#7F9DB5"),
    Found.CONTINUUM: ("#004D40", style.GREEN, "#88CCAA", "#5B7F5B"),
    Found.SEVERAL: ("#661141", style.PINK, style.RED, "#8C2D04"),
    Found.ONE_OF_MORE: ("#5C4400", "#997700", style.ORANGE, "#D8C08A"),
    Found.NONE: ("#000000", "#333333", "#666666", "#C4C4C4"),
}
_BY_COUNT_ALONE = dict(zip(Found, (style.BLUE, style.YELLOW, style.RED, "#9CD1F0", "#333333"), strict=True))
_MARKERS = dict(zip(Costs, "os^D", strict=True))


def plot_regions(view: Selection, ax: Axes | None, x: str | None, y: str | None) -> Axes:
    names = telling_axes(view, [x, y], FOR_REGIONS)
    notes = [view.place, view.thin(_MOST_CELLS if len(names) > 1 else 100 * _MOST_CELLS, _MOST_DOTS)]
    dims = list(dict.fromkeys(view.free[name] for name in names))
    values = [view.read(name, *dims) for name in names]
    found = regions(view, dims)
    if hidden := [name for name in view.free if name not in names]:
        notes.append(f"{', '.join(hidden)} also {'vary' if len(hidden) > 1 else 'varies'} from dot to dot")
    orders, possible = view.labels("order"), math.factorial(len(view.plan.model.groups))
    if len(orders) < possible and view.plan.analysis.monotonicity:  # so "neither" says nothing of the other orders
        notes.append(f"nesting order {orders[0]}" if len(orders) == 1 else f"{len(orders)} of {possible:,} orders")
    ax = style.axes_or_new(ax, 5.6 if len(names) > 1 else 2.8)
    for set_scale, name in zip((ax.set_xscale, ax.set_yscale), names, strict=False):
        set_scale(style.scale_of(view.read(name, view.free[name])))
    if len(names) == 1:
        ax.set_yticks([])
    entries = (_dots if SAMPLE in dims else _cells)(ax, values, found)
    if len(dims) == 2 and SAMPLE not in dims:
        entries += _boundaries(ax, view, names)
    return style.finish(ax, view.plan.name, notes, names[0], "".join(names[1:]), entries)


def colour_of(region: Region) -> str:
    return _COLOURS[region.found][region.costs] if region.is_tested else _BY_COUNT_ALONE[region.found]


def _cells(ax: Axes, values: list[np.ndarray], found: list[Region]) -> list[Entry]:
    codes = np.full([each.size for each in values], -1, np.int8)
    for code, region in enumerate(found):
        codes[region.where] = code
    x, y = [*(style.edges(each.ravel()) for each in values), np.array([0, 1])][:2]
    colours = ListedColormap([*map(colour_of, found), "white"])
    cells = np.ma.masked_less(codes.reshape(x.size - 1, -1).T, 0)
    ax.pcolormesh(x, y, cells, cmap=colours, vmin=-0.5, vmax=len(found) + 0.5, rasterized=True)
    style.tick_few_values(ax, values)
    entries: list[Entry] = [(Patch(color=colour_of(region)), region.label) for region in found]
    return [*entries, style.hatch_background(ax)] if (codes < 0).any() else entries


def _boundaries(ax: Axes, view: Selection, names: list[str]) -> list[Entry]:
    segments, orders = boundary_segments(view.dataset, *names), view.labels("order")
    nested = f"nested {orders[0]}" if len(orders) == 1 else "nested"
    # Where two coincide, as those of the count and of nested monotonicity often do, the thin one lies on the wide one.
    looks = [("count", style.INK, 3.2, "the number of equilibria"), ("monotone", style.YELLOW, 1.6, "monotonicity")]
    looks += [(nested, "white", 1.1, "nested monotonicity")] if len(view.plan.model.groups) > 1 else []
    entries: list[Entry] = []
    for quantity, colour, width, words in looks:
        if (lines := segments.get(quantity)) is not None:
            path = np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
            look: Look = {"solid_capstyle": "round", "scalex": False, "scaley": False, "rasterized": len(lines) > 3000}
            ax.plot(*path, color=style.INK, linewidth=max(width, 2) + 0.4 * (colour == style.YELLOW), **look)
            ax.plot(*path, color=colour, linewidth=width, **look)
            outline = [withStroke(linewidth=width + 1, foreground=style.INK)] if colour != style.INK else []
            entries.append((style.line(colour, linewidth=width, path_effects=outline), f"refined boundary of {words}"))
    return entries


def _dots(ax: Axes, values: list[np.ndarray], found: list[Region]) -> list[Entry]:
    x, y = np.broadcast_arrays(*[*values, np.zeros(())][:2])
    size = float(np.clip(200 / np.sqrt(x.size), 1.8, 7))
    groups = [(region.where, colour_of(region), _MARKERS[region.costs], region.label) for region in found]
    if (left := ~np.any([np.zeros(x.shape, bool), *(region.where for region in found)], axis=0)).any():
        groups.append((left, style.GREY, "x", "not computed yet"))
    entries: list[Entry] = []
    for where, colour, marker, label in groups:
        edge = {"markeredgecolor": style.GREY, "markeredgewidth": 0.7 if marker == "x" else 0.3 * (size > 3)}
        look: Look = {"marker": marker, "linestyle": "", **edge}
        ax.plot(x[where], y[where], color=colour, markersize=size, rasterized=x.size > 2000, **look)
        entries.append((style.line(colour, **look), label))
    return entries
