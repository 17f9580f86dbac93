"""mmeq status"""

import json
from typing import Annotated

from typer import Option

from mmeq.cli.common import StorePath, show, table


def status(store: StorePath, as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False) -> None:
    """Show a store's progress and failures, also while a run is going."""
    from mmeq.execution.driver import describe_failures
    from mmeq.results.counts import count_results
    from mmeq.results.source import store_source
    from mmeq.solvers import Status
    from mmeq.store import Store, is_alive, read_holder

    opened = Store.open(store)
    layout, finished, failures = opened.layout, opened.finished_blocks(), opened.failures()
    holder = read_holder(opened.folder)
    run = {"host": holder["host"], "pid": holder["pid"]} if holder and is_alive(holder) else None
    state = "running" if run else "complete" if len(finished) == layout.blocks else "failed" if failures else "stopped"
    points = sum(map(layout.points_in, finished))
    parts = [(block, part) for block, part in opened.finished_parts() if block not in finished]
    solves = sum(map(layout.solves_in, finished)) + sum(layout.solves_in(*part) for part in parts)
    progress = {
        "blocks": {"done": len(finished), "total": layout.blocks},
        "points": {"done": points, "total": layout.points},
        "solves": {"done": solves, "total": layout.solves},
    }
    by_method = count_results(store_source(opened)).statuses.values() if finished else ()
    ends = {code: sum(counts[code] for counts in by_method) for code in Status if code != Status.NOT_RUN}
    if as_json:
        document = {"name": opened.attrs["name"], "state": state, "run": run, **progress}
        document["statuses"] = {code.name.lower(): count for code, count in ends.items()}
        document["failures"] = [{"block": block, "cause": cause} for block, cause in failures.items()]
        print(json.dumps(document, indent=2))
        return
    rows = [(name, f"{count['done']:,} of {count['total']:,}") for name, count in progress.items()]
    rows += [("", f"{count:,} {code.message}") for code, count in ends.items() if count]
    who = f" (process {run['pid']} on {run['host']})" if run else ""
    show([f"{opened.attrs['name']}: {state}{who}", *table(rows), *describe_failures(opened, failures)])
