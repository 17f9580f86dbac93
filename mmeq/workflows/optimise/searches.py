"""The optimisers. Each moves in the unit cube, and asks for a batch of places at a time."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution, minimize

from mmeq.model import Bools, Floats

_INFEASIBLE, _FAILED = 1e100, 1e140  # in place of an objective, so that any feasible trial is better
_OVERHANG = 0.1  # what lies so far beyond a bound counts as the bound, where the best choice often is
_DIFFERENCE, _SHORTEST_STEP = 1e-4, 1e-6
_PATIENCE = 10  # trials without a gain, as at a jump, after which a descent ends


class Question(NamedTuple):
    places: Floats  # (trial, choice)
    wants_slopes: bool = False


# Gives the (trial, criterion) values or, if asked, their (trial, criterion, choice) slopes.
Ask = Callable[[Question], Floats]


def merit(criteria: Floats) -> Floats:
    """One number for each trial, the lower the better."""
    excess = criteria[:, 1:].clip(0).sum(axis=1)
    value = np.where(excess > 0, _INFEASIBLE * (1 + np.log1p(excess)), criteria[:, 0].clip(-1e99, 1e99))
    return np.where(np.isnan(criteria[:, 0]), _FAILED, value)


def evolve(ask: Ask, held: Floats, free: Bools, size: int, generations: int, seed: int) -> None:
    """Differential evolution over the `free` choices, with the others as in `held`."""

    def merits(population: Floats) -> Floats:
        places = np.tile(held, (population.shape[1], 1))
        places[:, free] = population.T
        return merit(ask(Question(places.clip(0, 1))))

    random, count = np.random.default_rng(seed), int(free.sum())
    latin_hypercube = (
        random.permuted(np.tile(np.arange(size), (count, 1)), axis=1).T + random.random((size, count))
    ) / size
    differential_evolution(
        merits,
        [(-_OVERHANG, 1 + _OVERHANG)] * count,
        strategy="randtobest1bin",
        init=latin_hypercube * (1 + 2 * _OVERHANG) - _OVERHANG,
        maxiter=generations,
        tol=1e-7,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=random,
    )


def descend(ask: Ask, start: Floats, free: Bools, evaluations: int) -> None:
    """Sequential quadratic programming, with differences where there is no derivative."""
    values: dict[bytes, Floats] = {}
    slopes: dict[bytes, Floats] = {}

    def place(x: Floats) -> Floats:
        whole = start.copy()
        whole[free] = x.clip(0, 1)
        return whole[None]

    def value(x: Floats) -> Floats:
        if x.tobytes() not in values:
            merits = merit(np.array([*values.values()])) if values else np.zeros(0)
            earlier = merits[:-_PATIENCE].min(initial=np.inf)
            is_stuck = len(values) > _PATIENCE and earlier - merits.min() <= 1e-9 * abs(earlier)
            if len(values) > evaluations or is_stuck:
                raise StopIteration
            values[x.tobytes()] = ask(Question(place(x)))[0]
        return values[x.tobytes()]

    def slope(x: Floats) -> Floats:
        if x.tobytes() not in slopes:
            own = ask(Question(place(x), wants_slopes=True))[0][:, free]
            if (unknown := np.flatnonzero(np.isnan(own).any(axis=0))).size:
                steps = np.where(x[unknown] < 0.5, _DIFFERENCE, -_DIFFERENCE)
                beside = np.vstack(
                    [place(x + step * (np.arange(x.size) == i)) for i, step in zip(unknown, steps, strict=True)]
                )
                own[:, unknown] = (ask(Question(beside)) - value(x)).T / steps
            slopes[x.tobytes()] = np.nan_to_num(own)
        return slopes[x.tobytes()]

    first = value(x := start[free])
    if np.isnan(first[0]) or not slope(x).any():
        return
    lengths = np.linalg.norm(slope(x), axis=1)
    # The first step is a tenth of the cube long, and a constraint is kept by more than a choice is rounded.
    scale, room = np.where(lengths > 0, 10 * lengths, np.abs(first) + 1e-300), _SHORTEST_STEP * 0.1 * (lengths[1:] > 0)
    constraints = {
        "type": "ineq",
        "fun": lambda x: np.nan_to_num(-value(x)[1:] / scale[1:] - room, nan=-1e3),
        "jac": lambda x: -slope(x)[1:] / scale[1:, None],
    }
    with suppress(StopIteration):
        minimize(
            lambda x: np.nan_to_num((value(x)[0] - first[0]) / scale[0], nan=1e3),
            x,
            jac=lambda x: slope(x)[0] / scale[0],
            method="SLSQP",
            bounds=[(0, 1)] * x.size,
            constraints=constraints if first.size > 1 else (),
            options={"maxiter": evaluations, "ftol": 1e-12},
        )


def compass_search(ask: Ask, start: Floats, free: Bools, scales: int, seed: int) -> None:
    """Needs no derivative, and so can go right up to a jump or along a kink. It tries several `scales` at once."""
    random, count = np.random.default_rng(seed), int(free.sum())
    best, least, step = start, merit(ask(Question(start[None])))[0], 0.02
    while step >= _SHORTEST_STEP:
        directions = np.eye(count)
        if count > 1:
            inside = (best[free] > 0) & (best[free] < 1)
            directions = np.vstack([directions, random.standard_normal((count, count)) * inside / np.sqrt(count)])
        moves = np.vstack([sign * step / 2**scale * directions for scale in range(scales) for sign in (1, -1)])
        places = np.tile(best, (len(moves), 1))
        places[:, free] = (places[:, free] + moves).clip(0, 1)
        merits = merit(ask(Question(places)))
        if merits.min() < least - 1e-8 * abs(least):
            best, least = places[merits.argmin()], merits.min()
        else:
            step /= 2 * 2**scales
