"""Excel workbooks. A sheet is read by the rules for CSV, with its titles, units and totals."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from mmeq.errors import InputError
from mmeq.io.columns import matching
from mmeq.io.delimited import read_delimited
from mmeq.io.files import InputFile
from mmeq.io.table import Table
from mmeq.io.typed import cell_text
from mmeq.io.zip_file import is_zip, opened

_UNCOMPUTED = re.compile(rb"(?:</f>|<f [^<>]*/>)(?:<v ?/>|<v></v>)?</c>")


def is_xlsx(file: InputFile) -> bool:
    if not is_zip(file):
        return False
    with opened(file) as archive:
        return "xl/workbook.xml" in archive.namelist()


def sheets(file: InputFile) -> list[str]:
    """Those that hold something. Unless the study chooses one, sheets of mere notes yield to those with numbers."""
    with _workbook(file) as book:
        filled = [sheet for sheet in book.worksheets if any(map(any, _rows(sheet)))]
        tables = [] if "sheet" in file.options else [sheet for sheet in filled if any(map(_has_values, _rows(sheet)))]
        return [sheet.title for sheet in tables or filled]


def _has_values(row: list[str]) -> bool:
    return sum(map(bool, row)) > 1 and bool(any(cell[:1].isdigit() for cell in row) or matching("from", row))


def read_xlsx(file: InputFile) -> Table:
    names = sheets(file)
    title = file.choose("sheet", names)
    source = f"{file.name}, sheet {title}" if len(names) > 1 else file.name
    rows, width = [], 0
    with _workbook(file) as book:
        for row in _rows(book[title]):
            rows.append(row)
            width = max(width, len(row))
            file.check_size(len(rows) * width)
    _refuse_uncomputed(file, title, source)
    text = io.StringIO()
    margin = min((next(i for i, cell in enumerate(row) if cell) for row in rows if row), default=0)
    csv.writer(text, lineterminator="\n").writerows((row + [""] * (width - len(row)))[margin:] for row in rows)
    table = read_delimited(replace(file, name=source, data=text.getvalue().encode()), ",")
    table.unit = "row"
    return table


@contextmanager
def _workbook(file: InputFile, values: bool = True) -> Iterator[Any]:
    openpyxl = file.library("openpyxl", "xlsx")
    with opened(file) as archive:
        file.check_size(sum(member.file_size for member in archive.infolist()))
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            yield openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=values)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{file.name}: cannot be read as a workbook: {error}") from None


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for cells in sheet.iter_rows(values_only=True):
        row = [" ".join(cell_text(cell).split()) for cell in cells]
        while row and not row[-1]:
            row.pop()
        yield row


def _refuse_uncomputed(file: InputFile, title: str, source: str) -> None:
    """A script may save a formula without its value, which would pass for an empty cell."""
    with opened(file) as archive:
        if not any(_UNCOMPUTED.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name):
            return
    with _workbook(file) as values, _workbook(file, values=False) as formulas:
        for book in (values, formulas):
            book[title].reset_dimensions()
        for computed, written in zip(values[title].rows, formulas[title].rows, strict=True):
            for value, cell in zip(computed, written, strict=True):
                if cell.data_type == "f" and value.value is None and value.data_type == "n":
                    raise InputError(
                        f"{source}, cell {cell.coordinate}: this formula has no saved value; open the workbook in a "
                        "spreadsheet program, and save it"
                    )
