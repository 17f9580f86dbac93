"""The report of a sweep: the answer, a part to explore, the findings, static figures, failures and provenance."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import partial

from xarray import Dataset

from mmeq._version import __version__
from mmeq.errors import DamagedChunkError
from mmeq.execution.driver import describe_failures
from mmeq.results import tables
from mmeq.results.counts import Counts, count_results
from mmeq.results.findings import sentences, to_explain
from mmeq.results.influence.ranking import influence
from mmeq.results.report import gallery
from mmeq.results.report.answer import answer
from mmeq.results.report.blocks import bullets, cards, figure, figures, folded, frame, table, tag
from mmeq.results.report.explorer import explorer, scripts
from mmeq.results.report.gallery import Picture
from mmeq.results.report.payload import Payload
from mmeq.results.selection import Selection
from mmeq.results.source import Source, store_source
from mmeq.solvers import Status
from mmeq.store import Store
from mmeq.store.dataset import dataset_of, study_of
from mmeq.store.lifecycle import set_up_is_sound
from mmeq.study import Plan, plan_of
from mmeq.study.describe import as_html

_MOST_LINKS = 8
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
    dataset = dataset_of(store)
    plan = plan_of(study_of(dataset))
    source = store_source(store, plan)
    counts = count_results(source)
    said, short = sentences(counts, source), answer(counts, source)
    sections = {"The answer": [cards(short)], "Explore": [], "Findings": [bullets(said), _summary(counts)]}
    sections["Which parameters decide"] = _influences(counts, source)
    if (positions := gallery.telling_point(source, plan, counts)) is not None:
        if max(counts.equilibria):
            sections["Explore"] = explorer(Payload(source, plan, counts, gallery.main_plane(source, counts), positions))
        view = Selection(dataset, point := gallery.values_at(plan, positions))
        which = "where the equilibria differ most" if counts.spreads.headline else "which has the most equilibria"
        over = _figures(dataset, [*gallery.maps(source, counts, point), *gallery.lines(source, plan, counts, point)])
        at = _figures(dataset, gallery.close_ups(view, point))
        sections["Figures"] = [over, tag("p", f"These are for {view.place}, {which}.") if point and at else "", at]
        sections["Methods"] = [_figures(dataset, gallery.methods(counts))]
    words = " ".join(
        [*said, *(line for lines in short.values() for line in lines), "stable" * bool(sections["Explore"])]
    )
    terms = [(term, text) for term, text in _TERMS.items() if any(each in words.lower() for each in term.split(", "))]
    sections |= {
        "Failures": _failures(store, counts),
        "What the words promise": [table([], terms)] if terms else [],
        "Provenance": [as_html(plan), folded("Settings, inputs and software", table([], _provenance(store, plan)))],
    }
    return frame(plan.name, sections, scripts() if sections["Explore"] else ())


def _influences(counts: Counts, source: Source) -> list[str]:
    found = {words: influence(source, variable) for variable, words in to_explain(counts, source).items()}
    if not (found := {words: each for words, each in found.items() if each.leading}):
        return []
    first = next(iter(found.values()))
    header = ["parameter", *(text for words in found for text in (words, "of which alone"))]
    rows = [
        [name, *(f"{shares[name]:.0%}" for each in found.values() for shares in (each.total, each.alone))]
        for name in first.total
    ]
    note = "Each figure is the share of the variance over the sweep in which the parameter has a part, as "
    note += "ds.mmeq.influence gives it. Parameters that act together each get the joint share."
    if first.estimated:
        note += f" For sampled parameters it is an estimate from {first.samples:,} samples."
    return [table(header, rows, "numbers"), tag("p", note)]


def _summary(counts: Counts) -> str:
    rows = [
        (f"{topic}: {finding}", f"{count:,}", f"{of:,}", f"{share:.2%}")
        for (topic, finding), count, of, share in tables.summary(counts).itertuples()
    ]
    return folded("The same as a table", table(["", "count", "of", "share"], rows, "numbers"))


def _figures(dataset: Dataset, pictures: Iterable[Picture]) -> str:
    return figures(figure(partial(each.draw, dataset), each.caption, each.call) for each in pictures)


def _failures(store: Store, counts: Counts) -> list[str]:
    lines = [
        (f"With {method}, " if method else "") + f"{statuses[code]:,} of the solves {code.message}."
        for method, statuses in counts.statuses.items()
        for code in Status
        if code > Status.CONVERGED and statuses[code]
    ]
    if missing := counts.points - counts.run.points:
        lines.append(f"Points not computed yet: {missing:,}. The same `mmeq run` command carries on from here.")
    parts = [bullets(lines)] if lines else []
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
