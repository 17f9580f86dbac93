"""The text matrices of PTV Visum: $V lists every cell, $O has a line for a pair, and $E and $S one for an origin."""

import re
from itertools import takewhile

from mmeq.errors import InputError
from mmeq.io.cells import CellError, decimal_marks, read_number
from mmeq.io.diagnostics import first_few
from mmeq.io.files import InputFile
from mmeq.io.matrix import MAX_ZONES
from mmeq.io.table import Table
from mmeq.wording import quoted

_HEADER = re.compile(r"\s*(?:\*.*\s+)*+\$([VO0EST])([MNRY]*)(?:;[^\n]*)?[ \t,]*\n", re.IGNORECASE)

Lines = list[tuple[int, list[str]]]  # the number of each, and its words
Entries = list[tuple[int, str, str, str]]  # line, origin, destination, trips


def is_visum(file: InputFile) -> bool:
    return bool(_HEADER.match(file.text))


def read_visum(file: InputFile) -> Table:
    header = _HEADER.match(file.text)
    if header is None or not file.trips:
        raise InputError(f"{file.name}: this is a Visum matrix, which can only be a demand")
    if header[1].upper() == "T":
        raise InputError(f"{file.name}: a partial Visum matrix ($T) is not read; save it in the format $O")
    numbered = enumerate(file.text[header.end() :].split("\n"), header[0].count("\n") + 1)
    filled = ((number, words) for number, line in numbered if (words := line.replace(";", " ").split()))
    # The zones' names follow under $NAMES.
    lines = [line for line in takewhile(lambda line: line[1][0][0] != "$", filled) if line[1][0][0] != "*"]
    kind, flags, factor = header[1].upper().replace("0", "O"), header[2].upper(), (0, "1")
    if "M" in flags:
        _take(lines, 1, "the number of the mode", file)
    if "N" not in flags:
        _take(lines, 2, "the times from and to", file)
        factor = _take(lines, 1, "the factor", file)[0]
    entries = _cells(lines, file) if kind == "V" else _pairs(lines, kind, file)
    columns = {
        "from": [entry[1] for entry in entries],
        "to": [entry[2] for entry in entries],
        "flow": ["0" if entry[3] == "-" else entry[3] for entry in entries],
    }
    table = Table(file.name, columns, [entry[0] for entry in entries], decimal=file.options.get("decimal"))
    if len(marks := decimal_marks([factor[1]])) == 1 and not table.decimal and not decimal_marks(columns["flow"]):
        table.decimal = marks.pop()
    try:
        table.scale = read_number(factor[1], table.decimal or (None if "," in factor[1] else "."))
    except CellError as error:
        raise InputError(f"{file.name}, line {factor[0]}: the factor {quoted(factor[1])} {error}") from None
    if table.scale < 0:
        raise InputError(f"{file.name}, line {factor[0]}: the factor is negative")
    return table


def _take(lines: Lines, count: int, what: str, file: InputFile) -> list[tuple[int, str]]:
    """Remove the first words, which must fill whole lines."""
    taken: list[tuple[int, str]] = []
    while lines and len(taken) < count:
        number, words = lines.pop(0)
        taken += [(number, word) for word in words]
    if len(taken) != count:
        place = f"{file.name}, line {taken[-1][0]}" if taken else file.name
        raise InputError(f"{place}: expected {what}" + ("" if lines else "; is the file cut short?"))
    return taken


def _cells(lines: Lines, file: InputFile) -> Entries:
    ((number, count),) = _take(lines, 1, "the number of zones", file)
    if not (count.isdecimal() and len(count) < 9 and 0 < int(count) <= MAX_ZONES):
        raise InputError(f"{file.name}, line {number}: expected from 1 to {MAX_ZONES:,} zones, not {quoted(count)}")
    zones = [zone for _, zone in _take(lines, int(count), f"the numbers of {count} zones", file)]
    cells = [(number, word) for number, words in lines for word in words]
    if len(cells) != len(zones) ** 2:
        raise InputError(
            f"{file.name}: {count} zones need {len(zones) ** 2:,} values, but there are {len(cells):,}"
            + ("; is the file cut short?" if len(cells) < len(zones) ** 2 else "")
        )
    pairs = ((origin, destination) for origin in zones for destination in zones)
    return [(number, *pair, cell) for (number, cell), pair in zip(cells, pairs, strict=True)]


def _pairs(lines: Lines, kind: str, file: InputFile) -> Entries:
    wanted = "an origin, a destination and its trips" if kind == "O" else "an origin, then destinations and trips"
    if wrong := first_few(
        f"{file.name}, line {number}: expected {wanted}, found {quoted(' '.join(words))}"
        for number, words in lines
        if (len(words) != 3 if kind == "O" else len(words) % 2 == 0)
    ):
        raise InputError(*wrong)
    return [
        (number, words[0].removeprefix("-") if kind == "E" else words[0], destination, cell)
        for number, words in lines
        for destination, cell in zip(words[1::2], words[2::2], strict=True)
    ]
