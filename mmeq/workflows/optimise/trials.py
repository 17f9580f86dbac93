"""The trials so far, each with the most that is known of it."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from mmeq.analysis.codes import RangeEvidence
from mmeq.model import Arrays, Bools, Floats, Ints
from mmeq.model.measure_formulas import NOT_FINITE
from mmeq.store.trials import Outcome, Stage
from mmeq.workflows.optimise.generations import Generations
from mmeq.workflows.optimise.judge import KNOWN_EQUILIBRIA, Effort

Attitude = Literal["worst", "best"]


class Trials:
    """A choice that comes again keeps its number. The objective is always to be minimised here.

    `effort` is what a new trial gets. One that was judged with less, or before the latest equilibria became known, is
    *stale*, and is judged again when it is asked for.
    """

    def __init__(self, generations: Generations, on_growth: Callable[[int], None]) -> None:
        self._generations, self._on_growth = generations, on_growth
        self.judge, self.box = generations.judge, generations.judge.box
        model = self.judge.analyser.model
        assert model.measures is not None
        quantities = len(model.measures.names)
        self.objective_column = quantities - self.judge.criteria
        self.effort, self._version = Effort.ONE_START, 0
        self._numbers: dict[bytes, int] = {}
        self._known = {
            "known_flows": np.zeros((0, model.costs.class_count, model.costs.link_count)),
            "known_parameters": np.zeros((0, len(model.definition.swept))),
        }
        self._columns: Arrays = {name: np.zeros((0, quantities)) for name in ("low", "high")}
        self._columns |= {
            "values": np.zeros((0, len(self.box.choices))),
            "evidence": np.zeros((0, quantities), np.int8),
        }
        self._columns |= {name: np.zeros(0, np.int32) for name in ("count", "stage", "effort", "version")}

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name][: len(self)]

    def count_new(self, values: Floats) -> int:
        return len({row.tobytes() for row in values} - self._numbers.keys())

    def tried(self, values: Floats, stage: Stage) -> Ints:
        """The numbers of these (trial, choice) values, judged if they are new or stale."""
        before = len(self)
        numbers = np.array([self._numbers.setdefault(row.tobytes(), len(self._numbers)) for row in values], dtype=int)
        if len(self) > len(self._columns["stage"]):
            for name, column in self._columns.items():
                blank = np.nan if column.dtype == float else -1
                self._columns[name] = np.concatenate(
                    [column, np.full((len(self), *column.shape[1:]), blank, column.dtype)]
                )
        self["values"][numbers], self["stage"][before:] = values, stage
        self.refresh(np.unique(numbers))
        self._on_growth(len(self) - before)
        return numbers

    def is_stale(self, numbers: Ints) -> Bools:
        effort, version = self["effort"][numbers], self["version"][numbers]
        return (effort < self.effort) | ((effort < Effort.CHECK) & (version < self._version))

    def refresh(self, numbers: Ints) -> None:
        stale = numbers[self.is_stale(numbers)]
        lacks_only_news = (self["effort"][stale] == Effort.FEW_STARTS) & (self.effort == Effort.FEW_STARTS)
        for some, effort in ((stale[lacks_only_news], Effort.NEWEST_KNOWN), (stale[~lacks_only_news], self.effort)):
            if some.size:
                self.judge_again(some, effort)

    def judge_again(self, numbers: Ints, effort: Effort, keeps_flows: bool = False) -> Arrays:
        """Equilibria that were found before still count, unless the new range is exact."""
        answer = self.probe(self["values"][numbers], effort, keeps_flows)
        is_exact = answer["evidence"] == RangeEvidence.EXACT
        for end, extreme in (("low", np.fmin), ("high", np.fmax)):
            self[end][numbers] = np.where(is_exact, answer[end], extreme(self[end][numbers], answer[end]))
        for name, values in (("evidence", answer["evidence"]), ("count", answer["count"]), ("effort", effort)):
            self[name][numbers] = np.maximum(self[name][numbers], values)
        self["version"][numbers] = self._version
        return answer

    def probe(self, values: Floats, effort: Effort, keeps_flows: bool = False) -> Arrays:
        """Judges some choices without making them trials."""
        return self._generations.judged(values, effort, self._known | {"keeps_flows": np.array(keeps_flows)})

    def slopes(self, numbers: Ints, attitude: Attitude) -> Floats:
        """(trial, criterion, choice): the derivatives at the equilibria that decide; NaN where there is none."""
        asked = {"keeps_flows": np.array(False), "slopes_at_best": np.array(attitude == "best")}
        return self._generations.judged(self["values"][numbers], self.effort, self._known | asked)["slopes"]

    def learn(self, flows: Floats, parameters: Floats) -> None:
        """Later trials also start from these equilibria. Of the older ones, the last is dropped first."""
        found = np.flatnonzero(np.isfinite(flows).all(axis=(1, 2)))
        flows = np.concatenate([flows[found], self._known["known_flows"]])
        parameters = np.concatenate([parameters[found], self._known["known_parameters"]])
        kept = np.sort(np.unique(flows.reshape(len(flows), -1), axis=0, return_index=True)[1])[:KNOWN_EQUILIBRIA]
        self._known = {"known_flows": flows[kept], "known_parameters": parameters[kept]}
        self._version += 1

    def criteria(self, ranges: Arrays, attitude: Attitude) -> Floats:
        """(trial, criterion): the objective, and the excess of each constraint. NaN for a trial that failed."""
        values = ranges["high"][:, self.objective_column :].copy()
        if attitude == "best":
            values[:, 0] = ranges["low"][:, self.objective_column]
        ends = np.abs(np.hstack([ranges[end][:, self.objective_column :] for end in ("low", "high")]))
        return np.where((ends < NOT_FINITE).all(axis=1, keepdims=True), values, np.nan)

    def criteria_of(self, numbers: Ints | slice, attitude: Attitude) -> Floats:
        return self.criteria({end: self[end][numbers] for end in ("low", "high")}, attitude)

    def outcomes(self) -> Ints:
        criteria = self.criteria_of(slice(None), "worst")
        cases = {
            Outcome.NOT_CONVERGED: np.isnan(self["high"]).any(axis=1),
            Outcome.NOT_FINITE: np.isnan(criteria[:, 0]),
            Outcome.BREAKS_A_CONSTRAINT: (criteria[:, 1:] > 0).any(axis=1),
            Outcome.OUTSIDE_THE_BOUNDS: ~self.box.holds(self["values"]),
        }
        return np.select(list(cases.values()), list(cases), Outcome.FEASIBLE)

    def winner(self, attitude: Attitude) -> int:
        """The best of the feasible trials that have been checked, or -1."""
        ranking = self.ranking(attitude)
        return int(next(iter(ranking[self["effort"][ranking] == Effort.CHECK]), -1))

    def ranking(self, attitude: Attitude, feasible_only: bool = True) -> Ints:
        """The best first, and of equals the one that was checked, or else the earliest. Failed trials are left out."""
        criteria = self.criteria_of(slice(None), attitude)
        excess = criteria[:, 1:].clip(0).sum(axis=1)
        order = np.lexsort((self["effort"] < Effort.CHECK, criteria[:, 0], excess))
        is_kept = ~np.isnan(criteria[:, 0]) & self.box.holds(self["values"]) & ((excess == 0) | (not feasible_only))
        return order[is_kept[order]]
