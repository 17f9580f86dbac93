"""With affine costs, whether the inner classes are ever at equilibrium on a given face: a linear programme.

Its answer is not taken on trust. "Never" needs a combination of the constraints that intervals show to be negative
throughout (Farkas's lemma), and the flows that it offers are only a place to look for a witness.
"""

from collections.abc import Sequence

import numpy as np

from mmeq.analysis.proofs.boxes import Boxes
from mmeq.analysis.proofs.intervals import Interval, joined, linear
from mmeq.analysis.proofs.matrices import product
from mmeq.analysis.proofs.regions import BoxBounds, Region
from mmeq.model import Bools, Floats

_PENALTY = 1e4  # on missing an equation, against a gain of 1 for room in the inequalities
_AT_ONCE = 128


def attain(region: Region, boxes: Boxes, inner: Sequence[int]) -> tuple[Bools, Boxes]:
    """Where the face is certainly not attained within the box; and boxes of no width, as far inside it as can be."""
    unit = 2.0 ** np.ceil(np.log2(region.scale(boxes)))
    system, equal = _constraints(region, boxes, inner, unit)
    box = boxes.bounds / Interval(unit)
    size = np.abs(system.middle).max(axis=1) + 1e-300
    scaled = np.nan_to_num(system.middle / size[:, None], posinf=0.0, neginf=0.0)
    parts = [
        _most_room(scaled[..., some], equal[:, some], box[:, some])
        for some in np.array_split(np.arange(boxes.size), -(-boxes.size // _AT_ONCE))
    ]
    inside, multipliers = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    combined = product((np.where(equal, multipliers, np.maximum(multipliers, 0.0)) / size)[None], system)[0]
    terms = joined([combined[:-1] * box, combined[-1:]])
    never = linear(np.ones((1, len(terms.lo), 1)), terms).hi[0] < 0
    return never, boxes.with_bounds(Interval(inside * unit))


def _constraints(region: Region, boxes: Boxes, inner: Sequence[int], unit: Floats) -> tuple[Interval, Bools]:
    """Rows [G | g] such that G u / unit + g is not negative at the coordinates u; and which of them must be zero."""
    values = []
    for corner in np.eye(len(unit) + 1, len(unit)):
        view = BoxBounds(region, boxes.with_bounds(Interval(corner[:, None] * unit)))
        values.append(joined([*view.excess(inner), *view.slack]))
    system = joined([*(value - values[-1] for value in values[:-1]), values[-1]], np.stack, axis=1)
    equal = np.zeros(values[-1].lo.shape, dtype=bool)
    used = np.concatenate([np.broadcast_to(view.faces[k].used, (len(view.faces[k].used), boxes.size)) for k in inner])
    equal[: len(used)] = used
    return system, equal | system.zero.all(axis=1)


def _most_room(system: Floats, equal: Bools, box: Interval) -> tuple[Floats, Floats]:
    """Per case, maximise the least inequality less a penalty on the worst equation: the place, and the multipliers."""
    from scipy.optimize import linprog  # slow to import
    from scipy.sparse import block_diag, coo_array

    rows, _, cases = system.shape
    both = np.concatenate([system, -system * equal[:, None]])  # an equation is two inequalities
    room, miss = np.concatenate([~equal, np.zeros_like(equal)]), np.concatenate([equal, equal])
    blocks = np.concatenate([-both[:, :-1], 1.0 * room[:, None], -1.0 * miss[:, None]], axis=1)
    lowest = np.vstack([box.lo, np.repeat([[-np.inf], [0.0]], cases, axis=1)])
    highest = np.vstack([box.hi, np.repeat([[1.0], [np.inf]], cases, axis=1)])
    answer = linprog(
        np.tile([*np.zeros(len(box.lo)), -1.0, _PENALTY], cases),
        A_ub=block_diag([coo_array(blocks[..., 0]), *blocks.transpose(2, 0, 1)[1:]], format="csr"),
        b_ub=both[:, -1].T.ravel(),
        bounds=np.column_stack([lowest.T.ravel(), highest.T.ravel()]),
    )
    if not answer.success:
        return box.middle, np.zeros((rows, cases))
    multipliers = -answer.ineqlin.marginals.reshape(cases, 2, rows).T
    return answer.x.reshape(cases, -1).T[:-2], multipliers[:, 0] - multipliers[:, 1] * equal
