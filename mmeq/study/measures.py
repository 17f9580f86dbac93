"""Reads [measures] and `flow_ranges`: the numbers whose ranges over the equilibria are sought."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mmeq.io import Diagnostics
from mmeq.model import Bools, Measure
from mmeq.model.measures import BUILT_IN
from mmeq.study.formulas import Formulas
from mmeq.study.links import Links
from mmeq.study.names import by_name
from mmeq.study.schema import MeasureKeys, checked


def read_measures(
    given: Mapping[str, Any], links: Links, formulas: Formulas, diagnostics: Diagnostics
) -> tuple[Measure, ...]:
    measures = []
    for name, value in by_name(given, "measures", diagnostics).items():
        place, is_table = f"measures.{name}", isinstance(value, Mapping)
        if name in BUILT_IN:
            diagnostics.refuse(f"{place}: {name!r} is built in; choose another name")
        elif keys := checked(MeasureKeys, value if is_table else {"formula": value}, place, diagnostics):
            formula = formulas.accept(keys.formula, f"{place}.formula" if is_table else place, in_measure=True)
            chosen = _chosen(True if keys.links is None else keys.links, f"{place}.links", links, diagnostics)
            measures.append(Measure(name, formula, chosen))
    return tuple(measures)


def read_flow_ranges(given: Any, links: Links, diagnostics: Diagnostics) -> tuple[int, ...]:
    if given is False or given is np.False_:
        return ()
    return tuple(np.flatnonzero(_chosen(given, "analysis.flow_ranges", links, diagnostics)).tolist())


def _chosen(choice: Any, place: str, links: Links, diagnostics: Diagnostics) -> Bools:
    if choice is True or choice is np.True_:
        return np.ones(len(links), dtype=bool)
    before, chosen = len(diagnostics.mistakes), links.select(choice, place, diagnostics)
    if not chosen.any() and len(diagnostics.mistakes) == before:
        diagnostics.refuse(f"{place}: no link is chosen")
    return chosen
