"""The links that are open to a class's `uses`: by `allowed_uses` in GMNS, and by `modes` in AequilibraE."""

import re
from collections.abc import Sequence

import numpy as np

from mmeq.errors import InputError
from mmeq.io import Diagnostics, Table
from mmeq.io.columns import folded
from mmeq.io.gmns import uses_in
from mmeq.model import Bools
from mmeq.wording import listing

_EVERY_USE = "all"


def open_to(uses: Sequence[str], table: Table, place: str, diagnostics: Diagnostics) -> Bools:
    """A link is open if it allows any of the uses, or does not say what it allows."""
    if (column := uses_column(table)) is None:
        raise InputError(f"{place}: the links have no column 'allowed_uses' or 'modes'")
    cells = table.texts(column)
    allowed = {cell: _allowed(cell, column, table) for cell in set(cells)}
    known = set().union(*allowed.values())
    # The letters of modes differ by case, and words do not.
    wanted = {use if len(use) == 1 and _has_letters(column) else folded(use) for use in map(str.strip, uses)}
    if (unknown := sorted(wanted - known - {_EVERY_USE})) and known - {_EVERY_USE}:
        diagnostics.guess(f"{place}: no link names {listing(unknown)}; they name {listing(sorted(known), 12)}")
    is_open = {cell: not own or _EVERY_USE in own | wanted or bool(own & wanted) for cell, own in allowed.items()}
    return np.array([is_open[cell] for cell in cells])


def warn_of_unused_uses(table: Table, classes: Sequence[str], diagnostics: Diagnostics) -> None:
    """`classes` are those without `uses`."""
    if not classes or (column := uses_column(table)) is None:
        return
    cells = set(table.texts(column))
    if (named := named_uses(table)) and (len(cells) > 1 or not _has_letters(column)):
        diagnostics.warn(
            f"{table.source}: the column {table.headers.get(column, column)!r} is not applied to {listing(classes)}; "
            f'give each class its uses among {listing(named)}, as in uses = ["{named[0]}"]'
        )


def uses_column(table: Table) -> str | None:
    return table.find("uses") or next((name for name in table.columns if _has_letters(name)), None)


def named_uses(table: Table) -> list[str]:
    column = uses_column(table)
    named = {use for cell in set(table.texts(column)) for use in _allowed(cell, column, table)} if column else set()
    if column and _has_letters(column):  # their names, or else their letters
        named = (
            named & {name.lower() for name in table.mode_names.values()}
            or {use for use in named if len(use) == 1}
            or named
        )
    return sorted(named - {_EVERY_USE})


def _has_letters(column: str) -> bool:
    return column.lower() == "modes"


def _allowed(cell: str, column: str, table: Table) -> set[str]:
    """What a cell names, with the members of its groups, and the groups of which it names all members."""
    uses, groups = uses_in(cell), table.use_groups
    if _has_letters(column):
        letters = set(cell) if len(uses) == 1 else {word for word in re.split(r"\W+", cell) if len(word) == 1}
        names = {table.mode_names[letter].lower() for letter in letters & table.mode_names.keys()}
        return letters | names | {word for word in uses if len(word) > 1}
    for _ in groups:
        uses |= {member for group in uses & groups.keys() for member in groups[group]}
        uses |= {group for group, members in groups.items() if members and members <= uses and group != _EVERY_USE}
    return uses
