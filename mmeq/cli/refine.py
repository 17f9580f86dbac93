"""mmeq refine"""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

from mmeq.cli.common import ClusterFile, Scheduler, StorePath, Wait, WorkerCount, show, worker_source
from mmeq.progress import say

if TYPE_CHECKING:
    from mmeq.workflows.refine.driver import Refinement

_ALONG = "A parameter to refine; give up to three. [default: the two with the most values]"
_MEASURE = "The measure for --threshold. [default: travel_cost, or total_cost without measures]"
_THRESHOLD = "Also follow where the range of a measure passes this width, in its units or as in 2%."
_TOLERANCE = "Bracket crossings this closely; relative on a log scale. [default: a millionth of the range]"


def refine(
    store: StorePath,
    levels: Annotated[int, Option(metavar="N", help="How often to halve the cells on a boundary.")] = 4,
    along: Annotated[list[str] | None, Option(metavar="NAME", help=_ALONG)] = None,
    tolerance: Annotated[float | None, Option(metavar="WIDTH", help=_TOLERANCE)] = None,
    measure: Annotated[str | None, Option(metavar="NAME", help=_MEASURE)] = None,
    threshold: Annotated[str | None, Option(metavar="WIDTH", help=_THRESHOLD)] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
    wait: Wait = None,
) -> None:
    """Sharpen the boundaries of a finished sweep, or resume or deepen that."""
    source = worker_source(workers, scheduler, cluster, wait)
    from mmeq.store import Store
    from mmeq.store.dataset import stored_study
    from mmeq.store.prepared import PreparedStudy
    from mmeq.workflows.refine.driver import run_refinement
    from mmeq.workflows.refine.readings import Threshold

    opened = Store.open(store)
    prepared = PreparedStudy(stored_study(opened))
    wide = Threshold.of(prepared.plan.model, measure, threshold)
    refinement = run_refinement(prepared, opened, source, levels, along, tolerance, wide)
    say(f"{store}: {refinement.computed_tasks:,} tasks computed in this run.")
    show(_summary(refinement))


def _summary(refinement: "Refinement") -> Iterator[str]:
    from mmeq.store.boundary import Support

    attrs, arrays = refinement.attrs, refinement.arrays
    resolution, tolerance, scale = (json.loads(attrs[key]) for key in ("resolution", "tolerance", "scale"))
    yield (
        f"Refined to {' x '.join(f'{size:,}' for size in resolution.values())} values of {', '.join(resolution)} "
        f"with {attrs['solves']:,} solves in all, {100 * attrs['solves'] / attrs['full_grid_solves']:.3g}% of those "
        "of a full grid as fine."
    )
    if not arrays["quantity"].size:
        yield "Neither the count nor a verdict changes between any two neighbours."
        return
    widths = [f"{width:.3g} in {'log ' if scale[name] == 'log' else ''}{name}" for name, width in tolerance.items()]
    yield f"Crossings are bracketed to {', '.join(widths)}:"
    for quantity in sorted(set(arrays["quantity"])):
        evidence = arrays["evidence"][arrays["quantity"] == quantity]
        yield f"  {quantity}: {evidence.size:,}, of which {(evidence == Support.PROVEN).sum():,} proven on both sides"
    if doubtful := (arrays["evidence"] == Support.KNOWN_INCOMPLETE).sum():
        yield f"{doubtful:,} of them lie beside a count that is known to be incomplete, and may be no boundary."
    if wide := (~arrays["narrowed"]).sum():
        yield f"{wide:,} of them have wider brackets, because what was found changes too often there."
