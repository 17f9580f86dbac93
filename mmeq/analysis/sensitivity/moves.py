"""The moves of flow between a class's cheapest paths, sorted into those that it can make both ways and the others."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, hstack, vstack

from mmeq.analysis.generated.spans import span_of
from mmeq.model import Bools, Floats
from mmeq.model.tied_paths import TiedPaths

_MOST_FOR_A_PROGRAMME, _SOME_FLOW = 400, 1e-6


def moves_of(tied: TiedPaths, is_open: Bools, flows: Floats | None) -> tuple[csc_array, csc_array]:
    """(link, move): a basis of the moves among used paths, and the moves onto paths that tie but are empty.

    A path counts as used if all its links are open. Given the class's link `flows`, and few enough paths, it must also
    carry trips in some path flows that give them.
    """
    links, balance = csc_array(tied.links), csc_array(tied.balance)
    is_empty = abs(links).T @ ~is_open > 0
    if flows is not None and len(tied.demand) < is_empty.size <= _MOST_FOR_A_PROGRAMME:
        is_empty |= ~_can_carry(tied, flows)
    cycles = _cycles(balance, is_empty)
    moves, leaves = csc_array(links @ cycles), abs(cycles).T @ is_empty > 0
    if flows is None:  # an empty link on both sides of a move cancels
        leaves = abs(moves).T @ ~is_open > 0
    span = span_of(csr_array(_distinct(moves[:, ~leaves]).T), at_once=2000)
    assert span is not None
    return csc_array(span.cycles.T), _distinct(moves[:, leaves])


def _cycles(balance: csc_array, is_empty: Bools) -> csc_array:
    """(entry, cycle): each entry that is not in a spanning tree, closed through the tree. That avoids empty entries."""
    nodes, count = balance.shape
    listed = balance.tocoo()
    head, tail = np.full((2, count), nodes)  # that number stands for the origin
    for ends, own in ((head, listed.data > 0), (tail, listed.data < 0)):
        ends[listed.col[own]] = listed.row[own]
    length, distance = 1.0 + count * is_empty, np.append(np.full(nodes, np.inf), 0.0)
    while (shorter := distance[tail] + length < distance[head]).any():
        np.minimum.at(distance, head[shorter], (distance[tail] + length)[shorter])
    on_tree = np.flatnonzero(distance[tail] + length == distance[head])
    entering = np.full(nodes + 1, -1)
    entering[head[on_tree]] = on_tree
    others = np.setdiff1d(np.arange(count), entering)
    rows, columns, signs = [others], [np.arange(others.size)], [np.ones(others.size)]
    for sign, place in ((1.0, tail[others]), (-1.0, head[others])):
        going = np.arange(others.size)
        while (going := going[place[going] < nodes]).size:
            rows.append(entering[place[going]])
            columns.append(going)
            signs.append(np.full(going.size, sign))
            place[going] = tail[rows[-1]]
    cycles = csc_array(
        (np.concatenate(signs), (np.concatenate(rows), np.concatenate(columns))), shape=(count, others.size)
    )
    cycles.eliminate_zeros()
    return cycles


def _can_carry(tied: TiedPaths, flows: Floats) -> Any:
    """A linear programme gives a little flow to as many entries as it can."""
    from scipy.optimize import linprog  # slow to import

    count, unit = tied.links.shape[1], flows.max(initial=1e-300) / 1e4
    sums = vstack([tied.balance, tied.links])
    found = linprog(
        np.repeat([0.0, -1.0], count),
        A_ub=hstack([-eye_array(count), eye_array(count)]),
        b_ub=np.zeros(count),
        A_eq=hstack([sums, csr_array(sums.shape)]),
        b_eq=np.concatenate([tied.demand, flows - tied.fixed]) / unit,
        bounds=[(0, None)] * count + [(0, 1e4 * _SOME_FLOW)] * count,
    )
    return found.x[:count] > 1e2 * _SOME_FLOW if found.success else np.ones(count, dtype=bool)


def _distinct(moves: csc_array) -> csc_array:
    """Many origins have the same ones."""
    moves.eliminate_zeros()
    marks = np.abs(moves.T @ np.random.default_rng(0).integers(2**40, size=moves.shape[0]).astype(float))
    marks, first = np.unique(marks, return_index=True)
    return csc_array(moves[:, np.sort(first[marks > 0])])
