"""The time to find the path flows of greatest entropy, against that of the solve whose link flows they give."""

from collections.abc import Iterator
from functools import partial

import mmeq
from benchmarks.harness import Options, Row, best_time
from mmeq.study import plan_of
from reference import networks, published

_MOST_SOLVES = 10
_ONE_START = {"starts": {"num": 1}, "analysis": {"monotonicity": False, "search": False}}


def run(options: Options) -> Iterator[Row]:
    """The solve is the solver alone, from one cold start. The methods of `ds.mmeq` include making their tables."""
    if options.tntp is None:
        yield Row("path flows", "skipped: no TNTP folder")
        return
    for name in ("SiouxFalls",) if options.quick else ("Anaheim", "Winnipeg", "Chicago-Sketch"):
        study = published.one_class(options.tntp, name, **_ONE_START)
        ds = mmeq.solve(study)  # which also compiles the kernel
        solve = best_time(partial(networks.solved, plan_of(study).model))
        busiest = str(ds.flow.sum(["equilibrium", "user_class"]).to_series().idxmax())
        methods = {
            "paths": ds.mmeq.paths,
            "skims": partial(ds.mmeq.skims, "length"),
            "select_link": partial(ds.mmeq.select_link, busiest),
        }
        for method, work in methods.items():
            seconds = best_time(work)
            target = _MOST_SOLVES if name == "Chicago-Sketch" else None
            yield Row(f"{name}, {method}", f"{seconds:.2f} s; a solve {solve:.2f} s", seconds / solve, at_most=target)
