"""mmeq status"""

import json
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mmeq.cli.common import StorePath, show
from mmeq.screen import table
from mmeq.wording import counted

if TYPE_CHECKING:
    from mmeq.solvers import Status
    from mmeq.store import Store


def status(store: StorePath, as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False) -> None:
    """Show a store's progress and failures, also while a run is going."""
    from mmeq.execution.driver import describe_failures
    from mmeq.store import Store, is_alive, read_holder
    from mmeq.store.lifecycle import blocks_by_software

    opened = Store.open(store, any_kind=True)
    holder = read_holder(opened.folder)
    run = {"host": holder["host"], "pid": holder["pid"]} if holder and is_alive(holder) else None
    if opened.is_optimisation:
        _of_optimisation(opened, run, as_json)
        return
    layout, damage, failures = opened.layout, opened.find_damage(), opened.failures()
    finished = opened.finished_blocks() - damage.blocks
    is_complete = len(finished) == layout.blocks and opened.is_set_up
    states = {"running": run, "damaged": damage, "complete": is_complete, "failed": failures, "stopped": True}
    state = next(name for name, holds in states.items() if holds)
    points = sum(map(layout.points_in, finished))
    parts = [(block, part) for block, part in opened.finished_parts() if block not in finished]
    solves = sum(map(layout.solves_in, finished)) + sum(layout.solves_in(*part) for part in parts)
    progress = {
        "blocks": {"done": len(finished), "total": layout.blocks},
        "points": {"done": points, "total": layout.points},
        "solves": {"done": solves, "total": layout.solves},
    }
    ends = _count_ends(opened, finished)
    software = blocks_by_software(opened)
    if as_json:
        document = {"name": opened.attrs["name"], "state": state, "run": run, **progress}
        document["statuses"] = {code.name.lower(): count for code, count in ends.items()}
        document["failures"] = [{"block": block, "cause": cause} for block, cause in failures.items()]
        print(json.dumps(document | {"damaged": damage.files, "software": software}, indent=2))
        return
    rows = [(name, f"{count['done']:,} of {count['total']:,}") for name, count in progress.items()]
    rows += [("", f"{count:,} {code.message}") for code, count in ends.items() if count]
    show([_heading(opened, state, run), *table(rows)])
    if len(software) > 1:
        show(f"{counted(count, 'block')} computed with {name}" for name, count in software.items())
    if damage:
        show([f"{damage}. `mmeq run` repairs that."])
    show(describe_failures(opened, failures))


def _heading(store: "Store", state: str, run: dict[str, Any] | None) -> str:
    return f"{store.attrs['name']}: {state}" + (f" (process {run['pid']} on {run['host']})" if run else "")


def _of_optimisation(store: "Store", run: dict[str, Any] | None, as_json: bool) -> None:
    from mmeq.store.trials import Outcome

    damage, attrs = store.find_damage(), store.attrs
    states = {"running": run, "damaged": damage, "complete": attrs["finished"] and store.is_set_up, "stopped": True}
    state, is_readable = next(name for name, holds in states.items() if holds), "outcome" in store.arrays and not damage
    codes = store.read("outcome").tolist() if is_readable else []
    outcomes = {code.name.lower(): codes.count(code) for code in Outcome}
    best = int(store.read("best_trial")) if is_readable else -1
    objective = float(store.read("objective")[best]) if best >= 0 else None
    if as_json:
        document = {"name": attrs["name"], "state": state, "run": run, "outcomes": outcomes, "damaged": damage.files}
        document |= {"trials": {"done": len(codes), "budget": attrs.get("budget")}}
        print(json.dumps(document | {"best_trial": best if best >= 0 else None, "objective": objective}, indent=2))
        return
    rows = [("trials", f"{len(codes):,}" + (f" of at most {attrs['budget']:,}" if "budget" in attrs else ""))]
    rows += [("", f"{count:,} {name.replace('_', ' ')}") for name, count in outcomes.items() if count]
    rows += [("best found", f"trial {best:,}, with an objective of {objective:.7g}")] if best >= 0 else []
    show([_heading(store, state, run), *table(rows), *([f"{damage}. `mmeq optimise` repairs that."] if damage else [])])


def _count_ends(store: "Store", blocks: set[int]) -> dict["Status", int]:
    """How many solves of these blocks ended in each way."""
    from mmeq.solvers import Status

    layout = store.layout
    ends: dict[Status, int] = {code: 0 for code in Status if code != Status.NOT_RUN}
    for block, starts in product(blocks, map(layout.starts_in, range(layout.parts))):
        spans = dict(zip(layout.dims, layout.region(block), strict=True)) | {"start": slice(starts.start, starts.stop)}
        codes = store.read("status", spans)
        for code in ends:
            ends[code] += int((codes == code.value).sum())
    return ends
