"""The spectrum of the Jacobian along the moves among tied paths."""

import numpy as np
from scipy.linalg import eigvals, eigvalsh, lstsq
from scipy.sparse import csr_array, diags_array

from mmeq.analysis.generated.costs_at_flows import CostsAtFlows, link_bounds
from mmeq.analysis.generated.linearisation import POSITIVE_DEFINITE, UNDECIDED, Linearisation
from mmeq.analysis.generated.spans import Span, blocks, jacobian_along, on_links, span_of
from mmeq.analysis.stability import Spectrum
from mmeq.model import Floats

MOST_DIMENSIONS = 2500  # of all classes together; the eigenvalues take some ten seconds there
_SINGULAR = 1e-13  # of the largest eigenvalue
_CLEAR_OF_ZERO = 1e-7


def linearise(at: CostsAtFlows) -> Linearisation:
    moves = [at.tied_cycles(k) for k in at.problem.classes]
    if _rises_on_every_link(at, moves):
        return POSITIVE_DEFINITE
    tied: dict[int, Span] = {}
    degenerate = flat_continuum = False
    for k in at.problem.classes:
        span = span_of(moves[k], MOST_DIMENSIONS - sum(span.size for span in tied.values()))
        used = None if span is None else span_of(at.tied_cycles(k, used=True), MOST_DIMENSIONS)
        if span is None or used is None:
            return UNDECIDED
        degenerate |= used.size < span.size
        flat_continuum |= _without_flat(at, k, used).size < used.size
        tied[k] = span
    # Moves among links of constant cost add zeros to the spectrum, which would hide any other singularity.
    curved = {k: _without_flat(at, k, span) for k, span in tied.items()}
    flat_ties, matrix = curved != tied, jacobian_along(at.jacobian, tied)
    spectrum = _spectrum(matrix)
    balanced = _spectrum(_balance(at, curved, jacobian_along(at.jacobian, curved) if flat_ties else matrix))
    nonsingular = bool(np.abs(balanced).min(initial=np.inf) > _SINGULAR * np.abs(balanced).max(initial=1e-3))
    slowest = spectrum.real.min(initial=np.inf) / np.abs(spectrum).max(initial=1e-300)
    invertible = nonsingular and not flat_ties
    positive = invertible and slowest > 0 and (not degenerate or _spectrum(matrix + matrix.T).min(initial=1) > 0)
    negative, sign = slowest < (0 if invertible else -_CLEAR_OF_ZERO), (-1) ** int((balanced.real < 0).sum())
    may_bend = not nonsingular and _null_moves_change_costs(at, tied, matrix)
    return Linearisation(Spectrum(invertible, degenerate, positive, negative, sign), flat_continuum, may_bend)


def _null_moves_change_costs(at: CostsAtFlows, spans: dict[int, Span], matrix: Floats) -> bool:
    """An exchange between classes that share a cost changes none, and such exchanges make a flat continuum."""
    amounts = np.random.default_rng(0).standard_normal(len(matrix))
    rows = matrix / (np.abs(matrix).max(axis=1, keepdims=True) + 1e-300)
    amounts -= lstsq(rows, rows @ amounts, cond=1e-11, lapack_driver="gelsy")[0]
    parts = zip(spans.values(), blocks(spans), strict=True)
    move = np.concatenate([span.cycles.T @ (span.to_orthonormal.T @ amounts[own]) for span, own in parts])
    return bool(np.abs(at.jacobian @ move).max() > _CLEAR_OF_ZERO * (abs(at.jacobian) @ np.abs(move)).max())


def _rises_on_every_link(at: CostsAtFlows, moves: list[csr_array]) -> bool:
    """Whether the Jacobian is positive definite in all flows that the moves change. This test has no limit of size."""
    links, slopes = at.flows.shape[1], at.jacobian.diagonal()
    moving = np.concatenate([np.bincount(cycles.indices, minlength=links) > 0 for cycles in moves])
    if not (slopes[moving] > 0).all():
        return False
    unit = diags_array(moving / np.sqrt(np.where(moving, slopes, 1.0)))
    scaled = csr_array(unit @ at.jacobian @ unit + diags_array(1.0 * ~moving))
    return bool(link_bounds(scaled, links).min() > _CLEAR_OF_ZERO)


def _without_flat(at: CostsAtFlows, k: int, span: Span) -> Span:
    """The span itself, or its shadow on the links that are not flat if that has fewer dimensions."""
    shadow = span_of(on_links(span.cycles, ~at.flat[k])) if at.flat[k].any() else None
    return span if shadow is None or shadow.size == span.size else shadow


def _balance(at: CostsAtFlows, spans: dict[int, Span], matrix: Floats) -> Floats:
    """Rescaling classes keeps the determinant's sign, and tells singularity apart from a choice of units."""
    balanced = matrix * np.repeat(at.demand, [span.size for span in spans.values()])
    for k, rows in zip(spans, blocks(spans), strict=True):
        balanced[rows] /= np.abs(balanced[rows]).max(initial=0) + at.trip_cost[k] + 1e-300
    return balanced


def _spectrum(matrix: Floats) -> np.ndarray:
    symmetric = np.abs(matrix - matrix.T).max(initial=0) <= 1e-14 * np.abs(matrix).max(initial=0)
    return eigvalsh(matrix) if symmetric else eigvals(matrix)
