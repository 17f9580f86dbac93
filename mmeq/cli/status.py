"""mmeq status"""

import json
from itertools import product
from typing import TYPE_CHECKING, Annotated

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

    opened = Store.open(store)
    layout, damage, failures = opened.layout, opened.find_damage(), opened.failures()
    finished = opened.finished_blocks() - damage.blocks
    holder = read_holder(opened.folder)
    run = {"host": holder["host"], "pid": holder["pid"]} if holder and is_alive(holder) else None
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
    who = f" (process {run['pid']} on {run['host']})" if run else ""
    show([f"{opened.attrs['name']}: {state}{who}", *table(rows)])
    if len(software) > 1:
        show(f"{counted(count, 'block')} computed with {name}" for name, count in software.items())
    if damage:
        show([f"{damage}. `mmeq run` repairs that."])
    show(describe_failures(opened, failures))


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
