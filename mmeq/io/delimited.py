"""CSV and its relatives: finds the separator and the header, under whatever titles stand above it."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mmeq.errors import InputError
from mmeq.io.columns import LETTER_PAIRS, ROLES, column_names, squeezed
from mmeq.io.diagnostics import Diagnostics, first_few
from mmeq.io.files import InputFile, Output
from mmeq.io.table import Table, named_columns
from mmeq.wording import listing

_SEPARATORS = (",", ";", "\t", "|", " ")
_MOST_TITLE_ROWS = 50
_KNOWN = {name for groups in ROLES.values() for group in groups for name in group.split()}
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?")
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "all")
_COMMENT_MARKS = ("#", "*", "//", "```")
_NO_UNIT = re.compile(r"-?|[(\[].*[)\]]")
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?\Z)(\s*[-=+@＝＋－＠]|[\t\r\n])")  # to a spreadsheet; a plain number is none
_VISUM_TABLE = re.compile(r"^\$\w+:")


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_delimited(file: InputFile, separator: str | None = None) -> Table:
    text, source, trips, diagnostics = file.text, file.name, file.trips, file.diagnostics
    if stated := re.match(r'"?sep=([^\n"])"?[ ,;]*\n', text):  # Excel's hint
        text, separator = text[stated.end() - 1 :], stated[1]
    separator, skipped = _layout(text, source, (separator,) if separator else _SEPARATORS, trips)
    header, *rows = islice(_rows(text, separator, source), skipped, None)
    rows = [row for row in rows if row.cells != header.cells]  # as when two exports are joined
    rows = _without_margins(_without_struck_rows(rows, source, diagnostics), source, diagnostics)
    square = trips and ({row.cells[0] for row in rows} == set(header.cells[1:]) or not _names_both_ends(header.cells))
    table = _square(header, rows, source) if square else table_of(header, rows, source)
    table.decimal = file.options.get("decimal")
    # Where semicolons and tabs are the custom, so is 1.234 for a thousand and more.
    table.likely_decimal = None if separator in ";\t" else "."
    return table


def _without_struck_rows(rows: list[Row], source: str, diagnostics: Diagnostics) -> list[Row]:
    """Leave out rows of values that were turned into comments. If all begin so, the mark is part of their ids."""
    kept = [row for row in rows if not row.cells[0].startswith(_COMMENT_MARKS)]
    if not kept or len(kept) == len(rows):
        return rows
    struck = [row.line for row in rows if row.cells[0].startswith(_COMMENT_MARKS)]
    lines = f"lines {listing(struck)}: were" if len(struck) > 1 else f"line {struck[0]}: was"
    diagnostics.guess(f"{source}, {lines} taken for a comment, and left out")
    return kept


def _without_margins(rows: list[Row], source: str, diagnostics: Diagnostics) -> list[Row]:
    """Leave out a first row of units and a last row of totals."""
    if len(rows) > 1 and _NO_UNIT.fullmatch(rows[0].cells[0]) and not any(map(_NUMBER.fullmatch, rows[0].cells)):
        diagnostics.guess(f"{source}, line {rows[0].line}: was taken for a row of units, and left out")
        rows = rows[1:]
    if rows and squeezed(label := rows[-1].cells[0]) in _TOTALS and not any(label in row.cells for row in rows[:-1]):
        diagnostics.guess(f"{source}, line {rows[-1].line}: was taken for a row of totals, and left out")
        rows = rows[:-1]
    return rows


def table_of(header: Row, rows: list[Row], source: str) -> Table:
    """The rows under their header. Unnamed columns are left out if they are empty or number the rows."""
    headers = [_VISUM_TABLE.sub("", cell) for cell in header.cells]
    names = column_names(headers)
    width = max((position + 1 for position, name in enumerate(names) if name), default=0)
    _check_widths(header, rows, width, source)
    for position, name in enumerate(names[:width]):
        if position and not name and any(row.cells[position] for row in rows):
            raise InputError(f"{source}, line {header.line}: column {position + 1} has values but no name")
    columns = [(text, [row.cells[position] for row in rows]) for position, text in enumerate(headers[:width])]
    return named_columns(source, columns, [row.line for row in rows])


def _check_widths(header: Row, rows: list[Row], width: int, source: str) -> None:
    # Rows are neither padded nor cut to fit: nothing shows which cell was left out or split in two.
    longest = max(len(header.cells), width, min((len(row.cells) for row in rows), default=0))
    wrong = first_few(
        f"{source}, line {row.line}: {len(row.cells)} cells, where the header has {width}"
        + (" (is there a decimal comma or a thousands separator outside quotes?)" if len(row.cells) > width else "")
        for row in rows
        if not width <= len(row.cells) <= longest or any(row.cells[width:])
    )
    if wrong:
        raise InputError(*wrong)


def _rows(text: str, separator: str, source: str) -> Iterator[Row]:
    """The rows that hold something and are no comment."""
    lines = map(str.strip, io.StringIO(text)) if separator == " " else io.StringIO(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells) and not _is_comment(cells):
                if reader.line_num > line and sum(cell.count(separator) for cell in cells if "\n" in cell) >= len(
                    cells
                ):
                    raise InputError(f"{source}, line {line}: a quote opens here and takes in the rows after it")
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}") from None


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(_COMMENT_MARKS) and not any(map(_NUMBER.fullmatch, cells[1:])) and not _known(cells)


def _known(cells: list[str]) -> int:
    """How many cells name a column that has a role."""
    names = {squeezed(name) for name in column_names([_VISUM_TABLE.sub("", cell[:100]) for cell in cells[:200]])}
    count = len(names & _KNOWN) + 2 * any(names >= set(pair) for pair in LETTER_PAIRS)
    return count if count > 1 else 0


def _names_both_ends(cells: list[str]) -> bool:
    table = Table("", dict.fromkeys(column_names([_VISUM_TABLE.sub("", cell) for cell in cells]), ()))
    try:
        return bool(table.find("from") and table.find("to"))
    except InputError:
        return True


def _layout(text: str, source: str, separators: tuple[str, ...], trips: bool) -> tuple[str, int]:
    """The separator, and the number of rows above the header."""
    start = "\n".join(text[:2_000_000].split("\n", 4 * _MOST_TITLE_ROWS)[: 4 * _MOST_TITLE_ROWS])
    candidates, errors = [], []
    for separator in separators:
        try:
            rows = [row.cells for row in islice(_rows(start, separator, source), _MOST_TITLE_ROWS)]
        except InputError as error:
            errors.append(error)
            continue
        for position, cells in enumerate(rows):
            if (score := _header_score(cells, rows[position + 1 :], separator, trips)) is not None:
                candidates.append((score, -position, separator))
    if not candidates:
        raise errors[0] if errors else InputError(f"{source}: found no header row with rows of values under it")
    _, position, separator = max(candidates, key=lambda candidate: candidate[:2])
    return separator, -position


def _header_score(cells: list[str], below: list[list[str]], separator: str, trips: bool) -> tuple[int, ...] | None:
    filled = sum(map(bool, cells))
    numeric = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    known = _known(cells)
    if not known and not (below and any(map(_NUMBER.fullmatch, below[0]))):
        return None
    if not (known or trips) and (numeric or not any(map(str.isalpha, "".join(cells)))):
        return None
    fits = bool(below) and all(len(row) - len(cells) in (0, int(trips)) for row in below[:3])
    if separator == " " and not fits:
        return None
    # The header of a square table names the zones that the rows under it begin with.
    square = trips and bool(below) and below[0][0] in cells and (not cells[0] or not _NUMBER.fullmatch(cells[0]))
    return bool(known) and fits, bool(known), separator != " " and filled > 1, fits, square, filled > 1


def _square(header: Row, rows: list[Row], source: str) -> Table:
    """A matrix with origins down the side and destinations along the top. An empty cell is no trips."""
    labels = header.cells[:]
    while not labels[-1]:
        labels.pop()
    if labels[0] and rows and len(rows[0].cells) == len(labels) + 1 and rows[0].cells[-1]:  # no corner cell, as in R
        labels.insert(0, "")
    if _NUMBER.fullmatch(labels[0]):
        raise InputError(
            f"{source}, line {header.line}: expected a header: from, to and flow, or the zones of a square table "
            "after a first cell that is no number"
        )
    zones = {position: label for position, label in enumerate(labels) if position and squeezed(label) not in _TOTALS}
    _check_widths(header, rows, len(labels), source)
    sides = (
        Table(source, {"origin": [row.cells[0] for row in rows]}, [row.line for row in rows]).ids("origin"),
        Table(source, {"destination": [*zones.values()]}, [header.line] * len(zones)).ids("destination"),
    )
    if odd := sorted(set(sides[0]) ^ set(sides[1])):
        raise InputError(
            f"{source}, line {header.line}: expected the columns from, to and flow, or a square table whose first row "
            f"and first column name the same zones; only one of them has {listing(odd)}"
        )
    columns = {
        "from": [origin for origin in sides[0] for _ in zones],
        "to": sides[1] * len(rows),
        "flow": [cell if cell and cell != "-" else "0" for row in rows for cell in map(row.cells.__getitem__, zones)],
    }
    return Table(source, columns, [row.line for row in rows for _ in zones])


def write_csv(output: Output, path: Path) -> None:
    # Excel reads UTF-8 only after a byte-order mark, which some other programs trip over.
    encoding = "utf-8" if all(text.isascii() for text in output.rows.texts) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        for i, frame in enumerate(output.rows.frames()):
            for name in frame.select_dtypes("category"):
                labels = frame[name].cat.categories
                frame[name] = frame[name].map({text: f"'{text}" if _FORMULA.match(text) else text for text in labels})
            # All text is quoted, so that a spreadsheet that splits at semicolons finds no formula inside a name.
            frame.to_csv(file, index=False, header=not i, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
