"""Methods compared by how their solves end, and by the iterations and cost evaluations that the converged ones take."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mmeq.errors import InputError
from mmeq.results.plots import style
from mmeq.results.plots.style import Entry
from mmeq.results.selection import Selection
from mmeq.results.source import Source
from mmeq.solvers import Status

_QUANTILES = (0.05, 0.5, 0.95)
_WORK = {"iterations": "iterations", "cost_evaluations": "cost evaluations"}


def plot_methods(view: Selection, ax: Axes | None) -> Axes:
    methods = view.labels("method")
    source = view.source()
    names = [name for name in _WORK if source.has(name)]
    statuses, work = _count(source, len(methods), names)
    if not (solves := int(statuses[0].sum())):
        raise InputError("no point of this selection is computed yet; `mmeq run` does that")
    ax = style.axes_or_new(ax, 1.9 + 0.36 * len(methods))
    rows, shares = np.arange(len(methods)), 100 * statuses / statuses.sum(axis=1, keepdims=True)
    entries: list[Entry] = []
    for code, colour in style.STATUS_COLOURS.items():
        if shares[:, code].any():
            ax.barh(rows, shares[:, code], left=shares[:, :code].sum(axis=1), color=colour, height=0.7)
            count = f": {statuses[0, code]:,}" if len(methods) == 1 else ""
            entries.append((Patch(color=colour), style.STATUS_WORDS[code] + count))
    for row, share in enumerate(shares[:, Status.CONVERGED]):
        text = f"{share:.0f}%" if share in (0, 100) else f"{np.clip(share, 0.1, 99.9):.1f}%"
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none"}
        ax.text(3 if share > 30 else share + 3, row, text, va="center", fontsize="small", bbox=box)
    ax.set_yticks(rows, methods)
    ax.set(xlim=(0, 100), ylim=(len(methods) - 0.5, -0.5))
    for panel, name in zip(_split_off(ax, len(names)), names, strict=True):
        _work(panel, work[name], _WORK[name])
    entries.append((style.line(style.INK, marker="o"), "if converged: median, with 5% to 95%"))
    title = f"How {solves:,} solves end" + (" with each method" if len(methods) > 1 else "")
    return style.finish(ax, title, [view.place], "share of the solves (%)", "", entries)


def _split_off(ax: Axes, count: int) -> list[Axes]:
    """More panels with the same rows, in the right part of the room that `ax` has."""
    if (room := ax.get_subplotspec()) is None:
        return [ax.inset_axes((1.07 + 0.77 * i, 0, 0.7, 1), sharey=ax) for i in range(count)]
    assert ax.figure is not None
    panels = room.subgridspec(1, 1 + count, width_ratios=(3, *[2] * count), wspace=0.08)
    ax.set_subplotspec(panels[0])
    return [ax.figure.add_subplot(panels[1 + i], sharey=ax) for i in range(count)]


def _count(source: Source, methods: int, names: list[str]) -> tuple[np.ndarray, dict[str, list[Counter[int]]]]:
    """(method, status), and per variable and method the converged solves by their work. Reads a chunk at a time."""
    statuses = np.zeros((methods, max(Status) + 1), dtype=np.int64)
    work: dict[str, list[Counter[int]]] = {name: [Counter() for _ in range(methods)] for name in names}
    for spans in source.pieces(tuple(dim for dim in source.dims["status"] if dim != source.method_dim)):
        status, *amounts = (
            source.rows(name, spans, tuple(spans), source.method_dim)[..., 0] for name in ("status", *names)
        )
        for i in range(methods):
            statuses[i] += [np.count_nonzero(status[:, i] == code) for code in range(statuses.shape[1])]
            for name, amount in zip(names, amounts, strict=True):
                counts = np.bincount(amount[:, i][status[:, i] == Status.CONVERGED].round().astype(int))
                work[name][i].update({step: int(counts[step]) for step in np.flatnonzero(counts).tolist()})
    return statuses, work


def _work(ax: Axes, amounts: list[Counter[int]], label: str) -> None:
    most = 1
    for row, counts in enumerate(amounts):
        if counts:
            steps, weights = np.array(sorted(counts.items())).T
            low, median, high = steps[np.searchsorted(weights.cumsum(), weights.sum() * np.array(_QUANTILES))]
            ax.plot([low, median, high], [row] * 3, color=style.INK, marker="o", markevery=[1], clip_on=False)
            most = max(most, high)
    style.count_along_x(ax, most, compared=True)
    if most > 300:  # or their labels would touch
        ax.set_xticks([10**power for power in range(0, len(str(most)), len(str(most)) // 4 + 1)])
    ax.set_xlabel(label)
    ax.tick_params(labelleft=False)
    ax.grid(axis="x", color=style.PALE, linewidth=0.5)
