"""The network: a link is as wide as its flow, and its colour says how far the equilibria disagree on it."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.transforms import Bbox

from mmeq.analysis import Isolation
from mmeq.model import Floats, Ints, Network
from mmeq.results.plots import style
from mmeq.results.plots.geometry import Layout, layout_of
from mmeq.results.plots.style import Entry
from mmeq.results.selection import Selection
from mmeq.results.skims import equilibrium_position
from mmeq.wording import amount

AGREEMENT = 1e-4  # of a class's greatest link flow: a smaller difference may be the solver's
MOST_NAMED_LINKS, MOST_NAMED_NODES = 24, 30
_NAME = "name"
_THINNEST, _GAP = 0.3, 0.35  # points


def flow_ranges(low: Floats, high: Floats, may_differ: Any) -> Floats:
    """(..., class, link): the greatest flow less the least, or 0 where that may be the solver's error."""
    width = np.nan_to_num(high - low)
    return np.where((width > AGREEMENT * high.max(axis=-1, keepdims=True)) & may_differ, width, 0.0)


def plot_network(view: Selection, ax: Axes | None, equilibrium: int = 0) -> Axes:
    view.require_whole("link")
    count, network, classes = view.count(), view.plan.model.network, view.labels("user_class")
    slot = equilibrium_position(view, equilibrium) if equilibrium != 0 else 0
    flow = np.nan_to_num(view.read("flow", "equilibrium", "user_class", "link")[slot]).sum(axis=0)
    continuum = bool((view.read("isolated", "equilibrium") == Isolation.PART_OF_A_CONTINUUM).any())
    low, high = (view.read(name, "user_class", "link") for name in ("flow_min", "flow_max"))
    apart = flow_ranges(low, high, count > 1 or continuum).max(axis=0)
    if differ := np.count_nonzero(apart):
        who = f"The {count:,} equilibria found" if count > 1 else "The members found of one continuum"
        title = f"{who} disagree on {differ:,} of {apart.size:,} links"
    else:
        titles = {0: "No equilibrium was found", 1: "Flows at the one equilibrium found"}
        title = titles.get(count, f"The {count:,} equilibria found agree on these flows")
    layout = layout_of(view.plan)
    width, height = np.ptp(layout.points, axis=0) + 1e-300
    ax = style.axes_or_new(ax, float(np.clip(1.6 + 5 * height / width, 3.8, 6.8)))
    widest = float(np.clip(60 / np.sqrt(flow.size), 3.5, 12))
    scale = widest / (flow.max() or 1)
    widths = np.maximum(scale * flow, np.where(apart > 0, max(_THINNEST, widest / 8), _THINNEST))
    drawn = np.flatnonzero(apart if differ else flow)
    drawn = drawn[np.argsort(apart[drawn], kind="stable")]  # the greatest on top
    ax.add_collection(_Roads(layout, np.setdiff1d(np.arange(flow.size), drawn), widths, colors=style.PALE))
    if differ:
        roads = _Roads(
            layout, drawn, widths, array=apart[drawn], cmap=style.RANGES, norm=PowerNorm(0.5, 0, apart.max())
        )
        whose = f"the flow of {classes[0]}" if len(classes) == 1 else "a class's flow"
        assert ax.figure is not None
        ticks = _round_below(apart.max()) * np.array([0, 0.05, 0.2, 0.5, 1])
        room = ax.inset_axes((1.02, 0.1, 0.03, 0.8))
        ax.figure.colorbar(roads, cax=room, ticks=ticks, format="{x:,g}", label=style.literal(f"range of {whose}"))
    else:
        roads = _Roads(layout, drawn, widths, colors=style.BLUE)
    ax.add_collection(roads)
    _names(ax, network, layout)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    ax.set_axis_off()
    entries = _widths(flow.max(), scale, style.GREY if differ else style.BLUE) if flow.any() else []
    if drawn.size < flow.size:
        entries.append((style.line(style.PALE), "they agree" if differ else "no flow"))
    meaning = f"width: flow of {' + '.join(classes)}" + (
        f" at equilibrium {view.labels('equilibrium')[slot]}" if differ else ""
    )
    notes = [view.place, meaning if count else "", "schematic layout" if layout.is_schematic else ""]
    return style.finish(ax, title, notes, "", "", entries)


class _Roads(LineCollection):
    """Each direction of a two-way road lies just beside its line, at any size of the figure and any zoom."""

    def __init__(self, layout: Layout, links: Ints, widths: Floats, **look: Any) -> None:
        self._layout, self._links = layout, links
        aside = np.repeat(layout.two_way * (widths / 2 + _GAP), np.diff(layout.first))
        self._aside = aside[:, None] * layout.rights
        super().__init__(self._lines(0), linewidths=widths[links], rasterized=layout.two_way.size > 1000, **look)

    def _lines(self, length_of_a_point: float) -> list[Floats]:
        points, first = self._layout.points + length_of_a_point * self._aside, self._layout.first
        return [points[first[link] : first[link + 1]] for link in self._links]

    def draw(self, renderer: RendererBase) -> None:
        assert isinstance(self.axes, Axes)
        self.set_segments(self._lines(self.axes.viewLim.width / self.axes.bbox.width * self.axes.figure.dpi / 72))
        super().draw(renderer)

    draw._supports_rasterization = True  # type: ignore[attr-defined]


def _round_below(value: float) -> float:
    value *= 1 + 1e-6  # the solver's 9.9999999 is 10
    unit = 10.0 ** math.floor(math.log10(value))
    return unit * max(step for step in (1, 2, 5) if step * unit <= value)


def _widths(most: float, scale: float, colour: str) -> list[Entry]:
    top = _round_below(most)
    return [
        (style.line(colour, linewidth=scale * flow, solid_capstyle="butt"), f"flow {amount(flow)}")
        for flow in (top, top / 5)
    ]


class _Usher(Artist):
    """Hides each name that would cover an earlier one, at whatever size the figure is drawn."""

    def draw(self, renderer: RendererBase) -> None:
        assert isinstance(self.axes, Axes)
        taken: list[Bbox] = []
        for text in self.axes.texts:
            if text.get_label() == _NAME:
                text.set_visible(True)
                box = text.get_window_extent(renderer).padded(self.axes.figure.dpi / 50)
                text.set_visible(not box.count_overlaps(taken))
                taken += [box] * text.get_visible()


def _names(ax: Axes, network: Network, layout: Layout) -> None:
    """Node and link names and arrows, where there is room for them."""
    ax.add_artist(_Usher()).set_in_layout(False)
    if len(layout.places) <= MOST_NAMED_NODES:
        box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": style.GREY}
        for name, (x, y) in zip(network.node_ids, layout.places, strict=True):
            ax.text(x, y, style.literal(name), ha="center", va="center", fontsize="x-small", bbox=box, label=_NAME)
    if len(network.link_ids) <= MOST_NAMED_LINKS:
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
        for link, name in enumerate(network.link_ids):
            east, north = layout.along(link, 0.51) - layout.along(link, 0.49)
            angle = math.atan2(north, east)
            aside = 20 * layout.two_way[link] * np.array([math.sin(angle), -math.cos(angle)])
            is_leftwards = abs(angle) > math.pi / 2
            ax.annotate(
                style.literal(f"← {name}" if is_leftwards else f"{name} →"),
                tuple(layout.along(link, 0.45)),
                tuple(aside),
                textcoords="offset points",
                rotation=math.degrees(angle) + 180 * is_leftwards,
                ha="center",
                va="center",
                fontsize="small",
                bbox=box,
                label=_NAME,
            )
