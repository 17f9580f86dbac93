"""The best and the worst total cost over the equilibria, along a parameter."""

import numpy as np
from matplotlib.axes import Axes

from mmeq.results.influence.axes import for_range, telling_axes
from mmeq.results.plots import style
from mmeq.results.plots.style import Entry, Look
from mmeq.results.selection import Selection
from mmeq.study import SAMPLE

_MOST_POINTS = 5000


def plot_costs(view: Selection, ax: Axes | None, along: str | None) -> Axes:
    (name,) = telling_axes(view, [along], for_range("total_cost"))
    notes = [view.place, view.thin(_MOST_POINTS, _MOST_POINTS)]
    dim, classes = view.free[name], view.labels("user_class")
    x, count = view.read(name, dim), view.read("n_equilibria", dim)
    if len(classes) == len(view.plan.model.classes):
        whose, (best, worst) = "all classes", (view.read(f"system_cost_{end}", dim) for end in ("min", "max"))
    else:
        whose = view.one("user_class")
        best, worst = (view.read(f"total_cost_{end}", dim, "user_class")[:, 0] for end in ("min", "max"))
    ax = style.axes_or_new(ax, 4.6)
    ax.set_xscale(style.scale_of(x))
    entries: list[Entry] = []
    scattered = dim == SAMPLE
    for values, colour, marker, dashes, label in (
        (worst, style.RED, "^", "--", "worst equilibrium found"),
        (best, style.BLUE, "v", "-", "best equilibrium found"),
    ):
        look: Look = {"marker": marker if scattered or x.size <= 30 else "", "linestyle": "" if scattered else dashes}
        entries.append((ax.plot(x, values, color=colour, markersize=4, rasterized=scattered, **look)[0], label))
    if scattered:
        notes += [f"{', '.join(others)} not held fixed"] if (others := [n for n in view.free if n != name]) else []
        notes.append(f"{np.count_nonzero(count < 0):,} points not computed yet" if (count < 0).any() else "")
    else:
        entries += style.shade(ax, x, count > 1, "several equilibria found", facecolor="#FBEBD9")
        entries += style.shade(ax, x, count == 0, "no equilibrium found", facecolor=style.PALE)
        entries += style.shade(ax, x, count < 0, "not computed yet", **style.UNFINISHED)
    style.hide_rounding(ax)
    label = f"total cost of {whose}" + (", with tolls" if any(each.toll for each in view.plan.model.classes) else "")
    return style.finish(ax, "Total cost, at best and at worst", notes, name, label, entries)
