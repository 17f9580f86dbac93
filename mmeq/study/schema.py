"""The keys of a study. Each table is checked by itself, so that one mistake does not hide the others."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, Literal, TypeVar, get_type_hints

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from mmeq.analysis import AnalysisSettings
from mmeq.errors import suggestion
from mmeq.io import Diagnostics
from mmeq.io.cells import typed_number
from mmeq.model import StartSettings
from mmeq.solvers import METHODS, SolverSettings
from mmeq.wording import listing, quoted

MAX_EQUILIBRIA = 10_000
MAX_GRID_SIDE = 200
MAX_COUNT = 2**31 - 1


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("expected a number")
    if isinstance(value, str) and (number := typed_number(value)) is not None:
        return number
    return value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=MAX_COUNT), BeforeValidator(_number)]
Seed = Annotated[int, Field(ge=0, le=2**32 - 1), BeforeValidator(_number)]
Named = dict[str, Any]
# These have several forms, which the code that reads them tells apart.
Source = Any  # a file name, {file = ...}, rows, columns, a DataFrame or an array
Formula = Any  # text, a number or a function
Links = Any  # ids, a condition, or {column = value}


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class StudyKeys(Keys):
    name: Annotated[str, Field(min_length=1, max_length=200)] = "study"
    network: Named
    classes: Annotated[Named, Field(min_length=1)]
    parameters: Named = Field(default_factory=dict)
    sample: Named | None = None
    terms: Named = Field(default_factory=dict)
    effects: Named = Field(default_factory=dict)
    measures: Named | None = None
    mode_choice: Named = Field(default_factory=dict)
    starts: Named = Field(default_factory=dict)
    solver: Named = Field(default_factory=dict)
    analysis: Named = Field(default_factory=dict)
    output: Named = Field(default_factory=dict)
    optimise: Named | None = None


class NetworkKeys(Keys):
    links: Source = None
    grid: Named | None = None
    nodes: Source = None
    flows: Source = None
    zones: Any = None  # ids, a condition, or {column = value}
    zone_nodes: Literal["all", "first"] | None = None
    crs: str | int | None = None
    defaults: dict[str, Number] = Field(default_factory=dict)
    overrides: list[Any] = Field(default_factory=list)
    paths: Literal["auto", "listed", "generated"] = "auto"


class GridKeys(Keys):
    rows: Annotated[Count, Field(ge=2, le=MAX_GRID_SIDE)]
    columns: Annotated[Count, Field(ge=2, le=MAX_GRID_SIDE)]
    zones: Annotated[Count, Field(ge=2, le=1000)] | None = None
    seed: Seed = 0


class OverrideKeys(Keys):
    links: Links
    set: Annotated[Named, Field(min_length=1)]


class FileKeys(Keys):
    file: Any
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    column: str | None = None
    matrix: str | None = None
    lookup: str | None = None
    member: str | None = None
    sheet: str | None = None
    layer: str | None = None
    labels: Literal["zones", "nodes"] | None = None


class ClassKeys(Keys):
    demand: Source
    cost: Formula
    demand_scale: Formula = 1
    toll: Formula = None
    value_of_time: Formula = None
    barred: Links = None
    uses: Annotated[list[str], Field(min_length=1), BeforeValidator(_as_list)] | None = None
    routing: Any = "selfish"
    elastic: Any = None


class ModeChoiceKeys(Keys):
    demand: Source
    classes: list[str]
    logit: Formula
    constants: Named = Field(default_factory=dict)
    demand_scale: Formula = 1


class MeasureKeys(Keys):
    formula: Formula
    links: Links = None


class JunctionKeys(Keys):
    priority: Links


class IntervalKeys(Keys):
    start: Number
    stop: Number
    scale: Literal["linear", "log"] = "linear"


class RangeKeys(IntervalKeys):
    num: Count


class SampleKeys(Keys):
    parameters: Annotated[Named, Field(min_length=1)]
    num: Count
    kind: Literal["sobol", "latin-hypercube"] = "sobol"
    seed: Seed = 0


class SampleRowsKeys(Keys):
    rows: Source


class OutputKeys(Keys):
    keep_flows: bool = False


def _keys_of(settings: type, **special: Any) -> type[Keys]:
    """Every field of a settings class is a key, and its numbers are positive. Defaults stay with that class."""
    bounded = {int: Count, float: Positive, float | None: Positive | None}
    hints = get_type_hints(settings)
    types = {field.name: bounded.get(hints[field.name], hints[field.name]) for field in fields(settings)} | special
    definitions: Named = {name: (kind, None) for name, kind in types.items()}
    return create_model(settings.__name__, __base__=Keys, **definitions)


StartKeys = _keys_of(StartSettings, seed=Seed)
_Methods: Any = Annotated[list[Literal[*METHODS]], Field(min_length=1), BeforeValidator(_as_list)]  # type: ignore[valid-type]
SolverKeys = _keys_of(
    SolverSettings,
    method=_Methods,
    compare=_Methods,
    tolerance=Annotated[Positive, Field(lt=1)],
    order=list[str] | None,
    metric=Literal["scaled"] | Positive,
    warm_start=str | None,
)
AnalysisKeys = _keys_of(
    AnalysisSettings,
    flow_ranges=Links,
    max_equilibria=Annotated[Count, Field(le=MAX_EQUILIBRIA)],
    orders=Annotated[list[list[str]], Field(min_length=1, max_length=720)] | None,
)

Checked = TypeVar("Checked", bound=Keys)


def checked(keys: type[Checked], given: Any, place: str, diagnostics: Diagnostics) -> Checked | None:
    """Note the mistakes in a table, and return what is right in it; None if a key that it needs is not."""
    if not isinstance(given, Mapping):
        diagnostics.refuse(
            f"{place}: expected a table with the keys {listing([*keys.model_fields])}, not {quoted(given)}"
        )
        return None
    try:
        return keys.model_validate(dict(given))
    except ValidationError as error:
        details = error.errors()
    diagnostics.refuse_some(_describe(detail, keys, place) for detail in details)
    wrong = {detail["loc"][0] for detail in details if detail["loc"]}
    try:
        return keys.model_validate({key: value for key, value in given.items() if key not in wrong})
    except ValidationError:
        return None


def _describe(detail: Mapping[str, Any], keys: type[Keys], place: str) -> str:
    key, *inner = detail["loc"] or ("",)
    # Below a key that holds no table, the rest of the location only names a branch of a union.
    entries: list[Any] = inner[:1] if key == "defaults" else []
    where = ".".join(str(part)[:60] for part in (place, key, *entries) if part)
    match detail["type"]:
        case "extra_forbidden":
            hint = suggestion(str(key), keys.model_fields) or f"; the keys here are {', '.join(keys.model_fields)}"
            return f"{where}: unknown key{hint}"
        case "missing":
            return f"{where}: this key is required"
        case "too_short" | "string_too_short":
            return f"{where}: is empty"
        case "dict_type":
            return f"{where}: expected a table, not {quoted(detail['input'])}"
    wanted = detail["msg"].replace("Input should be", "must be").removeprefix("Value error, ").split(", unable")[0]
    choices = detail.get("ctx", {}).get("expected", "").split("'")[1::2]
    hint = suggestion(detail["input"], choices) if isinstance(detail["input"], str) else ""
    return f"{where}: {wanted}, not {quoted(detail['input'])}{hint}"
