"""A study in a few lines, as text and as HTML."""

from html import escape

from mmeq.model.starts import count_starts
from mmeq.study.plan import Plan
from mmeq.study.space import SAMPLE


def _lines(plan: Plan) -> list[tuple[str, str]]:
    model, network = plan.model, plan.model.network
    paths = "generated paths" if model.paths is None else _count(sum(each.pair.size for each in model.paths), "path")
    lines = [("network", f"{_count(len(network.node_ids), 'node')}, {_count(len(network.link_ids), 'link')}, {paths}")]
    for each in model.classes:
        costs = [] if each.cost is None else [each.cost]
        costs += [_count(len(each.link_costs), "formula") + " by link"] * bool(each.link_costs)
        lines.append((f"class {each.name}", f"{_count(each.trips.size, 'OD pair')}; cost: {' and '.join(costs)}"))
    lines += [(f"term {name}", text) for name, text in model.definition.terms.items()]
    if model.definition.fixed:
        lines.append(("fixed", ", ".join(f"{name} = {value:g}" for name, value in model.definition.fixed.items())))
    for name, (dim, values) in plan.space.coords.items():
        label = f"{'sampled' if dim == SAMPLE else 'swept'} {name}"
        lines.append((label, f"{_count(values.size, 'value')} from {values.min():g} to {values.max():g}"))
    starts = _count(count_starts(model, plan.starts), f"{plan.starts.kind} start")
    methods = ", ".join(settings.method for settings in plan.methods)
    lines.append(("work", f"{_count(plan.space.size, 'point')}, each from {starts}, by {methods}"))
    return lines + [("warning", warning) for warning in plan.warnings]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def as_text(plan: Plan) -> str:
    lines = _lines(plan)
    width = max(len(label) for label, _ in lines)
    return "\n".join(
        [f"Study {plan.name!r}", *(f"  {label:{width}}  {' '.join(text.split())}" for label, text in lines)]
    )


def as_html(plan: Plan) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>" for label, text in _lines(plan)
    )
    # The classes keep a notebook from setting what stands between two dollar signs as mathematics.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption {left}>Study <b>{escape(plan.name)}</b></caption>'
        f"{rows}</table>"
    )
