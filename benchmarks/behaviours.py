"""Elastic demand and mode choice on a city, against the same classes at a fixed demand."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mmeq
from benchmarks.harness import Options, Row, best_time
from mmeq.study import plan_of
from reference import networks, published

_MOST_SLOWER = 3
_EXTRA = " + {}*toll + {}*length".format(*published.CHICAGO_FACTORS)
_CAR, _BUS = "bpr(car + 0.1*bus)" + _EXTRA, "1.2*bpr(car + 0.1*bus)" + _EXTRA


def run(options: Options) -> Iterator[Row]:
    """The solver alone, from one cold start to a gap of 1e-10. The fixed demand is the trips that the choice gives."""
    if options.tntp is None:
        yield Row("behaviours", "skipped: no TNTP folder")
        return
    name = "SiouxFalls" if options.quick else "Chicago-Sketch"
    for work, study in _studies(options.tntp, name):
        problem, solution = networks.solved(model := plan_of(study).model)  # which also compiles the kernels
        trips = problem.trips_by_pair(problem.link_flows(solution.state))
        fixed = networks.with_trips(model, [own[:, 0] for own in trips])
        assert solution.status[0] == networks.solved(fixed)[1].status[0] == 0
        solves = [partial(networks.solved, each) for each in (model, fixed)]
        seconds, peaks = [best_time(solve) for solve in solves], [_peak(solve) for solve in solves]
        target = None if options.quick else _MOST_SLOWER
        yield Row(
            f"{name}, {work}", "{:.2f} s; fixed {:.2f} s".format(*seconds), seconds[0] / seconds[1], at_most=target
        )
        yield Row(f"{name}, {work}, memory", "{:.0f} MB; fixed {:.0f} MB".format(*peaks), peaks[0] / peaks[1])


def _studies(folder: Path, name: str) -> Iterator[tuple[str, mmeq.Study]]:
    links, trips = published.files(folder, name)
    network: dict[str, Any] = {"links": links}
    for form, rate in (("exponential", 0.02), ("linear", 0.01)):
        car = {"demand": trips, "demand_scale": 1.3, "cost": "bpr(car)" + _EXTRA, "elastic": {form: rate}}
        yield f"{form} demand", mmeq.Study(network=network, classes={"car": car})
    choice = {"demand": trips, "demand_scale": 1.3, "classes": ["car", "bus"], "logit": 0.1, "constants": {"bus": 5}}
    classes = {"car": {"cost": _CAR}, "bus": {"cost": _BUS}}
    yield "mode choice", mmeq.Study(network=network, classes=classes, mode_choice={"people": choice})


def _peak(work: Callable[[], object]) -> float:
    """The most that its arrays take at any time, in MB."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
