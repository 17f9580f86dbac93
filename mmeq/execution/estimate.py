"""How long a study will take."""

import time

import numpy as np

from mmeq.store.blocks import estimated_seconds
from mmeq.store.prepared import PreparedStudy

_TRIAL_SECONDS = 0.3


def time_on_one_core(prepared: PreparedStudy) -> tuple[float, bool]:
    """Seconds, and whether they come from a trial. A city gets none, because one solve may take a minute."""
    analyser, layout, space = prepared.analyser, prepared.layout, prepared.plan.space
    guess = estimated_seconds(prepared.plan, analyser)
    if not prepared.plan.model.is_batched:
        return guess, False
    share = min(_TRIAL_SECONDS / guess, 1)
    points = max(int(share * layout.points), 1)
    starts = max(min(int(share * layout.points * layout.starts), layout.starts), 1)
    parameters = space.values(np.random.default_rng(0).choice(layout.points, points, replace=False))
    begun = time.process_time()
    if starts == layout.starts:
        analyser.run(parameters)
    else:
        first = (layout.starts - starts) // 2  # a grid's first starts lie on its edge, and are not typical
        analyser.explore(parameters, range(first, first + starts))
    return (time.process_time() - begun) * layout.points / points * layout.starts / starts, True
