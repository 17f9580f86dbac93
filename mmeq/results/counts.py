"""Counts of the points and solves of a sweep, by what was found there."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mmeq.analysis import Isolation, Verdict
from mmeq.model import Floats
from mmeq.results.source import Source, Spans
from mmeq.results.spreads import Spreads
from mmeq.solvers import Status

if TYPE_CHECKING:
    pass


@dataclass
class Area:
    """A set of points: how many, the least and greatest value of each parameter in it, and one of them."""

    points: int = 0
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    example: dict[str, float] = field(default_factory=dict)

    def include(self, where: np.ndarray, parameters: Mapping[str, np.ndarray]) -> None:
        if not where.any():
            return
        self.points += int(np.count_nonzero(where))
        for name, values in parameters.items():
            inside = values[where]
            low, high = self.bounds.get(name, (math.inf, -math.inf))
            self.bounds[name] = (min(low, float(inside.min())), max(high, float(inside.max())))
            self.example[name] = float(inside[-1])


@dataclass
class Counts:
    """Counts of points, apart from `statuses`, which counts solves. Each Counter is by code."""

    points: int
    slots: int  # equilibria stored for a point
    statuses: dict[str, Counter[int]]  # by method; "" if there is no method dimension
    nested_by_order: dict[str, int]  # where it held or is proven
    has_margins: bool  # the study asked for them
    spreads: Spreads
    work: dict[str, Floats] = field(default_factory=dict)  # by method: converged solves, their iterations, evaluations
    run: Area = field(default_factory=Area)
    equilibria: Counter[int] = field(default_factory=Counter)  # by their number
    evidence: Counter[int] = field(default_factory=Counter)
    several: Area = field(default_factory=Area)
    continua: Area = field(default_factory=Area)
    invalid: Area = field(default_factory=Area)  # where a start met an invalid cost
    invalid_start: int = 0  # one that did so at `invalid.example`
    monotone: Counter[int] = field(default_factory=Counter)
    monotone_area: Area = field(default_factory=Area)
    nested: Counter[int] = field(default_factory=Counter)  # the best verdict over the orders
    nested_area: Area = field(default_factory=Area)
    nested_only: int = 0  # nested monotone where monotonicity is refuted
    stationary: Area = field(default_factory=Area)  # where a stored equilibrium is not a fleet's best response
    responses: Counter[int] = field(default_factory=Counter)  # the weakest verdict on those
    optima: Counter[int] = field(default_factory=Counter)  # by their evidence
    anarchy: tuple[float, float] = (math.nan, math.nan)  # its least and greatest price


def count_results(source: Source) -> Counts:
    points = source.dims["n_equilibria"]
    slots = source.cuts["equilibrium"][-1].stop if source.cuts.get("equilibrium") else 1
    statuses: dict[str, Counter[int]] = {method: Counter() for method in source.labels(source.method_dim)}
    counts = Counts(
        0, slots, statuses, dict.fromkeys(source.labels("order"), 0), "level_margin" in source.dims, Spreads(source)
    )
    for spans in source.pieces(points):
        number = source.rows("n_equilibria", spans, points, "")[:, 0, 0]
        counts.points += number.size
        if (run := number >= 0).any():
            parameters = source.parameters(spans)
            _count_points(counts, source, spans, number, parameters)
            _count_behaviours(counts, source, spans, parameters)
            counts.spreads.include(spans, number, parameters)
            counts.invalid.include(_count_solves(counts, source, spans, run), parameters)
    return counts


def _count_behaviours(counts: Counts, source: Source, spans: Spans, parameters: Mapping[str, np.ndarray]) -> None:
    def rows(name: str) -> np.ndarray:
        values = source.rows(name, spans, tuple(spans), "")
        return values.reshape(len(values), -1)

    if source.has("best_response"):
        verdicts = rows("best_response")
        weakest = verdicts.min(axis=1, where=verdicts >= 0, initial=Verdict.PROVEN)[(verdicts >= 0).any(axis=1)]
        counts.responses.update(weakest.tolist())
        counts.stationary.include((verdicts == Verdict.REFUTED).any(axis=1), parameters)
    if all(map(source.has, ("optimum_evidence", "price_of_anarchy_min", "price_of_anarchy_max"))):
        counts.optima.update(rows("optimum_evidence").ravel().tolist())
        counts.anarchy = (
            float(np.fmin.reduce(rows("price_of_anarchy_min"), axis=None, initial=counts.anarchy[0])),
            float(np.fmax.reduce(rows("price_of_anarchy_max"), axis=None, initial=counts.anarchy[1])),
        )


def _count_points(counts: Counts, source: Source, spans: Spans, number: np.ndarray, parameters: dict) -> None:
    run = number >= 0

    def read(name: str, by: str = "") -> np.ndarray:
        return np.where(run[:, None], source.rows(name, spans, tuple(spans), by)[..., 0], -1)

    counts.run.include(run, parameters)
    counts.equilibria += _codes(number[run])
    counts.evidence += _codes(read("count_evidence"))
    counts.several.include(number > 1, parameters)
    counts.continua.include((read("isolated", "equilibrium") == Isolation.PART_OF_A_CONTINUUM).any(axis=1), parameters)
    monotone, by_order = read("monotone")[:, 0], read("nested_monotone", "order")
    nested = by_order.max(axis=1)
    counts.monotone += _codes(monotone)
    counts.monotone_area.include(monotone > Verdict.REFUTED, parameters)
    counts.nested += _codes(nested)
    counts.nested_area.include(nested > Verdict.REFUTED, parameters)
    counts.nested_only += int(np.count_nonzero((nested > Verdict.REFUTED) & (monotone == Verdict.REFUTED)))
    for order, verdicts in zip(counts.nested_by_order, by_order.T, strict=True):
        counts.nested_by_order[order] += int(np.count_nonzero(verdicts > Verdict.REFUTED))


def _count_solves(counts: Counts, source: Source, spans: Spans, run: np.ndarray) -> np.ndarray:
    """Returns the points at which some start met an invalid cost."""
    invalid = np.zeros(run.size, bool)
    for starts in source.pieces(("start",) if "start" in source.dims["status"] else ()):
        status = source.rows("status", {**spans, **starts}, tuple(spans), source.method_dim)[run]
        for i, statuses in enumerate(counts.statuses.values()):
            statuses += _codes(status[:, i])
        if source.has("cost_evaluations"):
            names, where = ("iterations", "cost_evaluations"), status == Status.CONVERGED
            parts = [
                where,
                *(source.rows(name, {**spans, **starts}, tuple(spans), source.method_dim)[run] for name in names),
            ]
            sums = np.stack([part.sum(axis=(0, 2), where=where, dtype=float) for part in parts], axis=1)
            counts.work = {
                name: counts.work.get(name, 0) + own for name, own in zip(counts.statuses, sums, strict=True)
            }
        if status.max() >= Status.INVALID_COST:
            met = (status == Status.INVALID_COST).any(axis=1)
            invalid[run] |= met.any(axis=1)
            if invalid.any() and (last := met[np.flatnonzero(invalid[run])[-1]]).any():
                counts.invalid_start = int(last.argmax()) + (starts["start"].start if starts else 0)
    return invalid


def _codes(values: np.ndarray) -> Counter[int]:
    low, high = int(values.min()), int(values.max())
    if high - low > 8:
        return Counter(dict(zip(*(part.tolist() for part in np.unique(values, return_counts=True)), strict=True)))
    return +Counter({code: int(np.count_nonzero(values == code)) for code in range(low, high + 1)})
