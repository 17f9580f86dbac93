"""Takes in the formulas of a study, whether text, numbers or functions, and checks each under its own key."""

import math
from typing import Any

from mmeq.io import Diagnostics
from mmeq.io.cells import typed_number
from mmeq.model import Definition
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.formulas.syntax import FormulaError
from mmeq.study.tracing import trace
from mmeq.wording import quoted

STAND_IN = "1"  # for a formula that was refused, so that the rest of the study is still checked
OF_PARAMETERS = ("flow", "attribute", "effect")
OF_ATTRIBUTES = ("flow", "effect")


def formula_text(value: Any, place: str, diagnostics: Diagnostics) -> str:
    if isinstance(value, str):
        return value
    if callable(value):
        try:
            return trace(value)
        except FormulaError as error:
            diagnostics.refuse(f"{place}: {error}")
    elif (number := typed_number(value)) is not None and math.isfinite(number):
        return repr(number)
    else:
        diagnostics.refuse(f"{place}: expected a finite number or a formula, not {quoted(value)}")
    return STAND_IN


class Formulas:
    """`scope` holds all that a formula can name; its classes need only their names."""

    def __init__(self, scope: Definition, diagnostics: Diagnostics) -> None:
        self.reader = FormulaReader(scope)
        self._diagnostics = diagnostics

    def accept(self, value: Any, place: str, without: tuple[str, ...] = (), in_measure: bool = False) -> str:
        text = formula_text(value, place, self._diagnostics)
        try:
            self.reader.node_of(text, without, in_measure)
        except FormulaError as error:
            self._diagnostics.refuse(f"{place}: {error}")
            return STAND_IN
        return text
