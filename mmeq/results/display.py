"""How findings and the table of equilibria show themselves in a notebook. Each is otherwise its plain type."""

from collections.abc import Iterator
from html import escape
from typing import Any

import pandas as pd

from mmeq.wording import AS_TEXT, amount, plain

_MOST_EQUILIBRIA, _MOST_LINKS = 12, 8
_LABELS = {"basin_fraction": "share of starts", "measure": ""}


class Findings(str):
    """Sentences, a topic a line."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        return f"<ul {AS_TEXT}>{''.join(f'<li>{escape(plain(line))}</li>' for line in self.splitlines())}</ul>"

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(plain(self))


class Equilibria(pd.DataFrame):
    """The wide table, shown turned on its side and with few links. What is derived from it is a plain DataFrame."""

    def _repr_html_(self) -> str | None:
        if self.empty or self.columns.nlevels != 3 or not {"flow", "cost"} <= set(self.columns.get_level_values(0)):
            return super()._repr_html_()
        flows = self["flow"]
        interest = (flows.max() - flows.min() if len(self) > 1 else flows.max()).groupby(level=1, sort=False).max()
        shown = self.head(_MOST_EQUILIBRIA)
        rows = dict(_rows(shown, set(interest.nlargest(_MOST_LINKS).index)))
        html = pd.DataFrame(rows, index=shown.index).T.to_html(border=0, notebook=False)
        notes = [f"These are {len(shown)} of the {len(self):,} rows."] if len(shown) < len(self) else []
        if len(interest) > _MOST_LINKS:
            which = "on which they differ most" if len(self) > 1 else "with the most flow"
            notes.append(f"Shown are the {_MOST_LINKS} of {len(interest):,} links {which}.")
            notes.append('<code>form="long"</code> gives a row for each.')
        return f"<div {AS_TEXT}>{html}<p>{' '.join(notes)}</p></div>"


def _rows(table: pd.DataFrame, links: set[str]) -> Iterator[tuple[str, list[str]]]:
    for key in table.columns:
        name, whose, link = key
        if name == "flow" and link in links:
            cells = [amount(round(x, 9)) for x in table[key]]
            if (costs := table.get(("cost", whose, link))) is not None:
                cells = ["barred" if pd.isna(t) else f"{x} ({amount(t)})" for x, t in zip(cells, costs, strict=True)]
            yield plain(f"{whose}: flow (cost) on link {link}"), cells
        elif not link:
            values, label = table[key], _LABELS.get(name, str(name).replace("_", " ") if whose else name)
            if name == "basin_fraction":
                cells = [f"{x:.1%}" for x in values]
            else:
                is_number = values.dtype.kind == "f"
                cells = [amount(x, values.max() - values.min()) if is_number else plain(str(x)) for x in values]
            yield plain(": ".join(map(str, filter(None, [whose, label])))), cells
