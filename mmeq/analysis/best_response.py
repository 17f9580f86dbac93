"""Whether a class that minimises a total cost has reached the least one, or only a stationary point.

The other classes keep their flows, and the class its trips. A total that is convex in the class's own flows proves
the minimum. Elsewhere the class is routed anew from other starts, and any cheaper routing refutes it.
"""

import numpy as np

from mmeq.analysis.codes import Verdict
from mmeq.analysis.proofs.enclosures import CostBounds
from mmeq.analysis.proofs.intervals import Interval, joined
from mmeq.model import Bools, Floats, Flows, Ints, Model, Problem, StartSettings
from mmeq.model.starts import StartKind
from mmeq.solvers import SolverSettings, solve

_PIECES = 32  # into which the range of a link's flow is cut for the bounds on its slope
_LINKS_AT_ONCE = 2**17
_CHEAPER = 1e-8  # of the total
_RESPONSE = SolverSettings(tolerance=1e-9, max_iterations=40)
_KINDS: tuple[StartKind, ...] = ("random", "segregated")
_SHARES = (0.01, 0.3, 1.0)  # of the way to a start, at which the total is tried


def best_responses(model: Model, problem: Problem, state: Floats) -> Ints:
    """(class, case): a Verdict for each class that minimises a total, at equilibria."""
    verdicts = np.full((len(model.classes), problem.cases), Verdict.NOT_RUN, dtype=np.int8)
    size = max(_LINKS_AT_ONCE // (_PIECES * model.costs.link_count), 1)
    for k, own in enumerate(model.classes):
        for first in range(0, problem.cases if (totalled := own.condition.minimised(k, len(verdicts))) else 0, size):
            cases = np.arange(first, min(first + size, problem.cases))
            verdicts[k, cases] = Verdict.PROVEN
            if (cases := cases[~_is_convex(model, problem.take(cases), state[:, cases], k)]).size:
                refuted = _has_cheaper(model, problem.take(cases), state[:, cases], k, totalled)
                verdicts[k, cases] = np.where(refuted, Verdict.REFUTED, Verdict.HELD_AT_EVERY_SAMPLE)
    return verdicts


def _is_convex(model: Model, problem: Problem, state: Floats, k: int) -> Bools:
    """Whether, on every link, the marginal cost rises with the class's flow by no less than other links can undo."""
    cases = np.tile(np.arange(problem.cases), _PIECES)
    flows = [Interval(own[:, cases]) for own in problem.link_flows(state)]
    most = model.most_flow(k, model.demand(k, problem.parameters)) * (1 + 1e-9)
    most = np.broadcast_to(most, (len(most), problem.cases))[:, cases]
    cuts = np.repeat(np.linspace(0, 1, _PIECES + 1) ** 2, problem.cases)
    flows[k] = Interval(most * cuts[: cases.size], most * cuts[problem.cases :])
    if model.costs.couples_links(k):  # the flows on different links then need not lie in the same piece
        flows[k] = Interval(np.zeros(most.shape), most)
    bounds = CostBounds(model.costs, flows, problem.parameters[:, cases])
    rise, undone = np.zeros((2, *most.shape))
    for rows, columns, slopes in bounds.jacobian([k], [k])[k, k]:
        own = rows == columns
        np.add.at(rise, rows[own], slopes.lo[own])
        for ends in (rows, columns):
            np.add.at(undone, ends[~own], 0.5 * slopes.magnitude[~own])
    convex = (rise >= undone * (1 + 1e-9)) & joined(bounds.costs([k])).finite
    return (convex | (most == 0)).reshape(-1, problem.cases).all(axis=0)


def _has_cheaper(model: Model, problem: Problem, state: Floats, k: int, totalled: tuple[int, ...]) -> Bools:
    count = 32 if model.is_batched else 4
    cases, rows = np.repeat(np.arange(problem.cases), count), problem.rows[k]
    part, base = problem.take(cases), state[:, cases]

    def total(flows: Floats) -> Floats:
        return (part.link_flows(flows) * part.paid_costs(flows))[list(totalled)].sum(axis=(0, 1))

    least, cheaper = total(base) * (1 - _CHEAPER), np.zeros(cases.size, dtype=bool)
    for kind in _KINDS:
        start, moved = part.starts(StartSettings(kind), np.arange(cases.size) % count), base.copy()
        for share in _SHARES:
            moved[rows] = (1 - share) * base[rows] + share * start.state[rows]
            cheaper |= total(moved) < least
        cheaper |= total(solve(part, Flows(moved, start.paths), _RESPONSE, classes=(k,)).state) < least
    return np.any(cheaper.reshape(-1, count), axis=1)
