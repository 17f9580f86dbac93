"""Fits text to the terminal. Sentences that go to a file or a pipe stay on one line, for programs to read."""

import os
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

from mmeq.wording import plain

_WITHOUT_A_SCREEN, _NARROWEST = 100, 30  # columns
_GAP = "  "


def screen_width() -> int | None:
    """That of the terminal, or what COLUMNS says."""
    if not (os.environ.get("COLUMNS", "").isdigit() or (sys.stdout and sys.stdout.isatty())):
        return None
    return max(shutil.get_terminal_size().columns, _NARROWEST)


def sentences(lines: Iterable[str]) -> list[str]:
    """Broken between words, with a hanging indent."""
    width = screen_width()
    return [part for line in lines for part in (_wrapped(plain(line), width, _GAP) if width else [line])]


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Aligned columns. Of two, the second is wrapped. More go in panels below each other, each with the first."""
    cells, width = [[plain(cell) for cell in row] for row in rows], screen_width()
    first, *widths = (max(map(_length, column)) for column in zip(*cells, strict=True))
    if len(widths) == 1 and width is None:
        return [_line(row, [first, 0]) for row in cells]
    width = width or _WITHOUT_A_SCREEN
    first = min(first, max(width // 2, width - max(widths) - len(_GAP)))
    room = width - first - len(_GAP)
    panels: list[list[int]] = [[]]
    for column, own in enumerate(widths):
        if panels[-1] and sum(widths[each] + len(_GAP) for each in panels[-1]) + own > room:
            panels.append([])
        panels[-1].append(column)
    lines = []
    for panel in panels:
        sizes = [first, *(min(widths[column], room) for column in panel)]
        for row in cells:
            parts = list(map(_wrapped, [row[0], *(row[column + 1] for column in panel)], sizes))
            lines += [_line(["".join(part[i : i + 1]) for part in parts], sizes) for i in range(max(map(len, parts)))]
        lines.append("")
    return lines[:-1]


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    if _length(text) <= width:
        return [text]
    letters = max(width * len(text) // _length(text), len(indent) + 1)
    return textwrap.wrap(text, letters, subsequent_indent=indent, break_on_hyphens=False)


def _line(cells: Sequence[str], widths: Sequence[int]) -> str:
    return _GAP.join(cell + " " * (width - _length(cell)) for cell, width in zip(cells, widths, strict=True)).rstrip()


def _length(text: str) -> int:
    """In columns, of which a Chinese character takes two."""
    return len(text) + sum(unicodedata.east_asian_width(each) in "WF" for each in text)
