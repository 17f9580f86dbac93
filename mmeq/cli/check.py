"""mmeq check"""

from mmeq.cli.common import StudyFile, show
from mmeq.screen import table
from mmeq.wording import duration, size


def check(study: StudyFile) -> None:
    """Validate a study, and estimate its solves, disk and time."""
    from mmeq.execution.estimate import time_on_one_core
    from mmeq.execution.local import cores
    from mmeq.store import folder_at
    from mmeq.store.lifecycle import check_tasks
    from mmeq.store.prepared import prepare

    prepared = prepare(study, optimising=True)
    check_tasks(prepared)
    model, layout = prepared.plan.model, prepared.layout
    grid = " x ".join(f"{length:,} {dim}" for dim, length in zip(layout.dims, layout.shape, strict=True))
    methods = f" x {layout.methods} methods" if layout.methods > 1 else ""
    tasks = layout.blocks * layout.parts
    seconds, is_measured = time_on_one_core(prepared)
    workers = min(cores(), tasks)
    shared = f", {duration(seconds / workers)} on {workers}" if workers > 1 else ""
    basis = "from a trial" if is_measured else "a rough guess from the size of the network"
    free = size(folder_at(".").free_bytes())
    rows = [
        ("classes", ", ".join(user_class.name for user_class in model.classes)),
        ("links", f"{len(model.network.link_ids):,}"),
        *prepared.plan.notes,
        ("paths", model.paths_in_full),
        ("points", f"{layout.points:,}" + (f" ({grid})" if grid else "")),
        ("solves", f"{layout.solves:,} ({layout.starts:,} starts{methods} a point)"),
        ("tasks", f"{tasks:,}"),
        ("disk", f"about {size(prepared.likely_bytes)}; {size(prepared.raw_bytes)} uncompressed; {free} free here"),
        ("time", f"about {duration(seconds)} on one core{shared} ({basis})"),
    ]
    if goal := prepared.plan.optimisation:
        budget = f"{goal.budget:,} trials" if goal.budget else "as many trials as the network's size allows"
        rows.append(
            ("optimise", f"{', '.join(each.name for each in goal.choices)}, in {budget}; the rows above are for one")
        )
    show([f"{prepared.plan.name}: the study is valid.", *table(rows)])
