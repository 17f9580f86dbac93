"""Takes in the formulas of a study, whether text, numbers or functions, and checks each under its own key."""

import math
import re
from collections.abc import Mapping
from copy import copy
from typing import Any, Self

from mmeq.io import Diagnostics
from mmeq.io.cells import typed_number
from mmeq.model import Definition, UserClass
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
        self._numbers: Mapping[str, float] = {}

    def with_numbers(self, numbers: Mapping[str, float]) -> Self:
        """The same, but these names are replaced by their values in what is accepted."""
        own = copy(self)
        own._numbers = numbers
        return own

    def roots_of(self, user_class: UserClass) -> list[int]:
        """The nodes of all the accepted formulas that make up what a class pays."""
        texts = (user_class.cost, user_class.toll, user_class.value_of_time, *user_class.link_costs.values())
        return [self.reader.node_of(text) for text in set(texts) if text is not None]

    def accept(self, value: Any, place: str, without: tuple[str, ...] = (), in_measure: bool = False) -> str:
        text = formula_text(value, place, self._diagnostics)
        for name, number in self._numbers.items():
            text = re.sub(rf"`{name}`|(?<![\w`])(?:{name})(?![\w`])", repr(number), text)
        try:
            self.reader.node_of(text, without, in_measure)
        except FormulaError as error:
            self._diagnostics.refuse(f"{place}: {error}")
            return STAND_IN
        return text
