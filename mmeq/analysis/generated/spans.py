"""Subspaces of one class's link flows, spanned by sparse cycles, and the Jacobian along them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular
from scipy.sparse import csr_array, vstack

from mmeq.model import Bools, Floats, consecutive

_CHUNK = 400  # cycles that are tried at a time
_DEPENDENT = 1e-7  # squared distance from the span of the others; the entries of a cycle are 1 and -1


@dataclass(frozen=True, eq=False)
class Span:
    cycles: csr_array  # (cycle, link), linearly independent

    @property
    def size(self) -> int:
        return int(self.cycles.shape[0])

    @cached_property
    def to_orthonormal(self) -> Floats:
        """The matrix that turns the cycles into an orthonormal basis. That basis is dense, and is never formed."""
        return solve_triangular(cholesky(_gram(self.cycles), lower=True), np.eye(self.size), lower=True)


def span_of(cycles: csr_array, most: float = np.inf, at_once: int = _CHUNK) -> Span | None:
    """None if the cycles span more than `most` dimensions."""
    kept = cycles[:0]
    for first in range(0, cycles.shape[0], at_once):
        tried = csr_array(vstack([kept, cycles[first : first + at_once]])) if first else cycles[:at_once]
        _, pivots, rank, _ = lapack.dpstrf(_gram(tried), tol=_DEPENDENT)
        if rank > most:
            return None
        kept = tried[np.sort(pivots[:rank] - 1)]
    return Span(kept)


def on_links(cycles: csr_array, links: Bools) -> csr_array:
    """The cycles with their entries on all other links set to zero."""
    return csr_array((cycles.data * links[cycles.indices], cycles.indices, cycles.indptr), shape=cycles.shape)


def jacobian_along(jacobian: csr_array, spans: Mapping[int, Span]) -> Floats:
    """The Jacobian in orthonormal bases of the spans of some classes, which come in the order given."""
    cycles = []
    for k, span in spans.items():
        own = span.cycles
        parts = (own.data, own.indices + k * own.shape[1], own.indptr)
        cycles.append(csr_array(parts, shape=(span.size, jacobian.shape[0])))
    stacked = csr_array(vstack(cycles))
    matrix = (stacked @ jacobian @ stacked.T).toarray()
    for span, rows in zip(spans.values(), blocks(spans), strict=True):
        matrix[rows] = span.to_orthonormal @ matrix[rows]
        matrix[:, rows] = matrix[:, rows] @ span.to_orthonormal.T
    return matrix


def blocks(spans: Mapping[int, Span]) -> list[slice]:
    """The rows of each class in `jacobian_along`."""
    return consecutive(span.size for span in spans.values())


def _gram(cycles: csr_array) -> Floats:
    return (cycles @ cycles.T).toarray()
