"""One run of an optimisation: claim the store, follow the strategy, and write the trials as they come."""

import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from mmeq.errors import InputError
from mmeq.execution.workers import WorkerSource
from mmeq.model import Arrays
from mmeq.model.measure_formulas import NOT_FINITE
from mmeq.progress import Progress
from mmeq.store import Location, Lock, MemoryFolder, Store, folder_at
from mmeq.store.prepared import PreparedStudy
from mmeq.store.trials import Outcome, TrialStore
from mmeq.study.optimise import Optimisation
from mmeq.workflows.optimise.box import Box
from mmeq.workflows.optimise.generations import ANSWERS, Generations
from mmeq.workflows.optimise.judge import Effort, Judge
from mmeq.workflows.optimise.jumps import nearest_jumps, no_jumps
from mmeq.workflows.optimise.strategy import Strategy, population_size
from mmeq.workflows.optimise.trials import Trials

_SECONDS_BETWEEN_WRITES = 2.0


def run_optimisation(prepared: PreparedStudy, location: Location | None, source: WorkerSource | None) -> Store:
    """Begin or resume the store at `location`. A finished one is only read."""
    if (goal := prepared.plan.optimisation) is None:
        raise InputError(f"{prepared.plan.name}: the study has no [optimise] table, so there is nothing to choose")
    output = TrialStore(prepared, MemoryFolder() if location is None else folder_at(location))
    begun = output.claim()
    if begun.attrs["finished"] and begun.is_set_up and not begun.find_damage() and not begun.folder.names(ANSWERS):
        return begun
    with ExitStack() as stack:
        lock = None if location is None else stack.enter_context(Lock(output.folder))
        stack.enter_context(threadpool_limits(1))  # the optimisers' last digits decide which trials are made
        progress = stack.enter_context(Progress(goal.budget or 0, unit="trials", is_limit=True))
        space = prepared.plan.space
        analyser = replace(prepared.analyser, model=goal.model)
        judge = Judge(analyser, Box(goal.choices), space.values(np.arange(space.size)), 1 + len(goal.constraints))
        generations = Generations(judge, source, lock, stack, progress, population_size(goal))
        stored, next_write = begun.arrays["trial"].shape[0] if "trial" in begun.arrays else 0, 0.0

        def write(finished: bool, jumps: Arrays | None = None) -> Store:
            attrs = {"finished": int(finished), "budget": strategy.budget, "enumerated": int(strategy.is_enumerated)}
            attrs["jumps_sought"] = int(jumps is not None)
            return output.write(_arrays(goal, trials, jumps or no_jumps(len(goal.choices)), finished), attrs)

        def on_growth(count: int) -> None:
            nonlocal next_write
            progress.total = strategy.budget if strategy.has_budget else 0
            progress.advance(count)
            if lock and len(trials) > stored and time.monotonic() >= next_write:
                write(False)
                next_write = time.monotonic() + _SECONDS_BETWEEN_WRITES

        trials = Trials(generations, on_growth)
        baseline = np.array([prepared.plan.model.definition.fixed[each.name] for each in goal.choices])
        strategy = Strategy(goal, trials, baseline)
        strategy.run()
        jumps = None
        may_jump = strategy.equilibria_differ or goal.model.costs.may_jump or trials.effort > Effort.ONE_START
        if may_jump and trials.box.is_continuous.any() and (best := trials.winner(goal.over)) >= 0:
            jumps = nearest_jumps(trials, best, goal.over)
        store = write(True, jumps)
        generations.forget()
        for key in store.leftovers() if lock else ():
            store.folder.delete(key)
    return store


def _arrays(goal: Optimisation, trials: Trials, jumps: Arrays, finished: bool) -> Arrays:
    """The dataset, with the objective in the study's own sign. Until the run has finished, no trial is the best."""
    first, sign, outcomes = trials.objective_column, -1.0 if goal.maximises else 1.0, trials.outcomes()
    low, high = (np.where(np.abs(trials[end]) < NOT_FINITE, trials[end], np.nan) for end in ("low", "high"))
    objective = {each: sign * trials.criteria_of(slice(None), each)[:, 0] + 0.0 for each in ("worst", "best")}
    winners = {each: np.array(trials.winner(each) if finished else -1) for each in ("worst", "best")}
    assert goal.model.measures is not None
    return {
        "trial": np.arange(len(trials)),
        **{each.name: values for each, values in zip(goal.choices, trials["values"].T, strict=True)},
        "measure": np.array(goal.model.measures.names[:first], dtype=object),
        "constraint": np.array(goal.constraints, dtype=object),
        "parameter": np.array([each.name for each in goal.choices], dtype=object),
        "objective": objective[goal.over],
        "objective_min": np.minimum(*objective.values()),
        "objective_max": np.maximum(*objective.values()),
        "objective_evidence": trials["evidence"][:, first],
        "feasible": outcomes == Outcome.FEASIBLE,
        "outcome": outcomes.astype(np.int8),
        "stage": trials["stage"].astype(np.int8),
        "checked": trials["effort"] == Effort.CHECK,
        "n_equilibria": trials["count"],
        "constraint_excess": high[:, first + 1 :],
        "measure_min": low[:, :first],
        "measure_max": high[:, :first],
        "range_evidence": trials["evidence"][:, :first],
        "best_trial": winners[goal.over],
        **{f"{each}_case_trial": number for each, number in winners.items()},
        **{name: sign * own if name.endswith("objective") else own for name, own in jumps.items()},
    }
