"""The Study that users hold, and the ways to make one."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from mmeq.errors import InputError, suggestion
from mmeq.io import Diagnostics
from mmeq.io.text import locate
from mmeq.io.toml import read_study_file
from mmeq.study.describe import as_html, as_text
from mmeq.study.details import details_from, record_of
from mmeq.study.plan import Plan
from mmeq.study.read import make_plan
from mmeq.study.record import keys_of, pack, unpack
from mmeq.study.schema import StudyKeys
from mmeq.study.space import SAMPLE

Keys = Mapping[str, Any]
Init = TypeVar("Init", bound=Callable[..., None])


def _reporting_wrong_keywords(init: Init) -> Init:
    """An unknown or missing keyword is a mistake in the study like any other, and is reported with the rest."""

    @wraps(init)
    def checked(self: Any, /, **keys: Any) -> None:
        if "optimize" in keys and "optimise" not in keys:
            keys["optimise"] = keys.pop("optimize")
        if not {"network", "classes"} <= keys.keys() <= StudyKeys.model_fields.keys():
            make_plan(keys, Path(), Diagnostics())
        init(self, **keys)

    return cast(Init, checked)


class Study:
    """A traffic assignment model, the parameter values to sweep, and how to solve it.

    The keywords are the tables of a study file. Files are read at once, relative to the working folder. In place of a
    file there may be a DataFrame or an array, and in place of a formula a function whose arguments have the names that
    the formula would use.

    Parameters
    ----------
    network : mapping
        `links` or `grid`, and optionally `nodes`, `zones`, `zone_nodes`, `crs`, `defaults`, `overrides`, `flows` and
        `paths`. The links may also be a GeoDataFrame or an OSMnx graph.
    classes : mapping
        By name, each class's `demand` and `cost`, and optionally `demand_scale`, `toll`, `value_of_time`, `barred`,
        `uses`, `routing` and `elastic`.
    name : str, default "study"
        The title of its pictures and report.
    parameters : mapping, optional
        By name, a fixed number, the values to sweep, or `start`, `stop` and `num`.
    sample : mapping, optional
        Parameters that are sampled jointly, instead of on a grid.
    terms : mapping, optional
        Named parts of formulas.
    effects : mapping, optional
        By name, the weights with which links feel the flows on other links.
    measures : mapping, optional
        By name, the numbers whose ranges over the equilibria are sought: a formula, or `formula` and `links`. Even an
        empty one gives `travel_cost` and `toll_revenue`.
    mode_choice : mapping, optional
        By name, the `classes` that share a `demand` by `logit`, and optionally `constants` and `demand_scale`.
    starts, solver, analysis, output : mapping, optional
        Where the solves begin, the method, what is found out about the equilibria, and what else is stored.
    optimise : mapping, optional
        For `mmeq.optimise`: the `parameters` to choose, what to `minimise` or `maximise`, and optionally `over`,
        `subject_to`, `margin`, `budget` and `seed`.

    Raises
    ------
    InputError
        With all the mistakes in the study.

    Examples
    --------
    >>> import mmeq
    >>> study = mmeq.Study(
    ...     network={"links": [{"from": 1, "to": 2, "time": 10}, {"from": 1, "to": 2, "time": 14}]},
    ...     classes={"car": {"demand": [{"from": 1, "to": 2, "flow": 10}], "cost": lambda time, car: time + car}},
    ... )
    >>> mmeq.solve(study).flow.values[0].round(6).tolist()
    [[7.0, 3.0]]
    """

    @_reporting_wrong_keywords
    def __init__(
        self,
        *,
        network: Keys,
        classes: Mapping[str, Keys],
        name: str = "study",
        parameters: Mapping[str, float | ArrayLike | Keys] | None = None,
        sample: Keys | None = None,
        terms: Mapping[str, str | float | Callable[..., Any]] | None = None,
        effects: Keys | None = None,
        measures: Mapping[str, str | Callable[..., Any] | Keys] | None = None,
        mode_choice: Mapping[str, Keys] | None = None,
        starts: Keys | None = None,
        solver: Keys | None = None,
        analysis: Keys | None = None,
        output: Keys | None = None,
        optimise: Keys | None = None,
    ) -> None:
        keys = {key: value for key, value in locals().items() if key != "self" and value is not None}
        self._plan = make_plan(keys, Path(), Diagnostics())

    @property
    def name(self) -> str:
        """The study's name: its `name` key, or else the name of its file.

        Returns
        -------
        str

        Examples
        --------
        >>> import mmeq
        >>> mmeq.load_study("two-arc.toml").name
        'two-arc'
        """
        return self._plan.name

    def with_parameters(self, /, **values: Any) -> "Study":
        """Change some parameters.

        Parameters
        ----------
        **values : float, array_like or mapping
            By name, a number at which to fix a parameter, or a list, array or range over which to sweep it. One
            that `optimise` was to choose is then no longer chosen.

        Returns
        -------
        Study
            A copy. This study stays as it is.

        Examples
        --------
        >>> import mmeq
        >>> study = mmeq.load_study("two-arc.toml").with_parameters(a12=[1, 2, 5], a21=1.3)
        >>> mmeq.sweep(study).n_equilibria.dims
        ('a12',)
        """
        known = [*self._plan.model.definition.fixed, *self._plan.space.coords]
        if unknown := [name for name in values if name not in known]:
            raise InputError(*(f"the study has no parameter {name!r}{suggestion(name, known)}" for name in unknown))
        if not values:
            return self
        keys = keys_of(self._plan)
        keys["parameters"] |= values
        goal = keys.pop("optimise", {"parameters": {}})
        for table in ("parameters", "margin"):
            goal[table] = {name: own for name, own in goal.get(table, {}).items() if name not in values}
        if goal["parameters"]:
            keys["optimise"] = goal
        sampled = keys.pop(SAMPLE, {"rows": {}})["rows"]
        if rows := {name: column for name, column in sampled.items() if name not in values}:
            keys[SAMPLE] = {"rows": rows}
        along = self._plan.warm_start
        if (along == SAMPLE and not rows) or (along in values and not _is_swept(values[along])):
            keys["solver"]["warm_start"] = None
        plan, warnings = make_plan(keys, None, Diagnostics()), self._plan.input_warnings
        return _study_of(
            replace(
                plan,
                warnings=tuple(dict.fromkeys((*warnings, *plan.warnings))),
                input_warnings=warnings,
                inputs=self._plan.inputs,
                details=self._plan.details,
            )
        )

    def __repr__(self) -> str:
        return as_text(self._plan)

    def _repr_html_(self) -> str:
        return as_html(self._plan)


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file and the tables that it names.

    Parameters
    ----------
    path : path
        A TOML file. The files that it names are relative to its folder.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        With all the mistakes in the study.

    Examples
    --------
    After `mmeq examples two-arc`:

    >>> import mmeq
    >>> print(mmeq.load_study("two-arc.toml"))
    Study 'two-arc'
      network ... 2 nodes, 2 links, 4 paths
    ...
    """
    name, diagnostics = os.fspath(path), Diagnostics()
    file = locate(name, Path())
    keys = {"name": file.stem} | read_study_file(file, name, diagnostics)
    try:
        return _study_of(make_plan(keys, file.parent, diagnostics))
    except InputError as error:
        raise InputError(*(f"{name}: {problem}" for problem in error.problems)) from None


def plan_of(study: Study) -> Plan:
    if not isinstance(study, Study):
        raise InputError(f"expected a Study, not a {type(study).__name__}; mmeq.load_study reads one from a file")
    return study._plan


def to_record(study: Study) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The study with all its tables, as JSON data and one-dimensional arrays of numbers or text."""
    details = record_of(study._plan.details)
    data, arrays = pack(keys_of(study._plan) | ({"details": details} if details else {}))
    beside = {"details": data.pop("details")} if details else {}
    return {"study": data, "inputs": dict(study._plan.inputs), **beside}, arrays


def from_record(record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Study:
    """The study of a record. It is checked like any other, and can neither run code nor read a file."""
    with _undamaged():
        keys, inputs = unpack(record["study"], arrays), dict(record["inputs"])
    plan = make_plan(keys, None, Diagnostics())
    with _undamaged():
        details = details_from(unpack(record.get("details", {}), arrays), plan.model)
    return _study_of(replace(plan, inputs=inputs, details=details))


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"the record of the study is damaged: {error!r}") from None


def _study_of(plan: Plan) -> Study:
    study = Study.__new__(Study)
    study._plan = plan
    return study


def _is_swept(value: Any) -> bool:
    return isinstance(value, Mapping | list | tuple | range) or np.ndim(value) > 0
