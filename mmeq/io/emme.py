"""The text files in which Emme reads and writes full matrices."""

import re
from dataclasses import dataclass, field

from mmeq.errors import InputError
from mmeq.io.diagnostics import first_few
from mmeq.io.files import InputFile
from mmeq.io.table import Table
from mmeq.wording import quoted

_SECTION = re.compile(r"^[ \t]*t[ \t]+(matrices|nodes|links|lines|turns|modes)(?:[ \t]+init)?[ \t]*$", re.I | re.M)
_MATRIX = re.compile(r"([am])\s+(?:matrix\s*=\s*)?(m[fods]\S*)(.*)", re.IGNORECASE)
_WORD = re.compile(r"""(?:(\w+)\s*=\s*)?("[^"]*"|'[^']*'|\S+)""")
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")


@dataclass
class _Matrix:
    line: int
    name: str
    default: str
    lines: list[tuple[int, str]] = field(default_factory=list)


def is_emme(file: InputFile) -> bool:
    return bool(_SECTION.search(file.text[:5000]))


def read_emme(file: InputFile) -> Table:
    section = _SECTION.search(file.text)
    if section is None or section[1].lower() != "matrices":
        raise InputError(f"{file.name}: this is an Emme network file, which is not read; export a shapefile or CSV")
    if not file.trips:
        raise InputError(f"{file.name}: this is an Emme matrix, which can only be a demand")
    matrices = _matrices(file)
    by_name = {each.name.lower(): key for key, each in matrices.items()}
    key = by_name.get(file.options.get("matrix", "\n").lower()) or file.choose("matrix", list(matrices))
    matrix = matrices[key]
    if not key.startswith("mf"):
        raise InputError(f"{file.name}, line {matrix.line}: {key} is no full matrix (mf), so it has no OD pairs")
    table = _entries(matrix, file)
    zones = {*table.columns["from"], *table.columns["to"]}
    if re.search("[1-9]", matrix.default.lower().partition("e")[0]) and (not zones or len(table) < len(zones) ** 2):
        raise InputError(
            f"{file.name}, line {matrix.line}: pairs that are not listed have {matrix.default} trips, but the file "
            "does not say which zones there are; write it with a default of 0"
        )
    return table


def emme_matrices(file: InputFile) -> list[str]:
    return [key for key in _matrices(file) if key.startswith("mf")]


def _matrices(file: InputFile) -> dict[str, _Matrix]:
    matrices: dict[str, _Matrix] = {}
    current = None
    for number, written in enumerate(file.text.split("\n"), 1):
        line = written.strip()
        if found := _MATRIX.fullmatch(line):
            key = found[2].lower()
            if key in matrices:
                raise InputError(f"{file.name}, line {number}: {key} is changed here, after line {matrices[key].line}")
            current = matrices[key] = _Matrix(number, *_name_and_default(found[3]))
        elif current and line and line[0] not in "cC/" and line[:2].lower() not in ("t ", "d ", "t\t", "d\t"):
            current.lines.append((number, line))
        elif line[:1].isdigit():
            raise InputError(f"{file.name}, line {number}: expected a line such as 'a matrix=mf1' before the trips")
    return matrices


def _name_and_default(text: str) -> tuple[str, str]:
    words = _WORD.findall(text)
    given = dict(zip(("name", "default"), (word for key, word in words if not key), strict=False))
    given |= {key.lower(): word for key, word in words if key}
    default = given.get("default", "0")
    return given.get("name", "").strip("\"'"), default if _NUMBER.fullmatch(default) else "0"


def _entries(matrix: _Matrix, file: InputFile) -> Table:
    columns: dict[str, list[str]] = {"from": [], "to": [], "flow": []}
    numbers, wrong = [], []
    for number, line in matrix.lines:
        origin, *rest = line.replace(":", " ").split() or [""]
        if not rest or len(rest) % 2 or not all(zone.isdecimal() for zone in (origin, *rest[::2])):
            wrong.append(
                f"{file.name}, line {number}: expected an origin and entries such as '2: 100', found {quoted(line)}; "
                "'all' and groups of zones are not read"
            )
            continue
        columns["from"] += [origin] * (len(rest) // 2)
        columns["to"] += rest[::2]
        columns["flow"] += rest[1::2]
        numbers += [number] * (len(rest) // 2)
    if wrong:
        raise InputError(*first_few(wrong))
    return Table(file.name, columns, numbers, decimal=file.options.get("decimal"))
