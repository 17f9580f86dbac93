"""A study in a few lines, as text and as HTML."""

from html import escape

from mmeq.screen import table
from mmeq.study.behaviours import behaviour_keys
from mmeq.study.plan import Plan
from mmeq.study.space import SAMPLE
from mmeq.wording import AS_TEXT, counted


def _lines(plan: Plan) -> list[tuple[str, str]]:
    model, network = plan.model, plan.model.network
    size = f"{counted(len(network.node_ids), 'node')}, {counted(len(network.link_ids), 'link')}"
    lines = [("network", f"{size}, {model.paths_in_brief}")]
    for each in model.classes:
        costs = [] if each.cost is None else [each.cost]
        costs += [counted(len(each.link_costs), "formula") + " by link"] if each.link_costs else []
        lines.append((f"class {each.name}", f"{counted(each.trips.size, 'OD pair')}; cost: {' and '.join(costs)}"))
        if each.toll:
            lines.append((f"toll of {each.name}", f"{each.toll}; value of time: {each.value_of_time or 1}"))
        for key, own in behaviour_keys(each).items():
            words = own if isinstance(own, str) else ", ".join(f"{name} = {text}" for name, text in own.items())
            lines.append((f"{each.name}: {key}", words))
    for choice in model.definition.mode_choices:
        modes = [f"{model.classes[k].name} + {text}" for k, text in zip(choice.classes, choice.constants, strict=True)]
        lines.append((f"mode choice {choice.name}", f"logit = {choice.theta}, on the costs of {', '.join(modes)}"))
    lines += [(f"term {name}", text) for name, text in model.definition.terms.items()]
    for measure in model.definition.measures or ():
        where = "all links" if measure.links.all() else counted(int(measure.links.sum()), "link")
        lines.append((f"measure {measure.name}", f"{measure.formula}, over {where}"))
    if model.definition.fixed:
        lines.append(("fixed", ", ".join(f"{name} = {value:g}" for name, value in model.definition.fixed.items())))
    for name, (dim, values) in plan.space.coords.items():
        label = f"{'sampled' if dim == SAMPLE else 'swept'} {name}"
        lines.append((label, f"{counted(values.size, 'value')} from {values.min():g} to {values.max():g}"))
    if goal := plan.optimisation:
        lines.append(
            ("maximise" if goal.maximises else "minimise", f"{goal.objective}, at the {goal.over} equilibrium")
        )
        lines += [("subject to", text) for text in goal.constraints]
        for option in goal.choices:
            how = "any value" if option.is_continuous else f"one of {counted(len(option.values), 'value')}"
            lines.append((f"choose {option.name}", f"{how} from {option.values[0]:g} to {option.values[-1]:g}"))
    starts = counted(model.count_starts(plan.starts), f"{plan.starts.kind} start")
    methods = ", ".join(settings.method for settings in plan.methods)
    lines.append(("work", f"{counted(plan.space.size, 'point')}, each from {starts}, by {methods}"))
    return lines + [("warning", warning) for warning in plan.warnings]


def as_text(plan: Plan) -> str:
    rows = [(f"  {label}", " ".join(text.split())) for label, text in _lines(plan)]
    return "\n".join([f"Study {plan.name!r}", *table(rows)])


def as_html(plan: Plan) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>" for label, text in _lines(plan)
    )
    return f"<table {AS_TEXT}><caption {left}>Study <b>{escape(plan.name)}</b></caption>{rows}</table>"
