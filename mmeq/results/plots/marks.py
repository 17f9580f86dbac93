"""Equilibria as marks on a picture of one point, and their names."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from mmeq.analysis import Isolation, Stability, in_words
from mmeq.results.plots import style
from mmeq.results.plots.style import Entry, Look
from mmeq.results.selection import Selection

FILLS = {Stability.STABLE: style.INK, Stability.UNSTABLE: "white", Stability.NEUTRAL_OR_UNDECIDED: style.PALE}


def stored_flows(view: Selection) -> np.ndarray:
    """(equilibrium, class, link), of the equilibria that are stored."""
    view.require_whole("equilibrium", "user_class", "link")
    count = view.count()  # first, since it refuses anything but one point
    return view.read("flow", "equilibrium", "user_class", "link")[:count]


def flow_name(view: Selection, k: int, link: int) -> str:
    model = view.plan.model
    return f"flow of {model.classes[k].name} on link {model.network.link_ids[link]}"


def kinds(view: Selection) -> list[str]:
    """In words, for each stored equilibrium."""
    stability, isolated = (view.read(name, "equilibrium")[: view.count()] for name in ("stability", "isolated"))
    return [
        "continuum" if apart == Isolation.PART_OF_A_CONTINUUM else in_words(Stability(code))
        for code, apart in zip(stability, isolated, strict=True)
    ]


def mark_equilibria(view: Selection, ax: Axes, x: np.ndarray, y: np.ndarray) -> list[Entry]:
    """Draw the stored equilibria at these places, each with its number."""
    entries: dict[str, Entry] = {}
    halo = [withStroke(linewidth=3, foreground="white")]
    for number, (kind, code) in enumerate(zip(kinds(view), view.read("stability", "equilibrium"), strict=False)):
        look: Look = {"marker": "D" if kind == "continuum" else "o", "markerfacecolor": FILLS[code], "linestyle": ""}
        label = "one member of a continuum" if kind == "continuum" else f"{kind} equilibrium"
        place = (x[number], y[number])
        ax.plot(*place, color=style.INK, markersize=9, markeredgewidth=1.4, zorder=5, clip_on=False, **look)
        inward = -1 if place[1] > np.mean(ax.get_ylim()) else 1
        ax.annotate(
            str(number), place, (8, 9 * inward), textcoords="offset points", va="center", zorder=6, path_effects=halo
        )
        entries[label] = (style.line(style.INK, markersize=7, **look), label)
    return list(entries.values())
