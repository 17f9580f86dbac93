"""Reads [parameters] and [sample] into fixed values and a parameter space."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.io import Diagnostics
from mmeq.io.cells import typed_number
from mmeq.model import Floats
from mmeq.study.names import by_name
from mmeq.study.schema import IntervalKeys, RangeKeys, SampleKeys, SampleRowsKeys, checked
from mmeq.study.sources import Sources
from mmeq.study.space import SAMPLE, ParameterSpace
from mmeq.wording import listing, quoted

MAX_VALUES = 10_000_000  # of one parameter, and of the whole sample
MAX_POINTS = 10**12
MAX_DIMENSIONS = 16
_STAND_IN = 1.0  # for a value that was refused, so that formulas which name it are still checked


def read_parameters(
    given: Mapping[str, Any], sampled: Mapping[str, Floats], diagnostics: Diagnostics
) -> tuple[dict[str, float], ParameterSpace]:
    fixed: dict[str, float] = {}
    swept: dict[str, Floats | RangeKeys] = {}
    for name, value in by_name(given, "parameters", diagnostics).items():
        if name in sampled:
            diagnostics.refuse(f"parameters.{name}: {name!r} is also in [sample]")
            continue
        fixed[name] = _STAND_IN
        with diagnostics.collecting():
            found = _read_value(value, f"parameters.{name}", diagnostics)
            if isinstance(found, float):
                fixed[name] = found
            else:
                swept[name] = found
    sizes = [axis.num if isinstance(axis, RangeKeys) else axis.size for axis in swept.values()]
    coords = {}
    with diagnostics.collecting():
        _check_size([*sizes, *{values.size for values in sampled.values()}])
        for name, axis in swept.items():
            with diagnostics.collecting():
                coords[name] = (
                    name,
                    _distinct(_spaced(axis) if isinstance(axis, RangeKeys) else axis, f"parameters.{name}"),
                )
                del fixed[name]
    return fixed, ParameterSpace(coords | {name: (SAMPLE, values) for name, values in sampled.items()})


def read_values(value: Any, place: str, diagnostics: Diagnostics) -> Floats | None:
    """Those of a list or a range; None for a single number."""
    if isinstance(found := _read_value(value, place, diagnostics), float):
        return None
    return _distinct(_spaced(found) if isinstance(found, RangeKeys) else found, place)


def _read_value(value: Any, place: str, diagnostics: Diagnostics) -> float | Floats | RangeKeys:
    if isinstance(value, Mapping):
        keys = checked(RangeKeys, value, place, diagnostics)
        if keys is None:
            return _STAND_IN
        check_interval(keys, place, single=keys.num == 1)
        _check_length(keys.num, place)
        return keys
    if not isinstance(value, list | tuple | range) and np.ndim(value) == 0:
        return _finite(value, place)
    _check_length(len(value), place)
    if isinstance(value, list | tuple):
        return np.array([_finite(entry, place) for entry in value])
    values = np.asarray(value)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"{place}: an array of values must have one dimension and hold finite numbers")
    return values.astype(float)


def _finite(value: Any, place: str) -> float:
    number = typed_number(value)
    if number is None or not math.isfinite(number):
        raise InputError(
            f"{place}: {quoted(value)} is not a finite number; a parameter is a number, a list of numbers "
            "or { start, stop, num }"
        )
    return number


def _check_length(length: int, place: str) -> None:
    if length == 0:
        raise InputError(f"{place}: the list of values is empty")
    if length > MAX_VALUES:
        raise InputError(f"{place}: {length:,} values are beyond the limit of {MAX_VALUES:,}")


def check_interval(keys: IntervalKeys, place: str, single: bool = False) -> None:
    if keys.start == keys.stop and not single:
        raise InputError(f"{place}: the range is empty, since start and stop are both {keys.start:g}")
    if keys.start != keys.stop and single:
        raise InputError(f"{place}: num = 1 cannot include both ends; give one number, or a num of 2 or more")
    if keys.scale == "log" and min(keys.start, keys.stop) <= 0:
        raise InputError(f'{place}: with scale = "log", start and stop must be positive')
    if not math.isfinite(keys.stop - keys.start):
        raise InputError(f"{place}: the range is too wide for floating-point numbers")


def _check_size(sizes: list[int]) -> None:
    if len(sizes) > MAX_DIMENSIONS:
        raise InputError(f"parameters: {len(sizes)} dimensions are beyond the limit of {MAX_DIMENSIONS}; use [sample]")
    if (points := math.prod(sizes)) > MAX_POINTS:
        raise InputError(f"parameters: {points:.3g} points are beyond the limit of {MAX_POINTS:,}; use [sample]")


def _spaced(keys: RangeKeys) -> Floats:
    return (np.geomspace if keys.scale == "log" else np.linspace)(keys.start, keys.stop, keys.num)


def _distinct(values: Floats, place: str) -> Floats:
    ordered = np.sort(values)
    if (repeated := np.unique(ordered[1:][ordered[1:] == ordered[:-1]])).size:
        raise InputError(f"{place}: duplicate values: {listing(repeated[:8].tolist())}")
    return values + 0.0  # turns -0.0 into 0.0


def read_sample(given: Mapping[str, Any] | None, sources: Sources, diagnostics: Diagnostics) -> dict[str, Floats]:
    """The values of the jointly sampled parameters, all of one length."""
    if given is None:
        return {}
    if "rows" in given:
        with diagnostics.collecting():
            if checked(SampleRowsKeys, given, SAMPLE, diagnostics):
                return _read_rows(given["rows"], sources, diagnostics)
        return {}
    keys = checked(SampleKeys, given, SAMPLE, diagnostics)
    named = given.get("parameters")
    named = by_name(named, "sample.parameters", diagnostics) if isinstance(named, Mapping) else {}
    intervals = {}
    for name, value in named.items():
        with diagnostics.collecting():
            if interval := checked(IntervalKeys, value, f"sample.parameters.{name}", diagnostics):
                check_interval(interval, f"sample.parameters.{name}")
                intervals[name] = interval
    with diagnostics.collecting():
        if keys and intervals and len(intervals) == len(named):
            _check_length(keys.num * len(intervals), "sample (num times the number of parameters)")
            return _draw(keys, intervals)
    return {name: np.array([_STAND_IN]) for name in named}


def _read_rows(source: Any, sources: Sources, diagnostics: Diagnostics) -> dict[str, Floats]:
    table = sources.table(source, "sample.rows")
    _check_length(len(table) * len(table.columns), table.source)
    columns = {}
    for name, header in ((name, table.headers.get(name, name)) for name in table.columns):
        if table.holds_text(name):
            diagnostics.guess(f"{table.source}: the column {quoted(header)} holds no numbers, and was left out")
        else:
            columns[header] = table.finite_numbers(name, diagnostics)
    return by_name(columns, "sample.parameters", diagnostics)


def _draw(keys: SampleKeys, intervals: Mapping[str, IntervalKeys]) -> dict[str, Floats]:
    from scipy.stats import qmc  # takes half a second to import

    if keys.kind == "sobol":
        unit = qmc.Sobol(len(intervals), seed=keys.seed).random_base2((keys.num - 1).bit_length())[: keys.num]
    else:
        unit = qmc.LatinHypercube(len(intervals), seed=keys.seed).random(keys.num)
    return {
        name: np.exp(np.log(ends.start) + share * (np.log(ends.stop) - np.log(ends.start)))
        if ends.scale == "log"
        else ends.start + share * (ends.stop - ends.start)
        for (name, ends), share in zip(intervals.items(), unit.T, strict=True)
    }
