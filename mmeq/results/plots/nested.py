"""The nested operator, and the per-arc curves of figures 4 to 7 of Wynter (2001)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mmeq.analysis.curves import NestedCurves, chart, class_and_link, nested_curves, optional_links
from mmeq.errors import InputError
from mmeq.model.listed.model import require_listed
from mmeq.results.plots import marks, style
from mmeq.results.plots.style import Entry
from mmeq.results.selection import Selection, label_position

_SAMPLES = 2001
_NOISE = 1e-9  # of the costs: what a computed response may be off by
_DASHES = ("-", "--", "-.", ":")


def plot_nested(view: Selection, ax: Axes | None, show: str, link: Any) -> Axes:
    style.choice("show", show, ("operator", "arcs"))
    model, flows = require_listed(view.plan.model, "the nested operator"), marks.stored_flows(view)
    classes, names = [each.name for each in model.groups], view.labels("order")[0].split(",")
    order = tuple(map(classes.index, names))
    outer, members = order[-1], model.groups[order[-1]].members
    ids = tuple(
        f"{link} ({own.name})" if len(members) > 1 else link for own in members for link in model.network.link_ids
    )
    if not (optional := optional_links(model, outer).tolist()):
        raise InputError(f"{names[-1]} has no choice of route, so choose an order that ends in another class")
    labels = [model.network.link_ids[class_and_link(model, outer, each)[1]] for each in optional]
    chosen = optional[0 if link is None else label_position("link with a choice", link, labels)]
    k, real_link = class_and_link(model, outer, chosen)
    curves = nested_curves(model, view.point(), order, chosen, _SAMPLES, flows)
    is_whole = len(model.routes[outer].moves) == 1  # the line is its feasible set
    responding = f", with {' and '.join(names[:-1])} at equilibrium" if len(names) > 1 else ""
    notes = [
        view.place,
        f"along one line of its flows, from avoiding link {ids[chosen]} to using it" if not is_whole else "",
    ]
    notes.append("gaps where no response was found" if np.isnan(curves.cost[chosen]).any() else "")
    if "level_margin" in view.dataset and (view.read("level_margin", "order", "level")[0, :-1] < 0).any():
        notes.append("the inner response need not be unique")
    ax = style.axes_or_new(ax, 4.6)
    if show == "arcs":
        entries = _arcs(ax, curves, ids)
        x, y = f"flow of {names[-1]} on the link", f"cost of the link to {names[-1]}"
        return style.finish(ax, f"Link costs of {names[-1]}{responding}", notes, x, y, entries)
    x_values = curves.flow[chosen]
    ax.axhline(0, color=style.PALE)
    entries = [(ax.plot(x_values, curves.operator, color=style.BLUE)[0], "nested operator")]
    entries += _falls(ax, x_values, curves.operator, np.nanmax(np.abs(curves.cost), initial=0))
    if is_whole and chart(model) is not None:
        entries += marks.mark_equilibria(view, ax, flows[:, k, real_link], curves.at_equilibria)
    x, y = marks.flow_name(view, k, real_link), f"cost via link {ids[chosen]} minus cost without it"
    return style.finish(ax, f"Nested operator of {names[-1]}{responding}", notes, x, y, entries)


def _arcs(ax: Axes, curves: NestedCurves, ids: tuple[str, ...]) -> list[Entry]:
    moved = curves.flow[:, -1] - curves.flow[:, 0]
    links = np.sort(np.argsort(-np.abs(moved), kind="stable")[: min(np.count_nonzero(moved), 5)])
    entries: list[Entry] = []
    falling: list[Entry] = []
    for i, link in enumerate(links):
        flow, cost = (each[link, :: int(np.sign(moved[link]))] for each in (curves.flow, curves.cost))
        (drawn,) = ax.plot(flow, cost, color=style.SERIES[i], linestyle=_DASHES[i % len(_DASHES)])
        entries.append((drawn, f"link {ids[link]}"))
        falling = _falls(ax, flow, cost, np.nanmax(np.abs(cost), initial=0)) or falling
    return entries + falling


def _falls(ax: Axes, x: np.ndarray, y: np.ndarray, size: float) -> list[Entry]:
    """Mark where a curve falls."""
    if not (down := np.diff(y) < -_NOISE * size).any():
        return []
    ends = np.append(down, False) | np.append(False, down)
    (band,) = ax.plot(x, np.where(ends, y, np.nan), color="#F5B99B", linewidth=9, solid_capstyle="butt", zorder=1)
    return [(band, "falling")]
