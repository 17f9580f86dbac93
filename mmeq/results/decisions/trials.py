"""What an optimisation found, in sentences and tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mmeq.analysis import in_words
from mmeq.analysis.codes import RangeEvidence
from mmeq.errors import InputError
from mmeq.results.spreads import ROUNDING, Spread, relative_width
from mmeq.store.dataset import study_of
from mmeq.store.trials import LAYOUT, Outcome
from mmeq.study import Study, plan_of
from mmeq.wording import amount, counted, percent, with_and
from mmeq.workflows.optimise.jumps import REACH

_FAILURES = {
    Outcome.BREAKS_A_CONSTRAINT: "broke a constraint",
    Outcome.NOT_FINITE: "had an objective or a constraint that is not finite",
    Outcome.NOT_CONVERGED: "did not converge to any equilibrium",
}


class Optimised:
    """The dataset of an optimisation, with its study."""

    def __init__(self, dataset: xr.Dataset, where: dict[str, Any] | None = None) -> None:
        if where:
            raise InputError(f"cannot select by {next(iter(where))!r} in an optimisation; use ds.sel(trial=...)")
        self.dataset, self._study = dataset, study_of(dataset)
        self.plan = plan_of(self._study)
        assert self.plan.optimisation is not None
        self.goal = self.plan.optimisation
        self.names = [each.name for each in self.goal.choices]
        self.best = int(dataset["best_trial"])

    def trial(self, number: int) -> xr.Dataset:
        if "trial" not in self.dataset.dims or number not in self.dataset.indexes["trial"]:
            raise InputError("this needs all the trials; do not select along 'trial' first")
        return self.dataset.sel(trial=number)

    def study(self) -> Study:
        """At the selected trial, or else at the best."""
        if "trial" in self.dataset.dims and self.best < 0:
            raise InputError("this optimisation has no best trial; select one, as in ds.sel(trial=0).mmeq.study()")
        own = self.trial(self.best) if "trial" in self.dataset.dims else self.dataset
        return self._study.with_parameters(**{name: float(own[name]) for name in self.names})

    def choice(self, number: int) -> str:
        """With all its digits, since rounding could take it across a jump."""
        own = self.trial(number)
        return ", ".join(f"{name} = {float(own[name]):.15g}" for name in self.names)

    @property
    def has_scenarios(self) -> bool:
        return self.plan.space.size > 1

    @property
    def is_optimal(self) -> bool:
        ds = self.dataset
        is_known = (ds["objective_evidence"] == RangeEvidence.EXACT) & ds["objective"].notnull()
        return bool(ds.attrs["enumerated"] and (is_known | (ds["outcome"] == Outcome.OUTSIDE_THE_BOUNDS)).all())

    def findings(self) -> list[str]:
        self.trial(0)
        if not self.dataset.attrs["finished"]:
            return ["The optimisation is not finished, and no trial is the best until it is checked.", *self._counts()]
        if self.best < 0:
            return [*self._none_feasible(), *self._counts()]
        tellers = (
            self._choice,
            self._outcomes,
            self._gain,
            self._other_attitude,
            self._jumps,
            self._check,
            self._unchecked,
            self._counts,
        )
        return [line for tell in tellers for line in tell()]

    def table(self) -> pd.DataFrame:
        """A row for each trial, with codes as words."""
        ds = self.dataset
        columns: dict[str, Any] = {name: ds[name].values for name in ("trial", *self.names)}
        for name, own in LAYOUT.items():
            if own.dims[:1] == ("trial",) and name != "trial":
                labels = ds[own.dims[1]].values if own.dims[1:] else [None]
                for label, values in zip(
                    labels, ds[name].values.reshape(ds.sizes["trial"], len(labels)).T, strict=True
                ):
                    words = own.codes and pd.Categorical([own.codes(code).name.lower() for code in values])
                    columns[name if label is None else f"{name}: {label}"] = values if words is None else words
        return pd.DataFrame(columns)

    def _extreme(self, attitude: str) -> str:
        return "objective_max" if (attitude == "worst") != self.goal.maximises else "objective_min"

    def _choice(self) -> list[str]:
        goal, count = self.goal, self.plan.space.size
        which = "The optimal choice" if self.is_optimal else "The best choice found"
        scope = f"its {goal.over} equilibrium" + (f" in {count:,} scenarios" if count > 1 else "")
        scope += " and within the margin" * any(each.margin for each in goal.choices)
        value = amount(
            float(self.trial(self.best)["objective"]), 1e-3 * abs(float(self.trial(self.best)["objective"])) / 10
        )
        return [f"{which} is {self.choice(self.best)}. At {scope}, {goal.objective} is {value}."]

    def _outcomes(self) -> list[str]:
        own = self.trial(self.best)
        ranges = {"The objective": [own[f"objective_{name}"] for name in ("min", "max", "evidence")]}
        for name in own["measure"].values:
            ends = [own[each].sel(measure=name) for each in ("measure_min", "measure_max", "range_evidence")]
            if name != self.goal.objective.strip() and (ends[0] or ends[1]):
                ranges[str(name)] = ends
        lines = [f"{name} {_range_in_words(*map(float, ends))}." for name, ends in ranges.items()]
        if self.has_scenarios:
            lines.insert(0, "The ranges below, and each best and worst case, cover the scenarios and their equilibria.")
        return lines

    def _gain(self) -> list[str]:
        base, own, sign = self.trial(0), self.trial(self.best), -1 if self.goal.maximises else 1
        name = f"the baseline ({self.choice(0)})" if len(self.names) <= 4 else "the baseline"
        if self.best == 0:
            return ["That is the baseline: nothing was found that does better."]
        if np.isnan(before := float(base["objective"])):
            return [f"There is no gain to state, since {name} {_FAILURES[Outcome(int(base['outcome']))]}."]
        gain = sign * (before - float(own["objective"]))
        share = f" ({percent(abs(gain / before))})" if before else ""
        line = f"It {'gains' if gain >= 0 else 'loses'} {amount(abs(gain))}{share} over {name}, "
        line += f"whose {self.goal.over} case is {amount(before, abs(gain))}"
        line += ", but which breaks a constraint." if base["outcome"] == Outcome.BREAKS_A_CONSTRAINT else "."
        if relative_width(float(base["objective_min"]), float(base["objective_max"])) > ROUNDING:
            least = sign * (float(base[self._extreme("best")]) - float(own[self._extreme("worst")]))
            how = "better" if least > 0 else "worse"
            hoped = amount(float(base[self._extreme("best")]), abs(least))
            line += f" Its worst case is {amount(abs(least))} {how} than the baseline's best, {hoped}."
        return [line]

    def _other_attitude(self) -> list[str]:
        hopeful, wary = (int(self.dataset[f"{each}_case_trial"]) for each in ("best", "worst"))
        best, worst = (float(self.trial(hopeful)[self._extreme(each)]) for each in ("best", "worst"))
        safe = float(self.trial(wary)[self._extreme("worst")])
        if abs(worst - safe) <= 1e-6 * abs(safe):
            return ["Optimising for the best case risks nothing that was found: its worst case is as good."]
        risk = f"{amount(worst, abs(worst - safe))}, which is {amount(abs(worst - safe))} worse"
        if self.goal.over == "best":
            return [f"This choice risks {risk} than the worst case of {self.choice(wary)}, {amount(safe)}."]
        return [
            f"Optimising for the best case would have chosen {self.choice(hopeful)}, "
            f"for {amount(best)} at best, and risked {risk}."
        ]

    def _jumps(self) -> list[str]:
        ds, own = self.dataset, self.trial(self.best)
        if not any(each.is_continuous for each in self.goal.choices):
            return []
        distances = np.abs(ds["jump_at"].values - [float(own[name]) for name in self.names])
        shares = distances / [each.values[-1] - each.values[0] or 1 for each in self.goal.choices]
        if np.isnan(shares).all():
            if not ds.attrs["jumps_sought"]:
                return ["No jump was sought, since the equilibria did not differ in any trial."]
            return [f"No jump was found within {REACH:.0%} of any parameter's range, moving one at a time."]
        i = int(np.nanargmin(shares))
        name, at, beyond, away, there = (
            self.names[i],
            *(float(ds[each][i]) for each in ("jump_at", "jump_objective", "margin_at", "margin_objective")),
        )
        what = (
            "a constraint fails" if np.isnan(beyond) else f"the objective jumps to {amount(beyond, abs(beyond) / 1e4)}"
        )
        line = f"The nearest jump found is {distances[i]:.2g} away in {name}: at {name} = {at:.15g}, {what}."
        if not np.isnan(there) and away != float(own[name]):
            line += f" For a margin, {name} = {away:.15g} gives {amount(there, abs(there) / 1e4)}."
        return [f"{line} The key optimise.margin keeps a distance from jumps."]

    def _check(self) -> list[str]:
        if self.trial(self.best)["objective_evidence"] == RangeEvidence.EXACT:
            return ["The choice was checked again, and its range is exact."]
        return [
            "The choice was checked again by a much stronger search. That is no proof: a worse equilibrium may exist."
        ]

    def _unchecked(self) -> list[str]:
        ds, sign = self.dataset, -1 if self.goal.maximises else 1
        count = int((ds["feasible"] & (sign * (ds["objective"] - self.trial(self.best)["objective"]) < 0)).sum())
        words = "Of the trials that had only the quick search, which misses bad equilibria,"
        return [f"{words} {count:,} seemed better. Only a checked trial wins."] if count else []

    def _none_feasible(self) -> list[str]:
        excess = self.dataset["constraint_excess"].where(self.dataset["outcome"] == Outcome.BREAKS_A_CONSTRAINT)
        lines = ["No feasible trial was found, so there is no choice to report."]
        if excess.notnull().any():
            nearest = int(excess.clip(0).sum("constraint", skipna=False).idxmin())
            own = excess.sel(trial=nearest)
            missed = [
                f"{text} by {amount(float(by))}" for text, by in zip(self.goal.constraints, own, strict=True) if by > 0
            ]
            lines.append(f"The nearest was {self.choice(nearest)}, which misses {with_and(missed)}.")
        return lines

    def _counts(self) -> list[str]:
        ds = self.dataset
        made = counted(ds.sizes["trial"], "trial")
        line = (
            f"All choices were enumerated, in {made}"
            if ds.attrs["enumerated"]
            else f"There were {made}, of a budget of {ds.attrs['budget']:,}"
        )
        failed = [
            f"{count:,} {words}" for code, words in _FAILURES.items() if (count := int((ds["outcome"] == code).sum()))
        ]
        return [line + (f"; {with_and(failed)}." if failed else ".")]


def _range_in_words(low: float, high: float, evidence: float) -> str:
    if np.isnan(low) or np.isnan(high):
        return "is not finite at some equilibrium"
    if relative_width(low, high) > ROUNDING:
        return f"ranges {Spread('', 1, low, high, int(evidence)).in_words()}"
    every = "every equilibrium" + " found" * (evidence != RangeEvidence.EXACT)
    return f"is {amount(low)} at {every} ({in_words(RangeEvidence(int(evidence)))})"
