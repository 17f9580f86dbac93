"""Results as DataFrames."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from mmeq.analysis import Evidence, Isolation, Stability, Verdict, in_words
from mmeq.results.counts import Counts
from mmeq.results.display import Equilibria
from mmeq.results.selection import Selection
from mmeq.solvers import Status

_EVIDENCE = {
    Evidence.PROVEN_COMPLETE: "proven complete",
    Evidence.SEARCHED: "not proven",
    Evidence.KNOWN_INCOMPLETE: "known to be incomplete",
}
_VERDICTS = {code: in_words(code) for code in (Verdict.PROVEN, Verdict.HELD_AT_EVERY_SAMPLE, Verdict.REFUTED)}


def summary(counts: Counts) -> pd.DataFrame:
    """One row for each finding that was made at all. Shares are of the points computed, or of the solves run."""
    run = counts.run.points
    rows = [(each.name, f"ranges {each.in_words()}", each.points, run) for each in counts.spreads.varying]
    rows += [("points", "computed", run, counts.points), ("points", "not computed", counts.points - run, counts.points)]
    found = {"none": counts.equilibria[0], "one": counts.equilibria[1], "several": counts.several.points}
    found["a continuum, counted as one"] = counts.continua.points
    rows += [("equilibria found", words, count, run) for words, count in found.items()]
    rows += [("their count is", words, counts.evidence[code], run) for code, words in _EVIDENCE.items()]
    rows += [("monotone", words, counts.monotone[code], run) for code, words in _VERDICTS.items()]
    if any("," in order for order in counts.nested_by_order):
        rows += [("nested monotone", words, counts.nested[code], run) for code, words in _VERDICTS.items()]
        rows.append(("nested monotone", "without being monotone", counts.nested_only, run))
    for method, statuses in counts.statuses.items():
        topic, solves = "solves" + (f" by {method}" if method else ""), statuses.total() - statuses[Status.NOT_RUN]
        rows += [(topic, in_words(code), statuses[code], solves) for code in Status if code != Status.NOT_RUN]
    table = pd.DataFrame([row for row in rows if row[2]], columns=["topic", "finding", "count", "of"])
    return table.assign(share=table["count"] / table["of"]).set_index(["topic", "finding"])


def _stored(view: Selection) -> int:
    view.require_whole("equilibrium")
    found, slots = view.count(), view.plan.analysis.max_equilibria
    if found > slots:
        message = f"{found:,} equilibria were found here, and {slots:,} stored; raise max_equilibria to keep more"
        warnings.warn(message, stacklevel=4)
    return min(found, slots)


def equilibria(view: Selection) -> pd.DataFrame:
    count = _stored(view)

    def read(name: str, *dims: str) -> np.ndarray:
        return view.read(name, "equilibrium", *dims)[:count]

    columns: dict[tuple[str, str, str], Any] = {(name, "", ""): [value] * count for name, value in view.fixed.items()}
    columns["stability", "", ""] = [in_words(Stability(code)) for code in read("stability")]
    columns["isolated", "", ""] = read("isolated") == Isolation.ISOLATED
    methods, classes, links = (view.labels(dim) for dim in ("method", "user_class", "link"))
    for method, shares in zip(methods, read("basin_fraction", "method").T, strict=True):
        columns["basin_fraction", method if len(methods) > 1 else "", ""] = shares
    for name, totals in zip(classes, read("total_cost", "user_class").T, strict=True):
        columns["total_cost", name, ""] = totals
    if view.plan.model.definition.has_choices:
        for name, trips in zip(classes, read("trips", "user_class").T, strict=True):
            columns["trips", name, ""] = trips
    for k, own in enumerate(view.plan.model.classes):
        if own.name in classes and own.condition.minimised(k, len(view.plan.model.classes)):
            verdicts = read("best_response", "user_class")[:, classes.index(own.name)]
            columns["best_response", own.name, ""] = [in_words(Verdict(code)) for code in verdicts]
    if view.plan.model.measures is not None:
        for name, values in zip(view.labels("measure"), read("measure_value", "measure").T, strict=True):
            columns["measure", name, ""] = values
    by_link = []
    for name in ("flow", "cost"):
        labels = pd.MultiIndex.from_product([[name], classes, links])
        by_link.append(pd.DataFrame(read(name, "user_class", "link").reshape(count, len(labels)), columns=labels))
    table = pd.concat([pd.DataFrame(columns), *by_link], axis=1).rename_axis("equilibrium")
    # Levels in the order of the columns, so that pandas sees them as sorted and selects without a warning.
    levels = [pd.factorize(table.columns.get_level_values(level)) for level in range(3)]
    table.columns = pd.MultiIndex([labels for _, labels in levels], [codes for codes, _ in levels])
    return Equilibria(table)


def long_equilibria(view: Selection) -> pd.DataFrame:
    """A row for each equilibrium, class and link."""
    count, network = _stored(view), view.plan.model.network
    dims = {"equilibrium": range(count), "user_class": view.labels("user_class"), "link": view.labels("link")}
    table = pd.MultiIndex.from_product(list(dims.values()), names=list(dims)).to_frame(index=False)
    links, nodes = pd.Index(network.link_ids).get_indexer(table["link"]), np.array(network.node_ids, dtype=object)
    table["from_node"], table["to_node"] = nodes[network.tail[links]], nodes[network.head[links]]
    for name in ("flow", "cost"):
        table[name] = view.read(name, *dims)[:count].ravel()
    for name in ("flow_min", "flow_max"):
        table[name] = np.tile(view.read(name, "user_class", "link").ravel(), count)
    stability = [in_words(Stability(code)) for code in view.read("stability", "equilibrium")[:count]]
    table["stability"] = np.array(stability, dtype=object)[table["equilibrium"].to_numpy(int)]
    table["isolated"] = view.read("isolated", "equilibrium")[table["equilibrium"].to_numpy(int)] == Isolation.ISOLATED
    return table
