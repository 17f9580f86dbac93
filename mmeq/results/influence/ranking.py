"""Ranks the swept parameters by their influence on a result, on grids, on samples and on both at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmeq.analysis import VARIABLES, Verdict
from mmeq.errors import InputError, suggestion
from mmeq.model import Floats
from mmeq.results.influence.grid import grid_indices, variance_within
from mmeq.results.source import Source
from mmeq.results.spreads import ROUNDING, relative_width
from mmeq.results.subset import Subset, spread, swept_parameters, swept_sizes
from mmeq.wording import listing

RANGE_OF = "range of "
LABELLED = ("measure", "user_class", "link", "order")  # the dimensions that a keyword selects along

_SAMPLE = "sample"
_MOST_POINTS, _MOST_SAMPLES, _MOST_COLUMNS = 2**20, 2**14, 16
_LEAST_SAMPLES = 8
_LEAST_TOTAL, _LEAST_EXPLAINED, _SAMPLES_TO_TELL = 0.05, 0.3, 32


@dataclass(frozen=True)
class Influence:
    """Shares of the variance, by parameter, the most influential first."""

    total: dict[str, float]  # alone and with others
    alone: dict[str, float]
    estimated: frozenset[str]  # the sampled parameters
    explained: float  # the share of the variance that the estimates rest on; 1 on a grid
    points: int
    samples: int

    @property
    def is_telling(self) -> bool:
        is_idle = self.explained == 1 and not any(self.total[name] for name in self.estimated)
        return is_idle or (self.explained >= _LEAST_EXPLAINED and self.samples >= _SAMPLES_TO_TELL)

    @property
    def leading(self) -> list[str]:
        """Those worth naming, if the points suffice to tell."""
        return [name for name, share in self.total.items() if share >= _LEAST_TOTAL and self.is_telling]


def influence(source: Source, variable: str) -> Influence:
    """Of a variable, of a measure, or of the width of a measure's range if `variable` begins with RANGE_OF."""
    if variable not in source.influences:
        source.influences[variable] = influence_on(source, reader(source, variable))
    return source.influences[variable]


def influence_on(source: Source, read: Callable[[Subset], np.ndarray]) -> Influence:
    """`read` gives a number for each point, or NaN."""
    parameters, sizes = swept_parameters(source), swept_sizes(source)
    subset = Subset.of(source, _MOST_POINTS, favoured=[_SAMPLE])
    values = np.where(subset.read("n_equilibria") >= 0, read(subset), np.nan).reshape(subset.shape)
    known = np.isfinite(values)
    sampled = [name for name, dim in parameters.items() if dim == _SAMPLE]
    total, alone = dict.fromkeys(parameters, 0.0), dict.fromkeys(parameters, 0.0)
    explained, samples = 1.0, 0
    if known.any() and relative_width(values[known].min(), values[known].max()) > ROUNDING:
        values = np.where(known, (values - values[known].mean()) / values[known].std(), np.nan)
        for name in parameters.keys() - sampled:
            total[name], alone[name] = grid_indices(values, list(sizes).index(name))
        if sampled:
            values = np.moveaxis(values, list(sizes).index(_SAMPLE), 0).reshape(subset.kept[_SAMPLE].size, -1)
            shares, explained, samples = _of_sample(np.stack([subset.values(name) for name in sampled], 1), values)
            for name, (own_total, own_alone) in zip(sampled, shares, strict=True):
                total[name], alone[name] = max(own_total, own_alone), own_alone
    total, alone = ({name: max(round(float(x), 9), 0.0) for name, x in each.items()} for each in (total, alone))
    order = sorted(parameters, key=lambda name: (-total[name], -alone[name]))
    total, alone = ({name: each[name] for name in order} for each in (total, alone))
    return Influence(total, alone, frozenset(sampled), explained, int(known.sum()), samples)


def _of_sample(x: Floats, values: Floats) -> tuple[Floats, float, int]:
    """(parameter, total or alone), the share explained and the samples used. `values` is (sample, point of a grid)."""
    from mmeq.results.influence.scattered import first_order_variance, in_ranks, total_indices  # scipy is slow to load

    known, shares = ~np.isnan(values), np.zeros((x.shape[1], 2))
    rows, columns = known.any(axis=1), known.any(axis=0)
    x, values, count = x[rows], values[rows][:, columns], int(rows.sum())
    if (within := variance_within(values, (0,))) < 1e-12:
        return shares, 1.0, count
    if count < _LEAST_SAMPLES:
        return shares, 0.0, count
    x, y = np.apply_along_axis(in_ranks, 0, x), np.nan_to_num(values - np.nanmean(values, axis=0))
    shares[:, 1] = [min(first_order_variance(each, y.mean(axis=1)) * (1 - 1 / count), 1) for each in x.T]
    varying = np.flatnonzero(y.var(axis=0) > 1e-12)
    y = y[:, varying[spread(varying.size, _MOST_COLUMNS)]]
    some = np.random.default_rng(0).permutation(count)[:_MOST_SAMPLES]
    if np.ptp(y[some], axis=0).max() < 1e-12:  # what varies is too rare to have been drawn
        return shares, 0.0, some.size
    indices, explained = total_indices(x[some], y[some] - y[some].mean(axis=0))
    shares[:, 0] = within * indices
    return shares, 1 - within * (1 - explained), some.size


def reader(source: Source, variable: str) -> Callable[[Subset], np.ndarray]:
    measures = source.labels("measure") if source.has("measure_min") else []
    if (name := variable.removeprefix(RANGE_OF)) in (*measures, "total_cost"):
        return lambda subset: _of_range(subset, name, measures, variable != name)
    points = source.dims["n_equilibria"]
    variables = [name for name in source.dims if source.has(name) and set(points) <= set(source.dims[name])]
    if variable not in variables:
        known = [*measures, "total_cost", *(RANGE_OF + name for name in (*measures, "total_cost")), *variables]
        raise InputError(
            f"there is no variable or measure {variable!r}{suggestion(variable, known)}; try 'n_equilibria', "
            f"'monotone', 'nested_monotone', {listing([*measures, 'total_cost'])}, or {RANGE_OF + 'total_cost'!r}"
        )
    is_verdict = variable in VARIABLES and VARIABLES[variable].codes is Verdict
    for dim in source.dims[variable]:
        if dim not in points and source.cuts.get(dim, [slice(1)])[-1].stop > 1 and not (is_verdict and dim == "order"):
            raise InputError(f"{variable} has a value for each {dim}; choose one, as in {_example(source, dim)}")

    def read(subset: Subset) -> np.ndarray:
        values = subset.read(variable).reshape(subset.size, -1).max(axis=1)
        is_code = variable in VARIABLES and VARIABLES[variable].fill == -1
        return np.where((values >= 0) | (not is_code), values > Verdict.REFUTED if is_verdict else values, np.nan)

    return read


def _example(source: Source, dim: str) -> str:
    return f"{dim}={source.labels(dim)[0]!r}" if dim in LABELLED else f"ds.isel({{{dim!r}: 0}})"


def _of_range(subset: Subset, name: str, measures: list[str], is_width: bool) -> Floats:
    if name in measures:
        low, high = (
            subset.read(f"measure_{end}").reshape(subset.size, -1)[:, measures.index(name)] for end in ("min", "max")
        )
    elif len(subset.source.labels("user_class")) == 1:  # a selection, or a study of one class
        low, high = (subset.read(f"total_cost_{end}").ravel() for end in ("min", "max"))
    else:
        low, high = (subset.read(f"system_cost_{end}") for end in ("min", "max"))
    return np.where(relative_width(low, high) <= ROUNDING, 0.0, high - low) if is_width else (low + high) / 2
