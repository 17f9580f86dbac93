"""Puts findings, pictures, failures and provenance on one HTML page. It holds no script, and names stay text."""

import json
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import partial

import pandas as pd
from xarray import Dataset

from mmeq._version import __version__
from mmeq.errors import DamagedChunkError
from mmeq.execution.driver import describe_failures
from mmeq.results import tables
from mmeq.results.counts import Counts, count_results
from mmeq.results.findings import sentences
from mmeq.results.report import gallery
from mmeq.results.report.blocks import bullets, figure, figures, folded, frame, table, tag
from mmeq.results.report.gallery import Picture, Point
from mmeq.results.selection import Selection
from mmeq.results.source import store_source
from mmeq.solvers import Status
from mmeq.store import Store
from mmeq.store.dataset import dataset_of, study_of
from mmeq.store.lifecycle import set_up_is_sound
from mmeq.study import Plan, plan_of
from mmeq.study.describe import as_html

_MOST_EQUILIBRIA, _MOST_LINKS = 8, 8
_TERMS = {
    "found": "Reached from a start or by the search, and checked against the relative gap. Others may exist.",
    "proven": "Shown for all feasible flows, by exact algebra, by interval bounds or by a certificate on every link. "
    "It holds at the points computed, and says nothing of the values between them.",
    "held at every sample": 'No counterexample turned up among the flows tried. The maps say "sampled".',
    "refuted": "The store holds a witness: feasible flows at which the margin is negative.",
    "monotone": "The margin is nowhere negative. Only a positive margin implies that the equilibrium is unique.",
    "nested monotone": "Each class's costs are monotone once the classes before it in the order have responded.",
    "continuum": "A connected set of equilibria, such as any split of classes that weigh the same. It counts once.",
    "total cost": "Flow times cost over all classes and links. It includes tolls, which `travel_cost` leaves out.",
    "sampled, searched, exact": "A sampled range covers what the starts reached, and a searched one what pushing "
    "towards its ends reached; the true range may be wider than either. An exact range is the true one.",
    "stable": "Traffic that moves towards cheaper routes returns to it after a small disturbance.",
}


def report_page(store: Store) -> str:
    try:
        return _report(store)
    except ValueError:  # zarr has no error of its own for a wrong checksum
        if set_up_is_sound(store) and all(map(store.is_sound, store.finished_blocks())):
            raise
        advice = "`mmeq run --verify` computes it again"
        raise DamagedChunkError(f"{store.folder.location}: a chunk is damaged; {advice}") from None


def _report(store: Store) -> str:
    dataset, source = dataset_of(store), store_source(store)
    plan, counts = plan_of(study_of(dataset)), count_results(source)
    sections = {"Findings": [bullets(sentences(counts, source)), _summary(counts)]}
    if (point := gallery.telling_point(source, plan)) is not None:
        place = Selection(dataset, point).place
        close_ups = gallery.close_ups(plan, point, source.labels("order"))
        ranges = gallery.ranges(plan, point, [each.name for each in counts.spreads.varying])
        methods = Picture(
            "plot_methods", {}, "How the solves at all points end. Only the relative gap declares success."
        )
        sections |= {
            "Over the parameters": _figures(
                dataset, [*ranges, *gallery.maps(plan, point), *gallery.lines(plan, point)]
            ),
            "At one point" if place else "The equilibria": [
                tag("p", f"These are for {place}, a point with the most equilibria found.") if place else "",
                *_equilibria(dataset, point),
                *_figures(dataset, close_ups),
            ],
            "Methods": _figures(dataset, [methods]),
        }
    sections |= {
        "Failures": _failures(store, counts),
        "What the words promise": [table([], _TERMS.items())],
        "Provenance": [as_html(plan), table([], _provenance(store, plan))],
    }
    return frame(plan.name, sections)


def _summary(counts: Counts) -> str:
    rows = [
        (f"{topic}: {finding}", f"{count:,}", f"{of:,}", f"{share:.2%}")
        for (topic, finding), count, of, share in tables.summary(counts).itertuples()
    ]
    return folded("The same as a table", table(["", "count", "of", "share"], rows, "numbers"))


def _figures(dataset: Dataset, pictures: Iterable[Picture]) -> list[str]:
    return [figures(figure(partial(each.draw, dataset), each.caption, each.call) for each in pictures)]


def _equilibria(dataset: Dataset, point: Point) -> list[str]:
    view = Selection(dataset, point)
    with warnings.catch_warnings(action="ignore"):  # that more were found than stored is said below
        found = tables.equilibria(view).head(_MOST_EQUILIBRIA)
    if found.empty:
        return [tag("p", "No equilibrium was found.")]
    flows: pd.DataFrame = found["flow"]
    interest = (flows.max() - flows.min() if len(found) > 1 else flows.max()).groupby(level=1, sort=False).max()
    links = set(interest.nlargest(_MOST_LINKS).index)
    rows = [["stability", *found["stability"]], ["isolated", *("yes" if x else "no" for x in found["isolated"])]]
    for (quantity, whose, link), values in found.items():
        if quantity == "basin_fraction":
            rows.append(["share of starts" + (f" with {whose}" if whose else ""), *(f"{x:.1%}" for x in values)])
        elif quantity == "total_cost" or (quantity == "flow" and link in links):
            name = f"flow of {whose} on link {link}" if quantity == "flow" else f"total cost of {whose}"
            rows.append([name, *(f"{x:,.7g}" for x in values.round(10))])
    notes = [f"These are {len(found)} of the {view.count():,} equilibria found."] if len(found) < view.count() else []
    if len(links) < len(interest):
        which = "on which they differ most" if len(found) > 1 else "with the most flow"
        notes.append(f"Flows are given for the {len(links)} of {len(interest):,} links {which}.")
    return [
        table(["equilibrium", *map(str, found.index)], rows, "numbers"),
        tag("p", " ".join(notes)) if notes else "",
    ]


def _failures(store: Store, counts: Counts) -> list[str]:
    lines = [
        (f"With {method}, " if method else "") + f"{statuses[code]:,} of the solves {code.message}."
        for method, statuses in counts.statuses.items()
        for code in Status
        if code > Status.CONVERGED and statuses[code]
    ]
    if missing := counts.points - counts.run.points:
        lines.append(f"Points not computed yet: {missing:,}. The same `mmeq run` command carries on from here.")
    parts = [bullets(lines)] if lines else [tag("p", "None: every point is computed, and every solve converged.")]
    if failures := store.failures():
        parts.append(tag("pre", "\n".join(describe_failures(store, failures))))
    return parts


def _provenance(store: Store, plan: Plan) -> Iterator[tuple[str, str]]:
    ids = plan.model.network.link_ids
    for each in plan.model.classes:
        if len(each.link_costs) <= _MOST_LINKS:
            yield from ((f"cost of {each.name} on link {ids[i]}", text) for i, text in each.link_costs.items())
    solver = {key: value for key, value in asdict(plan.methods[0]).items() if key != "method"}
    analysis, classes = asdict(plan.analysis), [each.name for each in plan.model.groups]
    solver |= {"order": ",".join(classes[k] for k in solver["order"] or ()) or None, "warm_start": plan.warm_start}
    analysis["orders"] = "; ".join(store.read("order"))
    for name, settings in (("starts", asdict(plan.starts)), ("solver", solver), ("analysis", analysis)):
        yield name, ", ".join(f"{key} = {value}" for key, value in settings.items() if value is not None)
    yield from ((f"SHA-256 of {name}", digest) for name, digest in json.loads(store.attrs["inputs"]).items())
    yield "fingerprint of the study", store.attrs["fingerprint"]
    yield "computed with", ", ".join(" ".join(each) for each in json.loads(store.attrs["versions"]).items())
    yield "report by", f"mmeq {__version__}, from a store of format {store.attrs['mmeq_format']}"
