"""The course of an optimisation: a pilot, a global stage, a local one, and a check of the winner that may undo it."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mmeq.analysis.codes import RangeEvidence
from mmeq.model import Floats, Ints
from mmeq.store.trials import Stage
from mmeq.study.optimise import Optimisation
from mmeq.workflows.optimise.judge import Effort
from mmeq.workflows.optimise.lockstep import in_lockstep
from mmeq.workflows.optimise.searches import Ask, Question, compass_search, descend, evolve, merit
from mmeq.workflows.optimise.steering import steering_places
from mmeq.workflows.optimise.trials import Attitude, Trials

LEAST_BUDGET, MOST_BUDGET, BUDGET_SECONDS = 400, 20_000, 60.0  # of the default; the seconds are estimated
SAME_VALUE = 1e-7  # relatively
_MOST_ENUMERATED, _MOST_SEPARATE = 4096, 8  # combinations: of all choices, and beside continuous ones


def population_size(optimisation: Optimisation) -> int:
    count = len(optimisation.choices)
    return min(24 + 6 * count, 256) if optimisation.model.is_batched else min(10 + count, 48)


class Strategy:
    def __init__(self, optimisation: Optimisation, trials: Trials, baseline: Floats) -> None:
        self._goal, self._trials, self._box, self._baseline = optimisation, trials, trials.box, baseline
        self._is_batched = optimisation.model.is_batched
        self._random = np.random.default_rng(optimisation.seed)
        self._is_exact = False  # were the pilot's ranges
        self.budget = optimisation.budget or MOST_BUDGET
        self.has_budget = self.is_enumerated = False  # the pilot decides the default

    def run(self) -> None:
        trials, over = self._trials, self._goal.over
        self._pilot()
        per_trial = trials.judge.seconds(trials.effort)
        self.budget = self._goal.budget or int(np.clip(BUDGET_SECONDS / per_trial, LEAST_BUDGET, MOST_BUDGET))
        self.has_budget = True
        self.is_enumerated = self._enumerate()
        is_new_effort = True
        for _ in range(0 if self.is_enumerated else 4 if self._is_batched else 2):
            effort = trials.effort
            if is_new_effort:
                self._global_stage(0.35)
            self._local_stage(over, 0.5)
            if not self._settle(over, 3):
                break
            is_new_effort = trials.effort > effort
        other: Attitude = "best" if over == "worst" else "worst"
        if self.equilibria_differ:
            if not self.is_enumerated:
                self._local_stage(other, 0.5, hops=False)
            self._settle(other, 1)
        self._settle(over, 3 * self.is_enumerated)
        if trials["effort"][0] < Effort.CHECK:  # the gain is measured from the baseline
            trials.judge_again(np.array([0]), Effort.CHECK)
            self._settle(over, 0)

    @property
    def equilibria_differ(self) -> bool:
        worst, best = (self._trials.criteria_of(slice(None), each)[:, 0] for each in ("worst", "best"))
        return bool((worst - best > SAME_VALUE * np.abs(worst)).any())

    def _pilot(self) -> None:
        """Shows how much effort a trial needs: is one start as good as the study's whole search?"""
        trials, count = self._trials, min(12 if self._is_batched else 1, self.budget // 8)
        trials.tried(self._baseline[None], Stage.BASELINE)
        places = self._random.random((count, len(self._box.choices)))
        if not self._box.is_continuous.any() and self._box.combinations <= count:
            places = self._box.every_combination()
        trials.tried(self._box.values(places), Stage.GLOBAL)
        numbers = np.arange(len(trials))
        quick = self._both_ends(numbers)
        answer = trials.judge_again(numbers, Effort.SEARCH, keeps_flows=True)
        self._is_exact = bool((answer["evidence"][:, trials.objective_column :] == RangeEvidence.EXACT).all())
        if (missed := np.flatnonzero(_differ(quick, self._both_ends(numbers)))).size:
            self._try_harder(answer["flows"][missed[0]], answer["parameters"][missed[0]])

    def _both_ends(self, numbers: Ints) -> Floats:
        return np.hstack([self._trials.criteria_of(numbers, each) for each in ("worst", "best")])

    def _try_harder(self, flows: Floats, parameters: Floats) -> None:
        """The equilibria are those of `Judge._attaining`, which a trial has missed."""
        trials = self._trials
        is_affordable = self._is_exact or trials.judge.seconds(Effort.SEARCH) * 2 * LEAST_BUDGET <= BUDGET_SECONDS
        trials.effort = max(trials.effort, Effort.SEARCH if is_affordable else Effort.FEW_STARTS)
        order = np.roll(np.arange(len(flows)), -(self._goal.over == "worst"))
        trials.learn(flows[order], parameters[order])

    def _enumerate(self) -> bool:
        box, trials = self._box, self._trials
        if box.is_continuous.any() or box.combinations > (self._goal.budget or min(self.budget, _MOST_ENUMERATED)):
            return False
        values = box.values(box.every_combination())
        if len(trials) + trials.count_new(values) > self.budget:
            return False
        if len(values) <= 16 or len(values) * trials.judge.seconds(Effort.SEARCH) <= 8 * BUDGET_SECONDS:
            trials.effort = Effort.SEARCH  # which alone can show that a range is exact
        trials.tried(values, Stage.ENUMERATION)
        trials["stage"][1:] = Stage.ENUMERATION
        return True

    def _global_stage(self, share: float) -> None:
        box, allowance = self._box, int(share * (self.budget - len(self._trials)))
        held, free = np.zeros((1, len(box.choices))), np.ones(len(box.choices), dtype=bool)
        if box.is_continuous.any() and box.combinations <= min(_MOST_SEPARATE, allowance // 100):
            held, free = box.every_combination(), box.is_continuous
        size = max(min(population_size(self._goal), allowance // len(held) // 8), 5)
        generations = 4 * allowance // (size * len(held))  # many trials repeat, and cost nothing
        searches = [
            partial(evolve, held=own, free=free, size=size, generations=generations, seed=self._seed()) for own in held
        ]
        self._run(searches, self._goal.over, Stage.GLOBAL, allowance)

    def _local_stage(self, attitude: Attitude, share: float, hops: bool = True) -> None:
        free, allowance = self._box.is_continuous, int(share * (self.budget - len(self._trials)))
        if not free.any():
            return
        end, idle, count = len(self._trials) + allowance, 0, 3 if self._is_batched else 1
        evaluations = min(allowance // (3 * count), 60 + 10 * int(free.sum()))
        starts = self._starts(attitude, count if hops else 1)
        while starts and (left := end - allowance // 4 - len(self._trials)) > 0:
            before = self._least(attitude)
            searches = [partial(descend, start=own, free=free, evaluations=evaluations) for own in starts]
            self._run(searches, attitude, Stage.LOCAL, left)
            idle = 0 if self._least(attitude) < before - 1e-6 * abs(before) else idle + 1
            starts = self._hops(attitude, count) if hops and free.sum() > 1 and idle < 2 else []
        scales = 3 if self._is_batched and free.sum() <= 6 else 1
        searches = [
            partial(compass_search, start=own, free=free, scales=scales, seed=self._seed())
            for own in self._starts(attitude, 1)
        ]
        self._run(searches, attitude, Stage.LOCAL, end - len(self._trials))

    def _starts(self, attitude: Attitude, count: int) -> list[Floats]:
        """The places of good trials that lie well apart."""
        places = self._box.places(self._trials["values"][self._trials.ranking(attitude, feasible_only=False)])
        starts: list[Floats] = []
        while len(places) and len(starts) < count:
            starts.append(places[0])
            places = places[np.abs(places - places[0]).max(axis=1) > 0.25]
        return starts

    def _hops(self, attitude: Attitude, count: int) -> list[Floats]:
        """Further places to descend from: those that steer the traffic, and some between the best and the baseline."""
        trials, (best,) = self._trials, self._starts(attitude, 1)
        answer = trials.probe(self._box.values(best[None]), trials.effort, keeps_flows=True)
        flows, parameters = (answer[name][0, int(attitude == "worst")] for name in ("flows", "parameters"))
        steering = steering_places(trials.judge, flows, parameters) if np.isfinite(flows).all() else []
        baseline = self._box.places(self._baseline[None])[0]
        shares = self._random.random((count, 1)) * (self._random.random((count, best.size)) < 0.7)
        return [*steering[-count:], *np.where(self._box.is_continuous, baseline + shares * (best - baseline), best)]

    def _least(self, attitude: Attitude) -> float:
        return float(merit(self._trials.criteria_of(self._trials.ranking(attitude, False)[:1], attitude))[0])

    def _run(self, searches: Sequence[Callable[[Ask], None]], attitude: Attitude, stage: Stage, allowance: int) -> None:
        trials, box, end = self._trials, self._box, len(self._trials) + allowance

        def answer(questions: list[Question]) -> list[Floats] | None:
            values = box.values(np.vstack([each.places for each in questions]))
            if len(trials) + trials.count_new(values) > end:
                return None
            parts = np.split(trials.tried(values, stage), np.cumsum([len(each.places) for each in questions])[:-1])
            replies = [trials.criteria_of(numbers, attitude) for numbers in parts]
            if asking := [i for i, each in enumerate(questions) if each.wants_slopes]:
                numbers = np.concatenate([parts[i] for i in asking])
                slopes = trials.slopes(numbers, attitude) * box.stretch(trials["values"][numbers])[:, None]
                for i, own in zip(asking, slopes, strict=True):
                    replies[i] = own[None]
            return replies

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy.optimize")  # as of steps that rounding takes past a bound
            in_lockstep(searches, answer)

    def _settle(self, attitude: Attitude, checks: int) -> bool:
        """Checks the best trial until one that has been checked is the best. Returns whether any fell.

        In a city with many equilibria nearly every check finds a worse one. So there are only so many `checks`, once
        some trial has passed.
        """
        trials, has_fallen, at_once = self._trials, False, 1
        while (ranking := trials.ranking(attitude)).size and trials["effort"][ranking[0]] < Effort.CHECK:
            is_checked = trials["effort"][ranking] == Effort.CHECK
            if checks <= 0 and is_checked.any() and trials.effort == Effort.FEW_STARTS:
                break
            ahead = ranking[: is_checked.argmax() if is_checked.any() else None]
            if trials.is_stale(ahead[:1])[0]:
                trials.refresh(ahead[trials.is_stale(ahead)][: 512 if self._is_batched else 16])
                continue
            ahead, checks = ahead[:at_once], checks - 1
            before = merit(trials.criteria_of(ahead, attitude))
            answer = trials.judge_again(ahead, Effort.CHECK, keeps_flows=True)
            after = merit(trials.criteria_of(ahead, attitude))
            if (fallen := np.flatnonzero(after - before > SAME_VALUE * np.abs(before))).size:
                has_fallen = True
                self._try_harder(answer["flows"][fallen[0]], answer["parameters"][fallen[0]])
            at_once = min(2 * at_once, 64) if self._is_batched else 1
        return has_fallen

    def _seed(self) -> int:
        return int(self._random.integers(2**32))


def _differ(first: Floats, second: Floats) -> np.ndarray:
    return np.logical_not(np.isclose(first, second, rtol=SAME_VALUE, atol=1e-9, equal_nan=True).all(axis=1))
