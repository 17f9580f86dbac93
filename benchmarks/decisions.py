"""Optimisation against published optima and against scipy, and the cost of a gradient on a city.

mmeq's time is that of the whole call, in this process. scipy's differential evolution has its default settings, and is
stopped as soon as it is within 0.01 of the best known design, or has taken 30 times as long as mmeq.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import differential_evolution, minimize

import mmeq
from benchmarks.harness import Options, Row
from benchmarks.turns import median_times
from mmeq.execution.workers import this_process
from mmeq.solvers import SolverSettings, solve
from mmeq.store.dataset import dataset_of
from mmeq.store.prepared import prepare
from mmeq.study import plan_of
from mmeq.workflows.optimise.driver import run_optimisation
from reference import design, published


def _optimised(study):
    """The dataset, its best trial, and the CPU time."""
    begun = time.process_time()
    ds = dataset_of(run_optimisation(prepare(study, optimising=True), None, this_process), study)
    return ds, ds.sel(trial=ds.best_trial), time.process_time() - begun


def _paths(links, start, end, visited=()):
    if start == end:
        yield []
    for number, (tail, head, *_) in enumerate(links if start != end else ()):
        if tail == start and head not in visited:
            yield from ([number, *rest] for rest in _paths(links, head, end, (*visited, start)))


def _scipy_design(factor, seconds):
    """The time and the objective at which it stopped. Each equilibrium minimises Beckmann's function by SLSQP."""
    links, trips = design.SIXTEEN_LINKS, factor * np.array([5.0, 10.0])
    capacity, free, b, price = np.array(links)[:, 2:].T
    paths = [(pair, path) for pair, ends in enumerate(((1, 2), (2, 1))) for path in _paths(links, *ends)]
    incidence = np.array([np.isin(np.arange(16), path) for _, path in paths], dtype=float).T
    pairs = np.eye(2)[[pair for pair, _ in paths]].T
    demand = {"type": "eq", "fun": lambda flows: pairs @ flows - trips, "jac": lambda _: pairs}

    def objective(added):
        def beckmann(flows):
            x = incidence @ flows
            load = b * (x / (capacity + added)) ** 4
            return free @ (x * (1 + load / 5)), (free * (1 + load)) @ incidence

        start, bounds = (trips / pairs.sum(axis=1)) @ pairs, [(0, None)] * len(paths)
        flows = minimize(beckmann, start, jac=True, method="SLSQP", bounds=bounds, constraints=demand, tol=1e-10).x
        return beckmann(flows)[1] @ flows + price @ added

    def has_ended(intermediate_result):
        return intermediate_result.fun <= design.BEST_DESIGNS[factor] + 0.01 or time.process_time() > begun + seconds

    begun = time.process_time()
    found = differential_evolution(objective, [(0, 10 * factor)] * 16, tol=0, polish=False, callback=has_ended, rng=0)
    return time.process_time() - begun, found.fun


def _seeds(name, study_of, holds, count):
    runs = [_optimised(study_of(seed))[1:] for seed in range(count)]
    values, hits = [float(best.objective) for best, _ in runs], sum(bool(holds(best)) for best, _ in runs)
    seconds = np.median([own for _, own in runs])
    measured = f"{hits} of {count} seeds; {min(values):,.4f} to {max(values):,.4f}; {seconds:.1f} s"
    return Row(name, measured, hits / count, at_least=0.9), seconds


def _city_tolls(folder, count):
    def fresh(best):
        tolls = {name: float(best[name]) for name in best.parameter.values}
        plan = plan_of(design.sioux_falls_tolls(folder).with_parameters(**tolls))
        problem = plan.model.problem(np.zeros((0, 256)))
        end = solve(problem, problem.starts(replace(plan.starts, seed=1000), np.arange(256)), SolverSettings())
        return plan.model.measures.totals(problem.link_flows(end.state), problem.parameters)[0].max()

    untolled = mmeq.solve(published.mixed(folder, "SiouxFalls", published.weighted(2.5, 1.5), measures={}))
    best_case = float(untolled.measure_min[0])

    def holds(best):
        return best.objective < best_case and fresh(best) <= best.objective * (1 + 1e-8)

    name = f"Sioux Falls, ten tolls: below the untolled best case of {best_case:,.0f}, and above 256 fresh starts"
    return _seeds(name, lambda seed: design.sioux_falls_tolls(folder, seed=seed), holds, count)[0]


def _gradient(folder, name, turns):
    links, trips = published.files(folder, name)
    tolls = [{"links": [str(7 * i)], "set": {"toll": f"toll_{i}"}} for i in range(1, 11)]
    car = {"demand": trips, "demand_scale": "scale", "cost": "bpr(car) + rate*length", "toll": "toll"}
    study = mmeq.Study(
        network={"links": links, "overrides": tolls},
        classes={"car": car},
        parameters={"scale": 1, "rate": 0.04} | {each["set"]["toll"]: 0.1 for each in tolls},
        starts={"num": 1},
        analysis={"monotonicity": False},
    )
    ds, plan = mmeq.solve(study), plan_of(study)

    def one_solve():
        problem = plan.model.problem(np.zeros((0, 1)))
        solve(problem, problem.starts(plan.starts, np.zeros(1, dtype=int)), SolverSettings())

    own, plain = median_times([ds.mmeq.sensitivity, one_solve], turns)
    given = int(ds.mmeq.sensitivity().measure_derivative.sel(measure="travel_cost").count())
    return Row(
        f"{name}: all derivatives / a solve",
        f"{own:.2f} s ({given} of 12 exist); {plain:.2f} s",
        own / plain,
        at_most=3,
    )


def run(options: Options) -> Iterator[Row]:
    count, goal = (1, {"budget": 100}) if options.quick else (10, {})
    for factor, known in list(design.BEST_DESIGNS.items())[: 1 if options.quick else None]:
        row, seconds = _seeds(
            f"Harker-Friesz: {known}",
            lambda seed, factor=factor: design.network_design(factor, seed=seed, **goal),
            lambda best, known=known: best.objective <= known + 0.01,
            count,
        )
        yield row
        peer, reached = _scipy_design(factor, 0 if options.quick else 30 * seconds)
        yield Row(
            "scipy's differential evolution / mmeq", f"{reached:.3f} after {peer:.0f} s", peer / seconds, at_least=20
        )
    if options.quick:
        return
    yield _seeds(
        "nine nodes: 2253.92",
        lambda seed: design.nine_node_tolls(seed=seed),
        lambda best: best.objective < 2253.925,
        count,
    )[0]
    yield _seeds(
        "the toll against the worst equilibrium: 916.733, by enumeration",
        lambda seed: design.worst_case_toll(goal={"seed": seed}),
        lambda best: design.enumerated_outcomes(float(best.toll))[:, 0].max() <= 916.733 * 1.001,
        count,
    )[0]
    if options.tntp is None:
        yield Row("decisions on cities", "skipped: no TNTP folder")
        return
    yield from (_gradient(options.tntp, name, 5) for name in ("Winnipeg", "Chicago-Sketch"))
    yield _city_tolls(options.tntp, count)
