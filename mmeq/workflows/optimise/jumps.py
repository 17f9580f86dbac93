"""How far a choice is from the nearest jump: a place where an equilibrium is born that makes it worse at a stroke."""

import numpy as np

from mmeq.model import Arrays, Floats
from mmeq.workflows.optimise.trials import Attitude, Trials

REACH, OFFERED_MARGIN = 0.1, 0.01  # of a parameter's range
LEAST_JUMP = 1e-4  # of the objective


def no_jumps(count: int) -> Arrays:
    return {name: np.full(count, np.nan) for name in ("jump_at", "jump_objective", "margin_at", "margin_objective")}


def nearest_jumps(trials: Trials, number: int, attitude: Attitude) -> Arrays:
    """Along each continuous parameter in turn. A step over which the objective rises is halved until it is shortest."""
    box, start = trials.box, trials.box.places(trials["values"][[number]])[0]
    rungs = 16 if trials.judge.analyser.model.is_batched else 3
    ladder = np.append(0, np.geomspace(REACH * 10 ** -min(rungs - 1, 4), REACH, rungs))

    def values_at(axis: np.ndarray, move: Floats) -> Floats:
        moved = box.values(start + move[:, None] * (np.arange(start.size) == axis[:, None]))
        return np.where(
            (np.arange(start.size) == axis[:, None]) & (move != 0)[:, None], moved, trials["values"][number]
        )

    def criteria_at(axis: np.ndarray, move: Floats) -> Floats:
        distinct, inverse = np.unique(values_at(axis, move), axis=0, return_inverse=True)
        return trials.criteria(trials.probe(distinct, trials.effort), attitude)[inverse.ravel()]

    axis, sign, rung = (
        each.ravel()
        for each in np.meshgrid(np.flatnonzero(box.is_continuous), (-1, 1), np.arange(rungs + 1), indexing="ij")
    )
    moves = sign * ladder[rung]
    criteria, first = criteria_at(axis, moves), np.flatnonzero(rung < rungs)
    axis, near, far, before, beyond = axis[first], moves[first], moves[first + 1], criteria[first], criteria[first + 1]
    least = LEAST_JUMP * np.nan_to_num(np.abs(criteria)).max(axis=0)

    def rise(before: Floats, beyond: Floats) -> Floats:
        """Above 1 if it could be a jump. That of a constraint counts only if it ends beyond the bound."""
        rises = (beyond - before) / (least + 1e-300)
        rises[:, 1:] *= beyond[:, 1:] > 0
        return np.nan_to_num(rises).max(axis=1)

    while True:
        kept = np.flatnonzero(rise(before, beyond) > 1)
        axis, near, far, before, beyond = axis[kept], near[kept], far[kept], before[kept], beyond[kept]
        if not (wide := np.flatnonzero(np.abs(far - near) > 2e-7)).size:
            break
        middle = criteria_at(axis[wide], halfway := (near[wide] + far[wide]) / 2)
        is_near = rise(before[wide], middle) >= rise(middle, beyond[wide])
        far[wide[is_near]], beyond[wide[is_near]] = halfway[is_near], middle[is_near]
        near[wide[~is_near]], before[wide[~is_near]] = halfway[~is_near], middle[~is_near]
    found = no_jumps(start.size)
    order = np.argsort(np.abs(far), kind="stable")
    if (nearest := order[np.unique(axis[order], return_index=True)[1]]).size:
        axis, far = axis[nearest], far[nearest]
        away = far - np.sign(far) * np.maximum(OFFERED_MARGIN, np.abs(far))
        for name, move, own in (("jump", far, beyond[nearest]), ("margin", away, criteria_at(axis, away))):
            found[f"{name}_at"][axis] = values_at(axis, move)[np.arange(axis.size), axis]
            found[f"{name}_objective"][axis] = np.where((own[:, 1:] > 0).any(axis=1), np.nan, own[:, 0])
    return found
