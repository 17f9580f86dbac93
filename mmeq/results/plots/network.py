"""The network, with the links on which the equilibria disagree."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

from mmeq.analysis import Isolation
from mmeq.model import Network
from mmeq.results.plots import style
from mmeq.results.plots.geometry import link_curves, node_places
from mmeq.results.plots.style import Entry
from mmeq.results.selection import Selection

_AGREEMENT = 1e-4  # of a class's greatest link flow: a smaller difference may be the solver's
_MOST_NAMED_LINKS, _MOST_NAMED_NODES = 24, 30
_SHADES = ListedColormap(colormaps["plasma_r"](np.linspace(0.12, 1, 128)))  # without the yellow that white swallows


def plot_network(view: Selection, ax: Axes | None) -> Axes:
    view.require_whole("link")
    count, network, classes = view.count(), view.plan.model.network, view.labels("user_class")
    low, high = (np.nan_to_num(view.read(name, "user_class", "link")) for name in ("flow_min", "flow_max"))
    continuum = bool((view.read("isolated", "equilibrium") == Isolation.PART_OF_A_CONTINUUM).any())
    differs = (high - low > _AGREEMENT * high.max(axis=1, keepdims=True)).any(axis=0) & (count > 1 or continuum)
    if differs.any():
        values, drawn = (high - low).max(axis=0), differs
        quantity = "largest difference in " + (f"the flow of {classes[0]}" if len(classes) == 1 else "a class's flow")
        who = f"The {count:,} equilibria found" if count > 1 else "The members found of one continuum"
        title = f"{who} disagree on {np.count_nonzero(differs):,} of {differs.size:,} links"
    else:
        values, drawn = high.sum(axis=0), high.any(axis=0)
        quantity = f"flow of {' + '.join(classes)}"
        titles = {0: "No equilibrium was found", 1: "Flows at the one equilibrium found"}
        title = titles.get(count, f"The {count:,} equilibria found agree on these flows")
    places = node_places(network)
    curves = link_curves(network, places)
    width, height = np.ptp(curves.reshape(-1, 2), axis=0) + 1e-300
    ax = style.axes_or_new(ax, float(np.clip(1.4 + 5 * height / width, 3.8, 6.2)))
    _links(ax, curves, values, drawn, quantity)
    _names(ax, network, places, curves)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    ax.set_axis_off()
    entries: list[Entry] = []
    if not drawn.all():
        entries.append((style.line(style.PALE), "the same flows in all" if differs.any() else "no flow"))
    notes = [view.place, "schematic layout" if network.coordinates is None else ""]
    return style.finish(ax, title, notes, "", "", entries)


def _links(ax: Axes, curves: np.ndarray, values: np.ndarray, drawn: np.ndarray, quantity: str) -> None:
    widest, is_large = float(np.clip(55 / np.sqrt(len(curves)), 1.2, 6)), len(curves) > 1000
    ax.add_collection(LineCollection(list(curves[~drawn]), colors=style.PALE, lw=widest / 4, rasterized=is_large))
    if drawn.any():
        links = np.flatnonzero(drawn)[np.argsort(values[drawn])]  # the largest on top
        scale = Normalize(0, values[links[-1]])
        widths = widest * (0.3 + 0.7 * scale(values[links]))
        lines = LineCollection(list(curves[links]), array=values[links], cmap=_SHADES, norm=scale, linewidths=widths)
        lines.set_rasterized(is_large)
        ax.add_collection(lines)
        assert ax.figure is not None
        ax.figure.colorbar(lines, cax=ax.inset_axes((1.02, 0.1, 0.03, 0.8)), label=style.literal(quantity))
    ax.autoscale_view()


def _names(ax: Axes, network: Network, places: np.ndarray, curves: np.ndarray) -> None:
    """Node and link names and arrows, where there is room for them."""
    if len(places) <= _MOST_NAMED_NODES:
        box = {"boxstyle": "round,pad=0.3", "facecolor": "#eeeeee", "edgecolor": style.INK}
        for name, (x, y) in zip(network.node_ids, places, strict=True):
            ax.text(x, y, style.literal(name), ha="center", va="center", fontsize="small", bbox=box, zorder=4)
    if len(curves) <= _MOST_NAMED_LINKS:
        box = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": "none"}
        arrow = {"arrowstyle": "-|>", "facecolor": "white", "edgecolor": style.INK, "mutation_scale": 28}
        for name, curve in zip(network.link_ids, curves, strict=True):
            ax.annotate(
                "", curve[16], curve[15] * 0.1 + curve[16] * 0.9, arrowprops=arrow | {"shrinkA": 0, "shrinkB": 0}
            )
            x, y = curve[9]
            ax.text(x, y, style.literal(name), ha="center", va="center", style="italic", bbox=box)
