"""Says where the arguments of delay functions come from, and warns of columns that matter but that no cost reads."""

import re
from collections import defaultdict

import numpy as np

from mmeq.io import Diagnostics
from mmeq.io.columns import column_names, squeezed
from mmeq.io.gmns import is_gmns
from mmeq.model import Definition, Floats
from mmeq.model.formula_reader import DelayCall, FormulaReader
from mmeq.model.formulas.expression import Node
from mmeq.model.formulas.program import OPERATIONS
from mmeq.study.directions import column_pairs
from mmeq.study.implied import columns_for
from mmeq.study.links import Links
from mmeq.study.units import check_times
from mmeq.wording import listing, with_and

# The columns that look meant for an argument, without case, spaces or underscores.
MEANT = {
    "b": re.compile(r".*al(ph|f)a.*|(vdf|bpr)[ab]\d*|b(ab|ba|\d+)"),
    "power": re.compile(r".*(beta|power|exponent).*|pow"),
    "alpha": re.compile(r".*al(ph|f)a.*"),
    "delay": re.compile(r".*(akcelik|delayparam).*|(vdf)?(tau|ja?|delay)\d*"),
    "period": re.compile(r"(vdf)?(period|duration).*"),
}
# Columns that the programs which read GMNS apply, each with the value that changes nothing.
_APPLIED_ELSEWHERE = {
    re.compile(r"(vdf)?toll(\d*|auto)"): 0,
    re.compile(r"(vdf)?preload\d*|backgroundvolume"): 0,
    re.compile(r"vdfpenalty\d*"): 0,
    re.compile(r"vdf(plf|phf|peakloadfactor)\d*"): 1,
}
_NEVER_APPLIED = {
    "restrictedturnnodes": "every turn is allowed",
    "tsysset": "a link is open to each class that is not barred from it",  # Visum's transport systems
}


def describe_delays(reader: FormulaReader, definition: Definition, links: Links) -> list[tuple[str, str]]:
    """A line for each argument of each distinct call."""
    lines = [
        (f"{call.name}: {name}", _origin(call, name, reader, definition, links))
        for call in reader.delay_calls
        for name in call.arguments
    ]
    return list(dict.fromkeys(lines))


def check_columns(reader: FormulaReader, definition: Definition, links: Links, diagnostics: Diagnostics) -> None:
    used, source = reader.used_names & links.attributes.keys(), links.table.source
    read = {id(links.attributes[name]) for name in used}  # a column may be read under another name
    unused = [name for name, values in links.attributes.items() if id(values) not in read and np.isfinite(values).any()]
    _warn_of_twins(links, used, diagnostics)
    times = {}
    for call in reader.delay_calls:
        _warn_of_defaults(call, unused, links, diagnostics)
        for name in ("free_flow_time", "capacity"):
            values = _values(call.arguments[name], reader, links)
            others = [each for each in columns_for(name, links) if each in unused and squeezed(each).startswith("vdf")]
            if others and not any((np.abs(links.attributes[each] - values) <= 0.01 * values).all() for each in others):
                diagnostics.warn(
                    f"{source}: {call.name} does not read {_headers(others, links)}, which gives another {name}"
                )
        what = _origin(call, "free_flow_time", reader, definition, links)
        if reader.graph.leaves([call.arguments["free_flow_time"]], "attribute"):
            times[what] = _values(call.arguments["free_flow_time"], reader, links)
    check_times(links, times, used, diagnostics)
    for name, pair in column_pairs(links.attributes).items():
        if name in used and name not in links.origins and set(pair) <= set(unused):
            diagnostics.warn(f"{source}: the costs read the column {name!r}, and not {_headers(list(pair), links)}")
    for name in links.table.columns:
        if (meaning := _NEVER_APPLIED.get(squeezed(name))) and len(set(links.table.texts(name))) > 1:
            diagnostics.warn(f"{source}: {links.header(name)!r} is not applied, so {meaning}")
    if is_gmns(links.table):
        _check_gmns(links, used, unused, diagnostics)


def _origin(call: DelayCall, name: str, reader: FormulaReader, definition: Definition, links: Links) -> str:
    graph, root = reader.graph, call.arguments[name]
    if name in call.defaults:
        return f"the default, {graph.constant_value(root):g}"

    def described(attribute: str) -> str:
        if attribute in links.origins:
            return links.origins[attribute]
        return f"the column {links.header(attribute)}"

    parts = [*map(described, graph.leaves([root], "attribute"))]
    parts += [f"the parameter {definition.swept[row]}" for row in graph.leaves([root], "parameter")]
    parts += ["the flows"] if graph.varies[root] else []
    if not parts:
        return f"{_values(root, reader, links)[0]:g}, from the formula"
    return f"a formula of {with_and(parts)}" if graph.nodes[root].args else parts[0]


def _values(root: int, reader: FormulaReader, links: Links) -> Floats:
    """By link; NaN where it depends on flows or on swept parameters."""

    def leaf(node: Node) -> float | Floats:
        return (
            links.attributes[node.value] if node.op == "attribute" else node.value if node.op == "constant" else np.nan
        )

    with np.errstate(all="ignore"):
        (values,) = reader.graph.evaluate([root], leaf, OPERATIONS | {"effect": lambda _: np.nan})
    return np.broadcast_to(values, len(links))


def _headers(names: list[str], links: Links) -> str:
    return listing([links.header(name) for name in names])


def _warn_of_defaults(call: DelayCall, unused: list[str], links: Links, diagnostics: Diagnostics) -> None:
    meant = {name: [each for each in unused if MEANT[name].fullmatch(squeezed(each))] for name in call.defaults}
    if meant := {name: found for name, found in meant.items() if found}:
        last = max(map(list(call.arguments).index, meant))
        arguments = [meant.get(name, [name])[0] for name in list(call.arguments)[: last + 1]]
        unread = _headers(list(dict.fromkeys(each for found in meant.values() for each in found)), links)
        diagnostics.warn(
            f"{links.table.source}: {call.name} takes its default for {with_and(list(meant))}, and does not read "
            f"{unread}; to read a column, pass it, as in {call.name}(flow, {', '.join(arguments)})"
        )


def _warn_of_twins(links: Links, used: set[str], diagnostics: Diagnostics) -> None:
    twins = defaultdict(list)
    for name, header in links.table.headers.items():
        if name in links.attributes:
            twins[column_names([header])[0]].append(name)
    for names in twins.values():
        if len(names) > 1 and used.intersection(names) and not used.issuperset(names):
            read, unread = (_headers([name for name in names if (name in used) is its], links) for its in (True, False))
            diagnostics.warn(f"{links.table.source}: the costs read the column {read}, and not {unread}")


def _check_gmns(links: Links, used: set[str], unused: list[str], diagnostics: Diagnostics) -> None:
    source, attributes = links.table.source, links.attributes
    if "capacity" in used and "capacity" not in links.origins and "lanes" in unused and (attributes["lanes"] > 1).any():
        diagnostics.warn(f"{source}: in GMNS, capacity is per lane, but no formula uses lanes")
    for names, neutral in _APPLIED_ELSEWHERE.items():
        found = [name for name in attributes if names.fullmatch(squeezed(name))]
        if not used.intersection(found) and (
            found := [name for name in found if (abs(attributes[name] - neutral) > 0).any()]
        ):
            diagnostics.warn(f"{source}: {_headers(found, links)} is not applied, since no formula uses it")
