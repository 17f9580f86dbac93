"""Looks for class weights w that make diag(w) J positive definite for many small matrices J. This proves nothing."""

from itertools import product

import numpy as np

from mmeq.model import Bools, Floats
from mmeq.model.linalg import least_symmetric_eigenvalue

_WORST = 4
_ROUNDS = 12
_STEPS = 22


class SampledSlopes:
    """Jacobians as (class, class, sample, point), scaled to a unit diagonal so that no class's units matter."""

    def __init__(self, slopes: Floats) -> None:
        size = np.abs(slopes).max(axis=(0, 1))
        self._telling = np.isfinite(size) & (size > 0)
        slopes = np.where(self._telling, slopes / size, 0.0)
        self._own = np.einsum("kk...->k...", slopes)
        unit = np.sqrt(np.abs(self._own) + 1e-100)
        self._scaled = slopes / unit / unit[:, None]
        np.einsum("kk...->k...", self._scaled)[:] = np.where(self._own < 0, -1.0, 1.0)

    def margins(self, weights: Floats) -> Floats:
        """(sample, point): the least eigenvalue, at most 1; infinite where the slopes are all zero or not finite."""
        return np.where(self._telling, _least(self._scaled, np.log(weights)), np.inf)

    @property
    def nearly_rank_one(self) -> Bools:
        """Per point, whether each two classes that have slopes there react to one weighted flow, up to rounding."""
        both = (self._own != 0) & (self._own[:, None] != 0)
        return (~both | (np.abs(self._scaled * self._scaled.swapaxes(0, 1) - 1) < 1e-9)).all(axis=(0, 1, 2))

    def best_weights(self) -> Floats:
        """(class, point), the first being 1. Samples that no weights can mend are not allowed to spoil the others."""
        mutual = self._scaled * self._scaled.swapaxes(0, 1)
        mendable = (mutual.max(axis=(0, 1)) <= 1 + 1e-9) & (self._own >= 0).all(axis=0)
        scaled = np.where(mendable, self._scaled, np.eye(len(mutual))[..., None, None])
        rising = (self._own > 0).all(axis=0)
        logs = -(np.log(np.where(rising, self._own, 1.0))).sum(axis=1) / np.maximum(rising.sum(axis=0), 1)
        cases, fitted = np.arange(logs.shape[-1]), np.full(logs.shape[-1], np.inf)
        worst = scaled[:, :, :0]
        for _ in range(_ROUNDS):  # fit to the worst samples so far, until no other is worse
            margins = _least(scaled, logs[:, cases])
            going = np.flatnonzero(margins.min(axis=0) < fitted - 1e-9)
            if not going.size:
                break
            count = min(_WORST, len(margins))
            chosen = np.argpartition(margins[:, going], count - 1, axis=0)[:count]
            cases, scaled = cases[going], scaled.take(going, axis=-1)
            worst = np.concatenate([worst[..., going], np.take_along_axis(scaled, chosen[None, None], axis=2)], axis=2)
            logs[:, cases], fitted = _climb(worst, logs[:, cases])
        return np.exp(logs - logs[0])


def _least(scaled: Floats, logs: Floats) -> Floats:
    weighted = scaled * np.exp(0.5 * (logs[:, None] - logs))[:, :, None]
    return least_symmetric_eigenvalue(weighted.reshape(*scaled.shape[:2], -1)).reshape(scaled.shape[2:])


def _climb(scaled: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """Compass search. The least margin has no false summits, but it has ridges, so groups of classes move together."""
    classes = len(logs)
    groups = np.array(list(product((0.0, 1.0), repeat=classes)))[1:-1] if classes <= 4 else np.eye(classes)
    moves = groups if classes <= 4 else np.vstack([groups, -groups])
    best, step = _least(scaled, logs).min(axis=0), np.ones(logs.shape[-1])
    for _ in range(_STEPS):
        before = best
        for move in moves:
            trial = logs + step * move[:, None]
            value = _least(scaled, trial).min(axis=0)
            logs, best = np.where(value > best, trial, logs), np.fmax(value, best)
        step = step * np.where(best > before, 1.0, 0.4)
    return logs, best
