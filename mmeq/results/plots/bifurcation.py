"""Equilibria along a parameter: the bifurcation diagram, and one start followed up and down."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mmeq.analysis import Stability, in_words
from mmeq.errors import InputError
from mmeq.results.continuation import branches, hysteresis
from mmeq.results.plots import style
from mmeq.results.plots.style import Entry, Look
from mmeq.results.selection import Selection, label_position

_MOST_POINTS, _ARROWS = 1000, 5
_LOOKS: dict[int, Look] = {
    Stability.STABLE: {"color": style.BLUE, "linestyle": "-"},
    Stability.UNSTABLE: {"color": style.RED, "linestyle": "--"},
    Stability.NEUTRAL_OR_UNDECIDED: {"color": style.GREY, "linestyle": ":"},
}
_CHANGES = {"fold": "o", "branch point": "s", "continuum": "D", "other": "X"}


class Quantity:
    """What goes on the vertical axis. Of a class or a link that is not given, the one that varies most."""

    def __init__(self, view: Selection, show: str, user_class: Any, link: Any) -> None:
        style.choice("show", show, ("flow", "cost", "total_cost"))
        view.require_whole("equilibrium", "user_class", "link")
        if show == "total_cost" and link is not None:
            raise InputError("link: a total cost is that of all links")
        self.show = show
        self._labels = {
            dim: view.labels(dim)[label_position(dim, label, view.labels(dim))]
            for dim, label in (("user_class", user_class), ("link", link))
            if label is not None
        }

    def settle(self, data: xr.Dataset, across: str, along: str) -> str:
        """Choose the class and link, and return the label of the axis."""
        if self.show == "total_cost":
            return f"total cost of {self._labels.get('user_class', 'all classes')}"
        values = data[self.show].sel({dim: [label] for dim, label in self._labels.items()})
        values = values.transpose(across, along, "user_class", "link")
        apart, overall = (_range(values.values, axes) for axes in (0, (0, 1)))
        score = np.round((apart.max(axis=0) + 1e-3 * overall) / (overall.max() + 1e-300), 6)
        k, link = np.unravel_index(score.argmax(), score.shape)
        self._labels = {"user_class": str(values.user_class.values[k]), "link": str(values.link.values[link])}
        return f"{self.show} of {self._labels['user_class']} on link {self._labels['link']}"

    def read(self, data: xr.Dataset, *dims: str, prefix: str = "") -> np.ndarray:
        values = data[prefix + self.show].sel(self._labels)
        values = values.sum("user_class", skipna=False) if "user_class" in values.dims else values
        return values.transpose(*dims).values


def _range(values: np.ndarray, axes: int | tuple[int, ...]) -> np.ndarray:
    low, high = (extreme.reduce(values, axes, initial=np.nan) for extreme in (np.fmin, np.fmax))
    return np.nan_to_num(high - low)


def plot_bifurcation(view: Selection, ax: Axes | None, along: str | None, quantity: Quantity) -> Axes:
    (along,) = view.axes([along])
    notes = [view.place, view.thin(_MOST_POINTS, _MOST_POINTS)]
    data = branches(view.dataset, along)
    x, count, label = data[along].values, data["n_equilibria"].values, quantity.settle(data, "branch", along)
    y, stability = quantity.read(data, "branch", along), data["stability"].transpose("branch", along).values
    end_x, end_y = data["end_at"].transpose("branch", "end").values, quantity.read(data, "branch", "end", prefix="end_")
    ax = style.axes_or_new(ax, 4.8)
    ax.set_xscale(style.scale_of(x))
    for branch, exists in enumerate(stability >= 0):
        inner = ((end_x, x), (end_y, y[branch]))
        points = np.array([[ends[branch, 0], *values[exists], ends[branch, 1]] for ends, values in inner])
        codes, known = np.pad(stability[branch, exists], 1, mode="edge"), np.isfinite(points).all(axis=0)
        stretch = np.searchsorted(x[count < 0], points[0])  # no line crosses a point that is not computed
        for part in (known & (stretch == each) for each in np.unique(stretch[known])):
            _branch(ax, points[:, part], codes[part], data["change_at"].values)
    entries: list[Entry] = [
        (style.line(look["color"], linestyle=look["linestyle"]), in_words(Stability(code)))
        for code, look in _LOOKS.items()
        if (stability == code).any()
    ]
    entries += _changes(ax, data, end_x, end_y)
    entries += style.shade(
        ax, x, count > view.plan.analysis.max_equilibria, "more found than stored", facecolor="#FBEBD9"
    )
    entries += style.shade(ax, x, count < 0, "not computed yet", **style.UNFINISHED)
    style.hide_rounding(ax)
    return style.finish(ax, "Branches of equilibria", notes, along, label, entries)


def _branch(ax: Axes, points: np.ndarray, stability: np.ndarray, changes: np.ndarray) -> None:
    """A line that changes its look between points of different stability."""
    cuts = np.flatnonzero(np.diff(stability)) + 1
    for first, last in zip([0, *cuts], [*cuts, stability.size], strict=True):
        before, after = (_between(points[:, max(i - 1, 0) : i + 1], changes) for i in (first, last))
        piece = np.column_stack([before, points[:, first:last], after])
        is_dot = np.ptp(piece[0]) == 0 or last - first == 1
        ax.plot(*piece, linewidth=2, marker="." if is_dot else "", **_LOOKS[stability[first]])


def _between(ends: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The point of a step at which a change was located, or else its middle."""
    x, y = ends
    inside = changes[(x[0] <= changes) & (changes <= x[-1])]
    at = inside.mean() if inside.size else x.mean()
    return np.array([at, np.interp(at, x, y)])


def _changes(ax: Axes, data: xr.Dataset, end_x: np.ndarray, end_y: np.ndarray) -> list[Entry]:
    entries: list[Entry] = []
    end_change = data["end_change"].transpose("branch", "end").values
    for kind, marker in _CHANGES.items():
        changes = np.flatnonzero(data["change_kind"].values == kind)
        if not (ends := np.isin(end_change, changes) & np.isfinite(end_y)).any():
            continue
        look: Look = {"marker": marker, "linestyle": "", "markerfacecolor": "white", "markersize": 6}
        (drawn,) = ax.plot(end_x[ends], end_y[ends], color=style.INK, zorder=3, **look)
        if kind == "continuum":  # which joins the branches that end on it
            for change in changes:
                ax.plot(
                    end_x[end_change == change], end_y[end_change == change], **_LOOKS[Stability.NEUTRAL_OR_UNDECIDED]
                )
        places = ", ".join(f"{at:.4g}" for at in data["change_at"].values[changes])
        name = "other change" if kind == "other" else kind
        entries.append((drawn, f"{name} at {places}" if changes.size <= 3 else name))
    return entries


def plot_hysteresis(view: Selection, ax: Axes | None, along: str | None, quantity: Quantity, start: int) -> Axes:
    (along,) = view.axes([along])
    data = hysteresis(view.dataset, along, start)
    x, label = data[along].values, quantity.settle(data, "direction", along)
    y = quantity.read(data, "direction", along)
    ax = style.axes_or_new(ax, 4.8)
    ax.set_xscale(style.scale_of(x))
    looks = (("going up", style.BLUE, "-", ">"), ("coming down", style.ORANGE, "--", "<"))
    entries: list[Entry] = []
    for i, (words, colour, dashes, arrow) in enumerate(looks):
        every = max(x.size // _ARROWS, 1)
        (drawn,) = ax.plot(
            x, y[i], color=colour, linestyle=dashes, marker=arrow, markevery=((1 + 2 * i) * every // 4, every)
        )
        entries.append((drawn, words))
    if (unstable := data["stability"].transpose("direction", along).values == Stability.UNSTABLE).any():
        look: Look = {"marker": "o", "linestyle": "", "markerfacecolor": "white", "markersize": 4}
        (drawn,) = ax.plot(np.broadcast_to(x, y.shape)[unstable], y[unstable], color=style.INK, **look)
        entries.append((drawn, "stays on an unstable equilibrium"))
    style.hide_rounding(ax)
    notes = [view.place, "gaps where it did not converge" if np.isnan(y).any() else ""]
    return style.finish(
        ax, f"Start {start}, followed up and down by {view.one('method')}", notes, along, label, entries
    )
