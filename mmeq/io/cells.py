"""What a cell says: numbers with either decimal mark and with thousands separators, and ids."""

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

from mmeq.model.formulas.syntax import plain_id

_SIGNS = str.maketrans({**dict.fromkeys("−–‐‑", "-"), **dict.fromkeys("\u00a0\u2009\u202f'’", " ")})
_SIGNS |= {0xFEE0 + code: chr(code) for code in b"0123456789+-.,"}  # full width
_BLANKS = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"})
_TIMES_TEN = re.compile(r" ?[×x·*] ?10\^([-+]?[0-9]+)$")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:[{thousands}][0-9]{{3}})+|(?: [0-9]{{3}})+)"
    return re.compile(rf"[-+]?(?:(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WHOLE = re.compile(r"[1-9][0-9]{0,2}(?:[., ][0-9]{3}){1,4}(?:[.,]0+)?|[0-9]{1,15},0+")
_SCIENTIFIC = re.compile(r"[1-9](?:[.,][0-9]+)?[eE]\+[0-9]+")
_LONGEST_SCIENTIFIC_ID = 1e11  # spreadsheets drop digits from longer numbers


class CellError(ValueError):
    """What is wrong with a cell; the caller adds where it is."""


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def is_infinite(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower().lstrip("+") in ("inf", "infinity", "∞", "1.#inf")
    return isinstance(cell, float) and cell == math.inf


def says_no_value(cell: str) -> bool:
    """Whether a cell of a file is empty, or says so as spreadsheets and statistics programs do."""
    return cell.lower() in _BLANKS


def typed_number(value: Any) -> float | None:
    """The number that a value of a study key stands for, if any. Text must have a decimal point and no grouping."""
    if isinstance(value, str):
        text = _tidy(value)
        return float(text) if _PLAIN.fullmatch(text) else None
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    try:
        return float(value) + 0.0
    except OverflowError:
        return math.inf


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The decimal marks that these cells show beyond doubt: 0,15 and 1.234,5 do, while 1,234 does not."""
    marks: set[str] = set()
    has_comma, has_point = map("".join(cells).__contains__, ",.")
    for cell in cells if has_comma or has_point else ():
        if "," in cell or ("." in cell and "." not in marks):
            text = _tidy(cell)
            if len(fitting := [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(text)]) == 1:
                marks.add(fitting[0])
                if not has_comma:
                    break
    return marks


def read_number(cell: str, decimal: str | None) -> float:
    """The value of a cell that is not blank. With no `decimal` mark known, it must not matter."""
    text = _tidy(cell)
    readings = {
        mark: float(text.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }
    if not readings:
        raise CellError("is not a finite number")
    if decimal is None and len(set(readings.values())) > 1:
        low, high = sorted(readings.values(), key=abs)
        raise CellError(
            f"may mean {low:g} or {high:g}; name the decimal mark, as in "
            '{ file = "...", decimal = "," } or decimal = "."'
        )
    if decimal is not None and decimal not in readings:
        raise CellError(f"does not have the decimal mark {decimal!r} of this table")
    value = readings[decimal or next(iter(readings))]
    if math.isinf(value):
        raise CellError("is not a finite number")
    return value


def typed_id(value: Any) -> str:
    """The id of a node or link, as a study gives it. A whole number is the same id however it is written."""
    if isinstance(value, str):
        label = plain_id(value)
        if not label.isprintable():
            raise CellError("holds a character that cannot be printed")
    elif (number := typed_number(value)) is not None and math.isfinite(number):
        label = str(int(value)) if number.is_integer() else repr(number)
    elif is_blank(value):
        label = ""
    else:
        raise CellError("is not an id")
    if not label:
        raise CellError("is empty")
    return label


def read_id(cell: str, decimal: str | None) -> str:
    """The same for a cell of a file, in which a spreadsheet may have formatted the id as a number."""
    if cell.isascii() and cell.isdigit() and cell[0] != "0":
        return cell
    text = _tidy(cell)
    scientific = _SCIENTIFIC.fullmatch(text)
    if (scientific or _WHOLE.fullmatch(text)) and (decimal is None or _NUMBERS[decimal].fullmatch(text)):
        number = read_number(text, decimal)
        if scientific and number >= _LONGEST_SCIENTIFIC_ID:
            raise CellError("has lost digits in a spreadsheet; format that column as text")
        if number.is_integer():
            return typed_id(number)
    return typed_id(text if text.isdigit() else cell)


def _tidy(cell: str) -> str:
    text = cell.strip()
    is_plain = text.isascii() and "'" not in text and "^" not in text
    return text if is_plain else _TIMES_TEN.sub(r"e\1", text.translate(_SIGNS))
