"""mmeq check"""

from mmeq.cli.common import StudyFile, show, table
from mmeq.sweep.progress import duration, size


def check(study: StudyFile) -> None:
    """Validate a study, and estimate its solves, disk and time."""
    from mmeq.sweep.api import prepare
    from mmeq.sweep.estimate import time_on_one_core
    from mmeq.sweep.folders import folder_at
    from mmeq.sweep.preparation import check_tasks
    from mmeq.sweep.workers import cores

    blueprint = prepare(study)
    check_tasks(blueprint)
    model, layout = blueprint.plan.model, blueprint.layout
    paths = "generated as needed" if model.paths is None else f"{sum(each.pair.size for each in model.paths):,}, listed"
    grid = " x ".join(f"{length:,} {dim}" for dim, length in zip(layout.dims, layout.shape, strict=True))
    methods = f" x {layout.methods} methods" * (layout.methods > 1)
    tasks = layout.blocks * layout.parts
    seconds, is_measured = time_on_one_core(blueprint)
    workers = min(cores(), tasks)
    time = f"about {duration(seconds)} on one core" + f", {duration(seconds / workers)} on {workers}" * (workers > 1)
    free = size(folder_at(".").free_bytes())
    rows = [
        ("classes", ", ".join(user_class.name for user_class in model.classes)),
        ("links", f"{len(model.network.link_ids):,}"),
        ("paths", paths),
        ("points", f"{layout.points:,}" + f" ({grid})" * bool(grid)),
        ("solves", f"{layout.solves:,} ({layout.starts:,} starts{methods} a point)"),
        ("tasks", f"{tasks:,}"),
        ("disk", f"about {size(blueprint.likely_bytes)}; {size(blueprint.raw_bytes)} uncompressed; {free} free here"),
        ("time", f"{time} ({'from a trial' if is_measured else 'a rough guess from the size of the network'})"),
    ]
    show([f"{blueprint.plan.name}: the study is valid.", *table(rows)])
