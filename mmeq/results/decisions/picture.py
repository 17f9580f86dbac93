"""The trials of an optimisation, each with the range of its objective."""

import numpy as np
from matplotlib.axes import Axes

from mmeq.errors import InputError, suggestion
from mmeq.results.decisions.trials import Optimised
from mmeq.results.plots import style
from mmeq.results.plots.style import Entry
from mmeq.wording import listing


def plot_trials(found: Optimised, ax: Axes | None, along: str | None) -> Axes:
    ds, goal, known = found.dataset, found.goal, ["trial", *found.names]
    along = along or (found.names[0] if len(found.names) == 1 else "trial")
    if along not in known:
        raise InputError(f"cannot draw along {along!r}{suggestion(along, known)}; there are {listing(known)}")
    found.trial(0)
    x, value, low, high, feasible = (
        ds[name].values for name in (along, "objective", "objective_min", "objective_max", "feasible")
    )
    ax, entries = style.axes_or_new(ax, 4.6), list[Entry]()
    if (differs := high - low > 1e-7 * np.abs(high)).any():
        ax.vlines(x[differs], low[differs], high[differs], color=style.SKY, linewidth=0.8, rasterized=True)
        over = "the scenarios and their equilibria" if found.has_scenarios else "the equilibria found"
        entries.append((style.line(style.SKY), f"range over {over}"))
    for shown, colour, marker, label in (
        (feasible, style.BLUE, ".", f"{goal.over} case"),
        (~feasible, style.GREY, "x", "not feasible"),
    ):
        if (shown := shown & ~np.isnan(value)).any():
            entries.append(
                (ax.plot(x[shown], value[shown], marker, color=colour, markersize=3, rasterized=True)[0], label)
            )
    for number, colour, marker, label in ((0, style.INK, "s", "baseline"), (found.best, style.RED, "*", "best found")):
        if number >= 0 and not np.isnan(value[number]):
            look = {"color": colour, "markersize": 14 if marker == "*" else 7, "markeredgecolor": "white"}
            entries.append((ax.plot(x[number], value[number], marker, **look)[0], label))  # type: ignore[arg-type]
    notes = [
        f"{count:,} failed trials are not drawn" if (count := int(np.isnan(value).sum())) else "",
        _zoom(ax, value, goal.maximises),
    ]
    if along != "trial":
        ax.set_xscale("log" if goal.choices[found.names.index(along)].scale == "log" else "linear")
        notes.append("the other choices vary too" * (len(found.names) > 1))
    return style.finish(
        ax,
        "The objective of each trial",
        notes,
        along,
        goal.objective if len(goal.objective) < 80 else "objective",
        entries,
    )


def _zoom(ax: Axes, value: np.ndarray, maximises: bool) -> str:
    """A few very bad trials would squeeze all others into a line."""
    if np.isnan(value).all():
        return ""
    sign = -1 if maximises else 1
    best, most, worst = np.nanquantile(sign * value, [0, 0.9, 1])
    span = 1.5 * (np.fmax(most, sign * value[0]) - best)
    if not 0 < 3 * span < worst - best:
        return ""
    ax.set_ylim(*sorted((sign * (best - 0.05 * span), sign * (best + span))))
    return f"{np.count_nonzero(sign * value > best + span):,} worse trials lie beyond the axis"
