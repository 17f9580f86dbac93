"""The ends of ranges on one continuum, by linear programmes."""

import numpy as np

from mmeq.analysis.ranges.continuum import Continuum
from mmeq.analysis.ranges.objectives import Objectives
from mmeq.model import Bools, Floats, Ints
from mmeq.model.measure_formulas import ExtendedMeasures

_ROUNDING = 1e-9
_MOST_VERTICES = 40
_SHARES = (1.0, 0.618, 0.27, 0.06)  # of the way to the edge, at which a measure is compared with its tangent


def ends_on(continuum: Continuum, objectives: Objectives, wanted: Ints) -> tuple[Floats, Bools]:
    """For the wanted objectives, (row, objective) states that minimise them, and whether no member can do better."""
    problem, start = continuum.problem, continuum.state
    states, is_least = np.repeat(start, wanted.size, axis=1), np.ones(wanted.size, dtype=bool)
    if continuum.is_point:
        return states, is_least
    is_linear = _linear_measures(continuum, objectives)
    solved: dict[bytes, Floats | None] = {}
    at_zero: dict[tuple, Floats] = {}  # a member at which this flow is 0, which is as low as it goes
    for column, objective in enumerate(wanted.tolist()):
        gradient = objectives.gradient(problem, start, np.array([objective]))[..., 0]
        if objective < objectives.of_measures.size:
            is_least[column] = is_linear[objective // 2]
            end = continuum.least(gradient) if is_least[column] else _local_least(continuum, objectives, objective)
        else:
            k, link = np.unravel_index(np.abs(gradient).argmax(), gradient.shape)
            # Where two classes share a link, the least of one is the most of the other.
            move = gradient[k, link] * continuum.freedom[link, k]
            key = link.tobytes() + (np.round(move / (np.abs(move).max() + 1e-300), 9) + 0.0).tobytes()
            if key not in solved:
                end = at_zero.get((int(k), int(link))) if objective % 2 == 0 else None
                solved[key] = end = (continuum.least(gradient) if move.any() else start) if end is None else end
                if end is not None and move.any():
                    empty = continuum.varies & (problem.link_flows(end)[..., 0] == 0)
                    at_zero |= dict.fromkeys(zip(*np.nonzero(empty), strict=True), end)
            end = solved[key]
        if end is None:
            is_least[column] = False
        else:
            states[:, [column]] = end
    return states, is_least


def _linear_measures(continuum: Continuum, objectives: Objectives) -> Bools:
    """Whether each is linear in the changes that the links allow. Each link is tried up to where a flow runs out."""
    problem, flows, measures = continuum.problem, continuum.flows[..., None], continuum.problem.model.measures
    if measures is None:
        return np.zeros(0, dtype=bool)
    extended = measures if isinstance(measures, ExtendedMeasures) else None
    measures = extended.base if extended else measures
    draws = np.random.default_rng(0).standard_normal((*continuum.flows.shape, len(flows) + 1))
    moves = np.einsum("lkj,jlc->klc", continuum.freedom, np.concatenate([draws, -draws], axis=-1))
    room = np.where(moves < 0, flows, problem.total_demand[:, None] - flows) / np.abs(moves)
    moves = moves * np.where(moves != 0, room, np.inf).min(axis=0).clip(0, np.finfo(float).max)
    moves = np.concatenate([share * moves for share in _SHARES], axis=-1)
    inputs = problem.measure_inputs(continuum.state)
    parameters = np.repeat(inputs, moves.shape[-1], axis=1)
    before = measures.values("cost", flows, inputs)
    after = measures.values("cost", np.maximum(flows + moves, 0.0), parameters)
    is_linear: list[bool] = []
    for number, measure in enumerate(objectives.measures):
        if extended and measure >= len(measures.names):
            is_linear.append(extended.is_linear(measure, dict(zip(objectives.measures, is_linear, strict=False))))
            continue
        tangent = objectives.gradient(problem, continuum.state, np.array([2 * number])) * moves
        change, size = after[measure] - before[measure], np.abs(before[measure]) + np.abs(tangent).sum(axis=0)
        off = change - tangent.sum(axis=0)
        if measures.couplings:  # a link's term then changes with the flows on others
            off, size = off.sum(axis=0), size.sum(axis=0)
        jumps = measures.graph.may_jump([group.costs[measure] for group in measures.groups])
        is_linear.append(bool((np.abs(off) <= _ROUNDING * size).all()) and (problem.model.costs.may_jump or not jumps))
    return np.array(is_linear, dtype=bool)


def _local_least(continuum: Continuum, objectives: Objectives, objective: int) -> Floats:
    """Simplicial decomposition, from the equilibrium and from the best and the worst of some random vertices."""
    random = np.random.default_rng(objective // 2)
    directions = random.standard_normal((4, *continuum.flows.shape))
    vertices = [vertex for vertex in map(continuum.least, [*directions, *-directions]) if vertex is not None]

    def value(state: Floats) -> float:
        return float(np.nan_to_num(objectives.values(continuum.problem, state)[objective, 0], nan=np.inf))

    vertices.sort(key=value)
    starts = [continuum.state, *vertices[:2], *vertices[-1:]]
    return min((_descend(continuum, objectives, objective, start) for start in starts), key=value)


def _descend(continuum: Continuum, objectives: Objectives, objective: int, start: Floats) -> Floats:
    from scipy.optimize import minimize  # slow to import

    problem, corners, shares = continuum.problem, start, np.ones(1)

    def evaluate(shares: Floats) -> tuple[float, Floats]:
        state = corners @ shares.clip(0)[:, None]
        gradient = objectives.gradient(problem, state, np.array([objective]))
        return float(objectives.values(problem, state)[objective, 0]), gradient

    def scaled(shares: Floats) -> tuple[float, Floats]:
        value, gradient = evaluate(shares)
        return (value - least) / fall, (gradient * moves).sum(axis=(0, 1)) / fall

    for _ in range(_MOST_VERTICES):
        (least, gradient), state = evaluate(shares), corners @ shares[:, None]
        if (vertex := continuum.least(gradient[..., 0])) is None:
            break
        if not (fall := (gradient * problem.link_flows(state - vertex)).sum()) > _ROUNDING * abs(least):
            break
        corners, shares = np.hstack([corners[:, shares > 0], vertex]), np.append(shares[shares > 0], 0.0)
        moves, whole = problem.link_flows(corners), {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": np.ones_like}
        bounds, options = [(0, 1)] * shares.size, {"ftol": 1e-12}
        found = minimize(scaled, shares, jac=True, method="SLSQP", bounds=bounds, constraints=whole, options=options)
        if not found.fun < 0:
            break
        shares = found.x.clip(0) / found.x.clip(0).sum()
    return corners @ shares[:, None]
