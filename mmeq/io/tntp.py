"""The net, trips, node and flow files of the Transportation Networks for Research collection."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from mmeq.errors import InputError
from mmeq.io.cells import CellError, read_number
from mmeq.io.columns import TNTP_ATTRIBUTES, column_names, matching, squeezed
from mmeq.io.delimited import Row, table_of
from mmeq.io.diagnostics import Diagnostics, first_few
from mmeq.io.files import InputFile
from mmeq.io.table import Table
from mmeq.wording import quoted

_METADATA = re.compile(r"<([^<>]{1,100})>(.*)")
_TELLTALE = re.compile("<(NUMBER OF|END OF METADATA)", re.IGNORECASE)
_ORIGIN = re.compile(r"origin\s*+(\S++)\s*+(.*)", re.IGNORECASE)
_STARTS_WITH_NUMBER = re.compile(r"[-+]?\d[\d.,]*+(?:[\s;]|$)")
_NET_COLUMNS = ("from", "to", *TNTP_ATTRIBUTES)
_NODE_COLUMNS = ("node", "x", "y")
_EMPTY_CELL = re.compile(r"\d *+\t *+\t[ \t]*+[-\d]")
_SYNONYMS = {"speed_limit": "speed", "type": "link_type", "alpha": "b", "beta": "power"}
_SPACED_NAMES = re.compile(
    r"(?<=\w) (?=node\b|flow time|time\b|limit\b|type\b(?<=link type))| ?\([^()]*\)", re.IGNORECASE
)
_TOTAL_TOLERANCE = 1e-5
_FACTORS = {"TOLL FACTOR": "toll_factor", "DISTANCE FACTOR": "distance_factor"}
_TAGS = ("NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS", "ORIGINAL HEADER", "END OF METADATA", *_FACTORS)
_TAGS_OF = {"trips": ("TOTAL OD FLOW", "DEMAND MULTIPLIER"), "net": ("FIRST THRU NODE",)}

Metadata = dict[str, tuple[int, str]]  # tag -> line and value
Lines = list[tuple[int, str]]


def is_tntp(file: InputFile) -> bool:
    return file.path.suffix.lower() == ".tntp" or bool(_TELLTALE.search(file.text[:5000]))


def read_tntp(file: InputFile) -> Table:
    source, decimal, diagnostics = file.name, file.options.get("decimal"), file.diagnostics
    metadata: Metadata = {}
    lines: Lines = []
    known = {squeezed(tag) for tag in (*_TAGS, *_TAGS_OF["trips" if file.trips else "net"])}
    for number, written in enumerate(file.text.split("\n"), 1):
        line = written.strip()
        if line.startswith("<") and (found := _METADATA.match(line)):
            metadata[squeezed(found[1])] = (number, found[2].strip())
            if squeezed(found[1]) not in known:
                diagnostics.warn(
                    f"{source}, line {number}: <{found[1]}> is not understood in this file, and not applied"
                )
        elif line.strip("; \t"):
            lines.append((number, line))
    if file.trips:
        table = _trips(lines, metadata, source, decimal, diagnostics)
    else:
        table = _columns(lines, metadata, source, diagnostics)
    table.decimal = decimal
    factors = {name: _weight(metadata, tag, table) for tag, name in _FACTORS.items()}
    table.factors = {name: value for name, value in factors.items() if value is not None}
    if file.trips:
        table.scale = 1.0 if (scale := _weight(metadata, "DEMAND MULTIPLIER", table)) is None else scale
        return table
    links = _stated(metadata, "NUMBER OF LINKS", source)
    if links is not None and links > 0 and links != len(table):
        diagnostics.refuse(
            f"{source}, line {metadata['numberoflinks'][0]}: <NUMBER OF LINKS> is {links:.0f}, but the file has "
            f"{len(table)}" + ("; is it cut short?" if links > len(table) else "")
        )
    table.first_thru_node = int(_stated(metadata, "FIRST THRU NODE", source) or 1)
    return table


def _stated(metadata: Metadata, tag: str, source: str, decimal: str | None = ".") -> float | None:
    if squeezed(tag) not in metadata:
        return None
    line, value = metadata[squeezed(tag)]
    try:
        return read_number(_bare(value), decimal)
    except CellError as error:
        raise InputError(f"{source}, line {line}: <{tag}> {quoted(value)} {error}") from None


def _weight(metadata: Metadata, tag: str, table: Table) -> float | None:
    line, written = metadata.get(squeezed(tag), (0, ""))
    value = _stated(metadata, tag, table.source, table.decimal or (None if "," in written else "."))
    if value is not None and value < 0:
        raise InputError(f"{table.source}, line {line}: <{tag}> is negative")
    return value


def _bare(value: str) -> str:
    return value.partition("~")[0].strip("; \t")


def _columns(lines: Lines, metadata: Metadata, source: str, diagnostics: Diagnostics) -> Table:
    first = next((position for position, (_, line) in enumerate(lines) if _STARTS_WITH_NUMBER.match(line)), None)
    if first is None or any(_ORIGIN.fullmatch(line) and line[-1].isdigit() for _, line in lines[:first]):
        hint = "" if first is None else "; this is a trips file"
        raise InputError(f"{source}: found no rows of links or nodes{hint}")
    body = [(number, line.partition("~")[0].rstrip()) for number, line in lines[first:] if line[0] not in "~#"]
    if len(body) > 1 and all(line.endswith(";") for _, line in body[:-1]) and not body[-1][1].endswith(";"):
        raise InputError(f"{source}, line {body[-1][0]}: the last row lacks its ';'; is the file cut short?")
    rows = [Row(number, _cells(line)) for number, line in body]
    header = next((found for line in reversed(lines[:first]) if (found := _header(*line))), None)
    rows = _with_empty_cells(rows, body, len(header.cells) if header else len(_NET_COLUMNS))
    width = len(rows[0].cells)
    if header is None or (len(header.cells) != width and all(len(row.cells) == width for row in rows)):
        gap = next((number for number, line in body if _EMPTY_CELL.search(line)), None)
        if gap and len(_NODE_COLUMNS) < width < len(_NET_COLUMNS):
            raise InputError(f"{source}, line {gap}: a cell is empty, and no header fits the other {width}")
        header = _fit(header, width, source) if header else Row(rows[0].line, _usual(width, bool(metadata), source))
        if width not in (len(_NET_COLUMNS), len(_NODE_COLUMNS)):
            diagnostics.guess(f"{source}: its {width} columns were taken for {', '.join(header.cells[:12])}")
    return table_of(header, rows, source)


def _cells(line: str) -> list[str]:
    cells = line.rstrip("; \t").split()
    return [cell for cell in cells if cell != ":"] if ":" in line else cells


def _with_empty_cells(rows: list[Row], body: Lines, width: int) -> list[Row]:
    """Between tabs a cell can be empty. Short rows are read so if that gives every row its full width."""
    filled = [
        row if len(row.cells) >= width else Row(row.line, [cell.strip() for cell in line.rstrip("; \t").split("\t")])
        for row, (_, line) in zip(rows, body, strict=True)
    ]
    return filled if all(len(row.cells) == width for row in filled) else rows


def _header(number: int, line: str) -> Row | None:
    text = line.strip("~; \t")
    cells = [cell for part in text.split("\t") for cell in _header_cells(part, tabbed="\t" in text)]
    names = [_SYNONYMS.get(name, name) for name in column_names(cells) if name]
    if len(names) > 2 and (matching("from", names[:2]) or matching("node", names[:1])):
        return Row(number, names)
    return None


def _header_cells(text: str, tabbed: bool) -> list[str]:
    if tabbed:
        return [cell for cell in re.split(r" {2,}", text.strip()) if cell]
    return _SPACED_NAMES.sub(lambda found: "_" if found[0] == " " else "", text).split()


def _usual(width: int, has_metadata: bool, source: str) -> list[str]:
    if width >= 5:
        return _resized(_NET_COLUMNS, width)
    if width == len(_NODE_COLUMNS) and not has_metadata:
        return list(_NODE_COLUMNS)
    raise InputError(f"{source}: no header row says what its {width} columns are")


def _fit(header: Row, width: int, source: str) -> Row:
    """Only the usual header may be longer or shorter than all its rows, and only by what follows the power."""
    names = header.cells
    shared = min(len(names), width, len(_NET_COLUMNS))
    if shared >= _NET_COLUMNS.index("speed") and tuple(names[2:shared]) == _NET_COLUMNS[2:shared]:
        return Row(header.line, _resized(names, width))
    raise InputError(f"{source}, line {header.line}: the header names {len(names)} columns, but the rows have {width}")


def _resized(names: Sequence[str], width: int) -> list[str]:
    return [*names[:width], *(f"column_{position + 1}" for position in range(len(names), width))]


def _trips(lines: Lines, metadata: Metadata, source: str, decimal: str | None, diagnostics: Diagnostics) -> Table:
    origins: list[str] = []  # these three by line
    counts: list[int] = []
    numbers: list[int] = []
    words: list[str] = []
    origin, wrong, last = None, [], (0, "")
    for number, written in lines:
        line = written.partition("~")[0]
        if not line[:1].isdigit() and (found := _ORIGIN.fullmatch(line)):
            origin, line = found[1].rstrip(":;"), found[2]
        if not line.strip() or line[0] == "#" or (origin is None and not line[0].isdigit()):
            continue
        parts = line.replace(";", " ").replace(":", " : ").split()
        count = len(parts) // 3
        if origin is None or len(parts) % 3 or parts[1::3].count(":") != count:
            wanted = "'Origin' and its number" if origin is None else "entries such as '2 : 100.0;'"
            wrong.append(f"{source}, line {number}: expected {wanted}, found {quoted(line)}")
            continue
        origins.append(origin)
        counts.append(count)
        numbers.append(number)
        words += parts
        last = (number, line)
    if wrong:
        raise InputError(*first_few(wrong))
    columns = {"from": np.array(origins, dtype=object).repeat(counts).tolist(), "to": words[::3], "flow": words[2::3]}
    entry_lines = np.array(numbers, dtype=np.int64).repeat(counts)
    table = Table(source, columns, entry_lines, decimal=decimal)
    first = entry_lines[:1].tolist()
    if "totalodflow" in metadata:
        _check_total(table, metadata, diagnostics)
    if not last[1].rstrip().endswith(";") and any(";" in line for number, line in lines if number in first):
        diagnostics.refuse(f"{source}, line {last[0]}: the last entry lacks its ';'; is the file cut short?")
    return table


def _check_total(table: Table, metadata: Metadata, diagnostics: Diagnostics) -> None:
    line, written = metadata["totalodflow"]
    stated = _stated(metadata, "TOTAL OD FLOW", table.source, table.decimal or table.decimal_of("flow") or ".") or 0
    with np.errstate(over="ignore"):
        total = float(table.numbers("flow")[0].sum())
    # The stated total is as exact as its last digit.
    digits = len(re.sub(r"\D", "", re.split("[eE]", _bare(written))[0]).lstrip("0"))
    rounding = 10.0 ** (Decimal(stated).adjusted() + 1 - digits)
    if not math.isnan(total) and abs(total - stated) > max(rounding / 2, _TOTAL_TOLERANCE * stated):
        diagnostics.refuse(
            f"{table.source}, line {line}: <TOTAL OD FLOW> is {stated:.10g}, but the trips add up to {total:.10g}"
            + ("; is the file cut short?" if stated > total else "")
        )
