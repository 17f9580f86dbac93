"""The Study that users hold, and the ways to make one."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mmeq.errors import InputError, suggestion
from mmeq.study.describe import as_html, as_text
from mmeq.study.files.study_file import read_study_file
from mmeq.study.files.text import locate
from mmeq.study.findings import Findings
from mmeq.study.plan import Plan
from mmeq.study.planning import make_plan
from mmeq.study.record import keys_of, pack, unpack
from mmeq.study.space import SAMPLE


class Study:
    """A traffic model, the parameter values to sweep, and how to solve it.

    The keywords are the keys of a study file: `name`, `network`, `classes`, `parameters`, `sample`, `terms`,
    `effects`, `starts`, `solver`, `analysis` and `output`. A table may also be a DataFrame or an array, the values of a
    parameter an array, and a formula a function whose arguments have the names that the formula would use.

    Files are read at once, relative to the working folder. All mistakes are raised together, as an `InputError`.
    """

    def __init__(self, /, **keys: Any) -> None:
        self._plan = make_plan(keys, Path(), Findings())

    @property
    def name(self) -> str:
        return self._plan.name

    def with_parameters(self, /, **values: Any) -> "Study":
        """A copy in which each of these parameters is fixed at a number, or swept over a list, array or range."""
        known = [*self._plan.model.definition.fixed, *self._plan.space.coords]
        if unknown := [name for name in values if name not in known]:
            raise InputError(*(f"the study has no parameter {name!r}{suggestion(name, known)}" for name in unknown))
        if not values:
            return self
        keys = keys_of(self._plan)
        keys["parameters"] |= values
        sampled = keys.pop(SAMPLE, {"rows": {}})["rows"]
        if rows := {name: column for name, column in sampled.items() if name not in values}:
            keys[SAMPLE] = {"rows": rows}
        along = self._plan.warm_start
        if (along == SAMPLE and not rows) or (along in values and not _is_swept(values[along])):
            keys["solver"]["warm_start"] = None
        return _resolved(keys, self._plan.inputs)

    def __repr__(self) -> str:
        return as_text(self._plan)

    def _repr_html_(self) -> str:
        return as_html(self._plan)


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file and the tables that it names. All mistakes are raised together, as an `InputError`."""
    name, findings = os.fspath(path), Findings()
    file = locate(name, Path())
    keys = {"name": file.stem} | read_study_file(file, name, findings)
    try:
        return _study_of(make_plan(keys, file.parent, findings))
    except InputError as error:
        raise InputError(*(f"{name}: {problem}" for problem in error.problems)) from None


def plan_of(study: Study) -> Plan:
    if not isinstance(study, Study):
        raise InputError(f"expected a Study, not a {type(study).__name__}; mmeq.load_study reads one from a file")
    return study._plan


def to_record(study: Study) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The study with all its tables, as JSON data and one-dimensional arrays of numbers or text."""
    data, arrays = pack(keys_of(study._plan))
    return {"study": data, "inputs": dict(study._plan.inputs)}, arrays


def from_record(record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Study:
    """The study of a record. It is checked like any other, and can neither run code nor read a file."""
    try:
        keys, inputs = unpack(record["study"], arrays), dict(record["inputs"])
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"the record of the study is damaged: {error!r}") from None
    return _resolved(keys, inputs)


def _resolved(keys: Mapping[str, Any], inputs: dict[str, str]) -> Study:
    return _study_of(replace(make_plan(keys, None, Findings()), inputs=inputs))


def _study_of(plan: Plan) -> Study:
    study = Study.__new__(Study)
    study._plan = plan
    return study


def _is_swept(value: Any) -> bool:
    return isinstance(value, Mapping | list | tuple | range) or np.ndim(value) > 0
