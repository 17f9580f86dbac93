"""A selection from a dataset, made by keyword, and the reading of just that part."""

import warnings
from collections.abc import Mapping, Sequence
from keyword import iskeyword
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from mmeq.analysis import VARIABLES
from mmeq.errors import InputError, suggestion
from mmeq.model import Floats
from mmeq.results.source import Source, dataset_source
from mmeq.results.subset import spread
from mmeq.store.dataset import holds_optimisation, study_of
from mmeq.study import SAMPLE, Plan, plan_of
from mmeq.wording import listing, named_values

_SAME_VALUE = 6e-6  # so that a value copied from a title or a finding, which show six digits, is that value
_COUNTED = ("status", "iterations", "n_equilibria", "count_evidence", "isolated", "monotone", "nested_monotone")


class Selection:
    """`where` gives values of swept parameters, a number along `sample`, and labels along the dimensions `by`."""

    def __init__(self, dataset: xr.Dataset, where: Mapping[str, Any], by: Sequence[str] = ()) -> None:
        self.study = study_of(dataset)
        self.plan: Plan = plan_of(self.study)
        self.dataset = dataset
        if holds_optimisation(dataset):
            raise InputError(
                "this is for the results of a sweep, and the dataset holds an optimisation; "
                "mmeq.sweep(ds.mmeq.study()) gives them for the best choice"
            )
        if absent := [name for name in self.plan.space.coords if name not in dataset.variables]:
            raise InputError(f"this dataset has lost the values of {listing(absent)}; select without drop=True")
        indices: dict[str, Any] = {}
        for key, value in where.items():
            indices |= self._index(key, value, by)
        self.dataset = dataset.isel(indices)
        self.dataset = self.dataset.squeeze([dim for dim in self.dims if self.dataset.sizes[dim] == 1])
        if 0 in self.dataset.sizes.values():
            raise InputError("this selection is empty")

    @property
    def dims(self) -> list[str]:
        """The swept dimensions that are left."""
        return [dim for dim in self.plan.space.dims if dim in self.dataset.dims]

    @property
    def free(self) -> dict[str, str]:
        """The swept parameters that are left, each with its dimension."""
        return {name: dim for name, (dim, _) in self.plan.space.coords.items() if dim in self.dataset.dims}

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that have been given one value, here or by `mmeq.solve`."""
        names = [*self.plan.space.coords, *self.plan.model.definition.fixed]
        variables = self.dataset.variables
        return {name: float(self.read(name)) for name in names if name in variables and not variables[name].ndim}

    @property
    def place(self) -> str:
        return named_values(self.fixed)

    def read(self, name: str, *dims: str) -> np.ndarray:
        """A variable with exactly these dimensions; one that it lacks has length 1. "method" also means `solver`."""
        name, *named = (self.plan.method_dim if each == "method" else each for each in (name, *dims))
        self._require_variables(name)
        variable = self.dataset.variables[name].to_base_variable().compute(scheduler="synchronous")
        values = np.asarray(variable.set_dims(named).values)
        if (
            name in VARIABLES
            and name in self.dataset.data_vars
            and VARIABLES[name].fill == -1
            and values.dtype.kind == "f"
        ):  # masked by `where`
            return np.nan_to_num(values, nan=-1).astype(int)
        return values

    def source(self, needs_all_equilibria: bool = True) -> Source:
        """The selection, to count over a chunk at a time."""
        self._require_variables(*_COUNTED)
        self.require_whole(*["equilibrium"] * needs_all_equilibria)
        return dataset_source(self.dataset, self.plan)

    def labels(self, dim: str) -> list[str]:
        if dim == "method" and self.plan.method_dim not in self.dataset.variables:
            return [self.plan.methods[0].method]
        return [str(label) for label in self.read(dim, dim)]

    def one(self, dim: str) -> str:
        if len(labels := self.labels(dim)) > 1:
            dim = self.plan.method_dim if dim == "method" else dim
            raise InputError(f"choose one {dim}, as in {dim}={labels[0]!r}; there are {listing(labels)}")
        return labels[0]

    def require_whole(self, *dims: str) -> None:
        """Refuse a dataset from which the caller has selected along these dimensions, whose positions matter."""
        model = self.plan.model
        whole = {
            "user_class": [each.name for each in model.classes],
            "link": list(model.network.link_ids),
            "equilibrium": [str(slot) for slot in range(self.plan.analysis.max_equilibria)],
        }
        for dim in dims:
            if dim == "start":
                is_whole = self.dataset.sizes.get(dim) == model.count_starts(self.plan.starts)
            else:
                is_whole = self.labels(dim) == whole[dim]
            if not is_whole:
                raise InputError(f"this needs the whole dimension {dim!r}; do not select along it first")

    def point(self) -> Floats:
        """The (swept parameter, 1) values of the one point that must be left."""
        self._require_only([], "this is for one point")
        fixed = self.fixed
        return np.array([fixed[name] for name in self.plan.model.definition.swept]).reshape(-1, 1)

    def count(self) -> int:
        """The number of equilibria found at the one point that must be left."""
        self.point()
        if (count := int(self.read("n_equilibria"))) < 0:
            raise InputError(f"{self.place or self.plan.name}: this point is not computed yet; `mmeq run` does that")
        return count

    def axes(self, asked: Sequence[str | None]) -> list[str]:
        """The parameters to draw along: those asked for, and the first free ones for the rest, as far as they go."""
        free, given = self.free, [name for name in asked if name is not None]
        if not free:
            raise InputError("this is drawn along a swept parameter, and none is left; see equilibria() for one point")
        for name in given:
            if name not in free:
                raise InputError(
                    f"cannot draw along {name!r}{suggestion(name, free)}; the parameters left are {listing([*free])}"
                )
        if len(set(given)) < len(given):
            raise InputError(f"{given[0]!r} cannot be on both axes")
        others = iter(name for name in free if name not in given)
        names = [found for name in asked if (found := name or next(others, None))]
        self._require_only([free[name] for name in names], f"this is drawn along {' and '.join(names)}")
        return names

    def thin(self, most: int, most_samples: int) -> str:
        """Keep at most so many values of each swept dimension, in rising order. Says so if any were left out."""
        total = self.dataset["n_equilibria"].size
        kept = {}
        for dim in self.dims:
            size = self.dataset.sizes[dim]
            if dim == SAMPLE:  # at random, because a stride through a Sobol sequence leaves most of the space empty
                kept[dim] = np.sort(np.random.default_rng(0).choice(size, min(size, most_samples), replace=False))
            else:
                kept[dim] = np.argsort(self.read(dim, dim))[spread(size, most)]
        sizes = self.dataset.sizes
        self.dataset = self.dataset.isel({d: i for d, i in kept.items() if not np.array_equal(i, range(sizes[d]))})
        shown = self.dataset["n_equilibria"].size
        return f"{shown:,} of {total:,} points shown" if shown < total else ""

    def _require_variables(self, *names: str) -> None:
        for name in names:
            if name not in self.dataset.variables:
                raise InputError(f"this dataset has no variable {name!r}; keep all that mmeq.open_results returns")

    def _require_only(self, dims: Sequence[str], reason: str) -> None:
        if extra := [dim for dim in self.dims if dim not in dims]:
            values = {dim: 0 if dim == SAMPLE else self.read(dim, dim)[self.dataset.sizes[dim] // 2] for dim in extra}
            example = ", ".join(as_keyword(dim, f"{value:.6g}") for dim, value in values.items())
            raise InputError(f"{reason}, so give a value to {' and '.join(extra)}, as in {example}")

    def _index(self, key: str, value: Any, by: Sequence[str]) -> dict[str, Any]:
        if "method" in by and self.plan.compares:  # either word will do
            key, by = "solver" if key == "method" else key, ["solver" if dim == "method" else dim for dim in by]
        if key in by:
            return self._labelled(key, value)
        if key == SAMPLE and key in self.dims:
            return {key: position(key, value, self.dataset.sizes[key])}
        if key in self.fixed or key in self.plan.model.definition.fixed:
            held = (dict(self.plan.model.definition.fixed) | self.fixed)[key]
            if not _is_same(held, _number(key, value)):
                raise InputError(f"{key}={value}: in this dataset {key} is {held:.6g} and nothing else")
            return {}
        if key not in self.free:
            known = [*self.dims, *by]
            choices = f"the keywords here are {listing(known)}" if known else "nothing is left to select"
            raise InputError(f"cannot select by {key!r}{suggestion(key, known)}; {choices}")
        if self.free[key] == SAMPLE:
            raise InputError(f"{key} is sampled jointly; select a point by its number, as in sample=0")
        return {key: _nearest(key, _number(key, value), self.read(key, key))}

    def _labelled(self, dim: str, value: Any) -> dict[str, Any]:
        labels = self.labels(dim)
        index = [label_position(dim, each, labels) for each in (value if isinstance(value, list) else [value])]
        return {dim: index} if dim in self.dataset.dims else {}


def as_keyword(name: str, value: str) -> str:
    """How Python passes this argument, even if the name is `lambda` or has a space."""
    return f"{name}={value}" if name.isidentifier() and not iskeyword(name) else f"**{{{name!r}: {value}}}"


def label_position(dim: str, value: Any, labels: Sequence[str]) -> int:
    if (label := str(value)) not in labels:
        raise InputError(f"there is no {dim} {label!r}{suggestion(label, labels)}; there are {listing([*labels])}")
    return labels.index(label)


def position(dim: str, value: Any, size: int) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) < size:
        raise InputError(f"{dim}={value!r}: expected a whole number from 0 to {size - 1:,}")
    return int(value)


def _number(name: str, value: Any) -> float:
    value = np.asarray(value).item() if isinstance(value, np.ndarray | xr.DataArray) and not value.ndim else value
    if not isinstance(value, Real):
        raise InputError(f"{name}={value!r}: expected one number; for a range, use ds.sel(...) first")
    return float(value)


def _is_same(a: float, b: float) -> bool:
    return abs(a - b) <= _SAME_VALUE * abs(a) + 1e-15


def _nearest(name: str, value: float, values: np.ndarray) -> int:
    index = int(np.abs(values - value).argmin())
    if not _is_same(values[index], value):
        if not values.min() <= value <= values.max():
            raise InputError(f"{name}={value:g} is outside the sweep, from {values.min():g} to {values.max():g}")
        warnings.warn(f"{name} = {value:g} was not swept; taking the nearest value, {values[index]:.6g}", stacklevel=6)
    return index
