"""Refuses names that cannot serve, and names that mean two things."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from mmeq.analysis import VARIABLES, AnalysisSettings, Variable
from mmeq.analysis.variables import asked_for
from mmeq.io import Diagnostics
from mmeq.model import Definition
from mmeq.model.formula_reader import FUNCTION_NAMES
from mmeq.model.measures import BUILT_IN
from mmeq.wording import quoted

MAX_NAME_LENGTH = 64
MAX_NAMES = {"classes": 32, "parameters": 1000, "terms": 1000, "effects": 100, "measures": 100, "mode_choice": 16}

# Their names are taken only in a study that asks for them.
_OPTIONAL = ("measures", "flow_ranges", "choices", "minimises", "system_optimum", "compare")


def _names_of(variables: Mapping[str, Variable]) -> set[str]:
    return {*variables, *(dim for variable in variables.values() for dim in variable.dims)}


_DATASET_NAMES = _names_of({name: each for name, each in VARIABLES.items() if each.needs not in _OPTIONAL})
_DATASET_NAMES |= {"sample", "direction", "branch", "level", "iteration", "node", "gap_history", "flow_history", "mmeq"}
_KEYWORDS = frozenset({"study", "history", "self", "ax"})  # of calls that also take parameters by keyword
_ARRAY_NAME = re.compile(r"(?!__)[^\W\d](?:[\w -]*\w)?")
_DEVICE_NAME = re.compile(r"con|prn|aux|nul|(com|lpt)[1-9]", re.IGNORECASE)  # no folder on Windows can have these


def by_name(table: Mapping[str, Any], place: str, diagnostics: Diagnostics) -> dict[str, Any]:
    """The entries of a table under their names as formulas spell them."""
    named: dict[str, Any] = {}
    if len(table) > (most := MAX_NAMES[place.rpartition(".")[2]]):
        diagnostics.refuse(f"{place}: {len(table):,} entries are beyond the limit of {most:,}")
        diagnostics.raise_mistakes()
    for written, value in table.items():
        name = unicodedata.normalize("NFC", str(written)).strip()
        if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable() or "`" in name:
            diagnostics.refuse(
                f"{place}: the name {quoted(written)} must have 1 to {MAX_NAME_LENGTH} printable characters "
                "and no backtick"
            )
        elif name in named:
            diagnostics.refuse(f"{place}: the name {name!r} is given twice")
        else:
            named[name] = value
    return named


def check_names(definition: Definition, diagnostics: Diagnostics) -> None:
    scopes: list[tuple[str, str, Collection[str]]] = [
        ("classes", "a class", [user_class.name for user_class in definition.classes]),
        ("parameters", "a parameter", [*definition.fixed, *definition.swept]),
        ("terms", "a term", definition.terms),
        ("effects", "an effects table", definition.effects),
    ]
    taken = dict.fromkeys(definition.network.attributes, "a link attribute")
    taken |= dict.fromkeys(FUNCTION_NAMES, "a built-in function")
    for table, meaning, names in scopes:
        for name in names:
            if name in taken:
                diagnostics.refuse(f"{table}.{name}: {name!r} is already the name of {taken[name]}; choose another")
            taken[name] = meaning
    for user_class in definition.classes:
        if "," in user_class.name:
            diagnostics.refuse(
                f"classes.{user_class.name}: a class name cannot hold a comma, which parts them in orders"
            )
    for name in definition.fixed:
        _check_parameter(name, diagnostics)
    # Swept parameters become folders of the store, and some file systems ignore case.
    folders = {name.casefold(): name for name in _DATASET_NAMES}
    for name in definition.swept:
        _check_parameter(name, diagnostics)
        if (other := folders.setdefault(name.casefold(), name)) != name:
            diagnostics.refuse(f"parameters.{name}: {name!r} differs only in case from {other!r} in the results")


def check_result_names(
    definition: Definition, analysis: AnalysisSettings, compares: bool, diagnostics: Diagnostics
) -> None:
    """Refuse parameters that have the name of something which this study adds to the results."""
    asked = asked_for(definition, analysis) | {"compare": compares}
    added = _names_of({name: each for name, each in VARIABLES.items() if asked.get(each.needs or "")})
    added |= {"solver"} if compares else set()
    if definition.measures is not None:
        added |= {*BUILT_IN, *(measure.name for measure in definition.measures)}
    taken = {name.casefold() for name in added - _DATASET_NAMES}
    for name in (*definition.fixed, *definition.swept):
        if name.casefold() in taken:
            diagnostics.refuse(f"parameters.{name}: in this study {name!r} names a measure or a result; choose another")


def _check_parameter(name: str, diagnostics: Diagnostics) -> None:
    if name in _DATASET_NAMES or name.startswith("start_share_"):
        diagnostics.refuse(f"parameters.{name}: the name {name!r} is reserved for the results; choose another")
    elif name in _KEYWORDS:
        diagnostics.refuse(f"parameters.{name}: {name!r} is a keyword of mmeq's functions; choose another")
    elif not _ARRAY_NAME.fullmatch(name) or _DEVICE_NAME.fullmatch(name):
        diagnostics.refuse(
            f"parameters.{name}: {name!r} cannot name an array of the results; begin with a letter, and use "
            "letters, digits, underscores, hyphens and spaces"
        )
