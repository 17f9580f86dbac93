"""Takes in the formulas of a study, whether text, numbers or functions, and checks each under its own key."""

import math
from typing import Any

from mmeq.model.definition import Definition
from mmeq.model.formula import FormulaReader
from mmeq.model.syntax import FormulaError
from mmeq.study.files.cells import typed_number
from mmeq.study.findings import Findings, quoted
from mmeq.study.tracing import trace

STAND_IN = "1"  # for a formula that was refused, so that the rest of the study is still checked
OF_PARAMETERS = ("flow", "attribute", "effect")
OF_ATTRIBUTES = ("flow", "effect")


def formula_text(value: Any, place: str, findings: Findings) -> str:
    if isinstance(value, str):
        return value
    if callable(value):
        try:
            return trace(value)
        except FormulaError as error:
            findings.refuse(f"{place}: {error}")
    elif (number := typed_number(value)) is not None and math.isfinite(number):
        return repr(number)
    else:
        findings.refuse(f"{place}: expected a finite number or a formula, not {quoted(value)}")
    return STAND_IN


class Formulas:
    """`scope` holds all that a formula can name; its classes need only their names."""

    def __init__(self, scope: Definition, findings: Findings) -> None:
        self.reader = FormulaReader(scope)
        self._findings = findings

    def accept(self, value: Any, place: str, without: tuple[str, ...] = ()) -> str:
        text = formula_text(value, place, self._findings)
        try:
            self.reader.node_of(text, without)
        except FormulaError as error:
            self._findings.refuse(f"{place}: {error}")
            return STAND_IN
        return text
