"""What the pictures share: colours, axes, legends, and text that is never read as markup."""

import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from mmeq.analysis import in_words
from mmeq.errors import InputError
from mmeq.solvers import Status
from mmeq.wording import plain

Entry = tuple[Artist, str]  # of a legend
Look = dict[str, Any]  # keywords for matplotlib

# The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PINK, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW)
INK, GREY, PALE = "#222222", "#888888", "#cccccc"
SAME = "#e6e6e6"  # where the equilibria do not differ
RANGES = ListedColormap(colormaps["viridis_r"](np.linspace(0.03, 1, 64)))  # from narrow to wide, ever darker
UNFINISHED: Look = {"facecolor": "white", "edgecolor": GREY, "hatch": "////", "linewidth": 0}
STATUS_WORDS: dict[Status, str] = {code: in_words(code) for code in Status if code != Status.NOT_RUN}
STATUS_WORDS[Status.STALLED_OFF_EQUILIBRIUM] = "stopped off equilibrium"
STATUS_COLOURS = dict(zip(STATUS_WORDS, (BLUE, YELLOW, RED, PINK, GREY, INK), strict=True))

_LETTERS_PER_INCH = 14


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, where it would set what stands between dollar signs as mathematics."""
    return plain(text).replace("$", r"\$")


def axes_or_new(ax: Axes | None, height: float = 5.0) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(6.8, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax: expected one matplotlib Axes, not {type(ax).__name__}")
    return ax


def finish(ax: Axes, title: str, notes: Sequence[str], x: str, y: str, entries: Sequence[Entry] = ()) -> Axes:
    """Label a picture. The notes go under the title, and the legend under the axes, where it hides nothing."""
    assert ax.figure is not None
    letters = max(int(ax.bbox.width / ax.figure.dpi * _LETTERS_PER_INCH), 30)
    lines = [textwrap.fill(line, letters) for line in (title, "; ".join(filter(None, notes))) if line]
    ax.set_title(literal("\n".join(lines)), loc="left", fontsize="medium")
    ax.set_xlabel(literal(textwrap.fill(x, letters)))
    ax.set_ylabel(literal(textwrap.fill(y, 44)))
    for axis in (ax.xaxis, ax.yaxis):  # an offset or a factor would run into the title
        if type(formatter := axis.get_major_formatter()) is ScalarFormatter:
            formatter.set_useOffset(False)
            formatter.set_powerlimits((-6, 10))
    if entries:
        handles, labels = zip(*entries, strict=True)
        below = ScaledTranslation(0, -0.48 - 0.17 * (len(x) // letters) if x else -0.05, ax.figure.dpi_scale_trans)
        ax.legend(
            handles,
            [literal(textwrap.fill(label, letters)) for label in labels],
            loc="upper left",
            bbox_to_anchor=(0, 0),
            bbox_transform=ax.transAxes + below,
            ncols=max(1, min(4, int(1.45 * letters) // (max(map(len, labels)) + 9))),
            frameon=False,
            fontsize="small",
            borderaxespad=0,
        )
    return ax


def line(colour: str, **style: Any) -> Line2D:
    """A legend's sample of a line or a marker."""
    return Line2D([], [], color=colour, **style)


def hatch_background(ax: Axes) -> Entry:
    """Hatch whatever the picture leaves uncovered."""
    ax.add_artist(Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=0, **UNFINISHED))
    return Patch(**UNFINISHED), "not computed yet"


def shade(ax: Axes, values: np.ndarray, where: np.ndarray, label: str, **style: Any) -> list[Entry]:
    """Shade the whole height of the cells around some of the rising `values` on the x axis."""
    if not where.any():
        return []
    ends = edges(values)[np.flatnonzero(np.diff(where, prepend=False, append=False))].reshape(-1, 2)
    spans = [(low, high - low) for low, high in ends]
    ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), zorder=0, **style)
    return [(Patch(**style), label)]


def scale_of(values: np.ndarray) -> Literal["linear", "log"]:
    """Logarithmic if that spreads the values much more evenly."""
    if values.size < 3 or values.min() <= 0 or values.max() < 4 * values.min():
        return "linear"
    ordered, even = np.sort(values, axis=None), np.linspace(0, 1, values.size)
    linear, log = (np.abs((v - v[0]) / (v[-1] - v[0]) - even).max() for v in (ordered, np.log(ordered)))
    return "log" if log < linear / 2 else "linear"


def count_along_x(ax: Axes, most: int, compared: bool) -> None:
    """An axis of iterations. Where methods are compared, the quick ones must not vanish against its start."""
    if compared and most > 30:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xlim(-0.2, 1.15 * most)
    else:
        ax.locator_params(axis="x", integer=True)
        ax.set_xlim(-0.04 * max(most, 1), 1.04 * max(most, 1))


def hide_rounding(ax: Axes) -> None:
    """Keep the y axis from magnifying the solver's error in a quantity that is constant."""
    low, high = ax.get_ylim()
    if high - low < 1e-7 * abs(high):
        ax.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))


def tick_few_values(ax: Axes, values: Sequence[np.ndarray]) -> None:
    """Along a parameter with few values, ticks between them would name points that were not computed."""
    for set_ticks, each in zip((ax.set_xticks, ax.set_yticks), values, strict=False):
        if each.size <= 6:
            set_ticks(each.ravel(), [f"{value:.4g}" for value in each.ravel()])
            set_ticks([], minor=True)


def edges(values: np.ndarray) -> np.ndarray:
    """The edges of the cells around rising values, halfway between them on their own scale."""
    is_log = scale_of(values) == "log"
    padded = np.pad(np.log(values) if is_log else values.astype(float), 1, mode="reflect", reflect_type="odd")
    halfway = (padded[1:] + padded[:-1]) / 2
    return np.exp(halfway) if is_log else halfway


def choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name}={value!r}: expected one of {', '.join(map(repr, choices))}")
