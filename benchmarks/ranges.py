"""The ranges of measures and flows: exact ones against the plain solve, searched ones against 256 plain starts.

The two contestants alternate three times, and each figure is the median of their CPU times.
"""

import statistics
import time
from collections.abc import Iterator
from typing import Any

import mmeq
from benchmarks.harness import Options, Row
from reference import published

_SEARCHED = {
    "Sioux Falls, weights 2.5 and 1.5": ("SiouxFalls", published.weighted(2.5, 1.5)),
    "Sioux Falls, automated": ("SiouxFalls", published.automated()),
    "Sioux Falls, weights 3 and 1.2": ("SiouxFalls", published.weighted(3, 1.2, (0.5, 0.2))),
    "Eastern Massachusetts, weights 2.5 and 1.5": ("Eastern-Massachusetts", published.weighted(2.5, 1.5, (1, 0.25))),
    "Friedrichshain, weights 3 and 2": ("Berlin-Friedrichshain", published.weighted(3, 2, (1, 0.3))),
}


def run(options: Options) -> Iterator[Row]:
    if options.tntp is None:
        yield Row("ranges on cities", "skipped: no TNTP folder")
        return
    repeats, shared = 1 if options.quick else 3, published.weighted(2, 2, (0.8, 0.1))
    flows, one_measure = {"analysis": {"flow_ranges": True}}, {"measures": {"truck_km": "truck * length"}}
    exact = [("Anaheim", "all links", flows, 30), ("Chicago-Sketch", "one measure", one_measure, 5)]
    for name, what, keys, target in [("SiouxFalls", "all links", flows, None)] if options.quick else exact:
        studies = [published.mixed(options.tntp, name, shared, **own) for own in (keys, {})]
        (ds, _), (own, plain) = _alternate(studies, repeats)
        evidence = ds.range_evidence if "range_evidence" in ds else ds.flow_range_evidence
        measured = f"{own:.1f} s; plain {plain:.1f} s; {int((evidence == 2).sum())} of {evidence.size} exact"
        yield Row(f"{name}, {what}", measured, own / plain, at_most=target)
    for work, (name, classes) in {} if options.quick else _SEARCHED.items():
        studies = [
            published.mixed(options.tntp, name, classes, **own) for own in ({"measures": {}}, {"starts": {"num": 256}})
        ]
        found, (own, plain) = _alternate(studies, repeats)
        (low, high), (plain_low, plain_high) = ((ds.system_cost_min.item(), ds.system_cost_max.item()) for ds in found)
        covers = "covers" if low <= plain_low * (1 + 1e-9) and high >= plain_high * (1 - 1e-9) else "DOES NOT COVER"
        measured = (
            f"{low:,.1f} to {high:,.1f} in {own:.1f} s {covers} {plain_low:,.1f} to {plain_high:,.1f} in {plain:.1f} s"
        )
        yield Row(work, measured, own / plain, at_most=1)
    if not options.quick:
        yield _over_seeds(options)


def _over_seeds(options: Options, seeds: int = 40, known: float = 5_287_752.5) -> Row:
    keys = {"measures": {}, "analysis": {"monotonicity": False}}
    classes = published.weighted(2.5, 1.5)
    studies = (published.mixed(options.tntp, "SiouxFalls", classes, starts={"seed": i}, **keys) for i in range(seeds))
    least = [mmeq.solve(study).system_cost_min.item() for study in studies]
    measured = f"least cost from {min(least):,.0f} to {max(least):,.0f}; seed 0: {least[0]:,.0f}"
    share = sum(cost <= known for cost in least) / seeds
    return Row(f"Sioux Falls, weights 2.5 and 1.5: share of {seeds} seeds that reach {known:,.0f}", measured, share)


def _alternate(studies: list[mmeq.Study], repeats: int) -> tuple[list[Any], list[float]]:
    results, times = list(studies), [[] for _ in studies]
    for _ in range(repeats):
        for i, study in enumerate(studies):
            begun = time.process_time()
            results[i] = mmeq.solve(study)
            times[i].append(time.process_time() - begun)
    return results, [statistics.median(own) for own in times]
