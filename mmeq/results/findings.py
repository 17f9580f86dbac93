"""What a sweep found, in a few plain sentences that say how sure each finding is."""

import math
from collections import Counter
from dataclasses import replace

from mmeq.analysis import Evidence, Verdict
from mmeq.analysis.codes import OptimumEvidence, RangeEvidence
from mmeq.results.counts import Area, Counts, count_results
from mmeq.results.influence.ranking import RANGE_OF, influence
from mmeq.results.invalid_costs import invalid_cost_cause
from mmeq.results.source import Source
from mmeq.results.subset import swept_parameters
from mmeq.solvers import Status
from mmeq.wording import amount, counted, named_values, span, with_and

_MOST_DECIDING = 4


def findings(source: Source) -> list[str]:
    """The sentences are text, not markup."""
    return sentences(count_results(source), source)


def sentences(counts: Counts, source: Source) -> list[str]:
    lines = []
    if missing := counts.points - counts.run.points:
        lines.append(f"Not computed: {_some(missing, counts.points, 'point')}.")
    if counts.run.points:
        counts = _without_chance_bounds(counts, source)
        lines += [*_quantities(counts), *_flows(counts), *_equilibria(counts), *deciding(counts, source)]
        for tell in (_evidence, _responses, _optimum, _monotone, _nested, _solves):
            lines += tell(counts)
    if counts.invalid.points and (cause := invalid_cost_cause(source, counts.invalid.example, counts.invalid_start)):
        lines.append(f"For example, {cause}.")
    return lines


def to_explain(counts: Counts, source: Source) -> dict[str, str]:
    """The variables that vary over a sweep of many parameters, each with its name in a sentence."""
    if len(swept_parameters(source)) <= 2:
        return {}
    variables = {"n_equilibria": "number of equilibria"} if len(counts.equilibria) > 1 else {}
    if counts.spreads.varying and (first := counts.spreads.headline):
        variables[RANGE_OF + first.key] = RANGE_OF + first.name
    return variables


def deciding(counts: Counts, source: Source, briefly: bool = False) -> list[str]:
    """Which of many parameters decide."""
    lines = []
    for variable, words in to_explain(counts, source).items():
        found = influence(source, variable)
        if names := found.leading[:_MOST_DECIDING]:
            shares = [name if briefly else f"{name} ({found.total[name]:.0%})" for name in names]
            lines.append(f"The {words} depends most on {with_and(shares)}.")
    if lines and not briefly:
        how = f", estimated from {found.points:,} points" if found.estimated else ""
        return [" ".join([*lines, f"These are shares of the variance, joint effects included{how}."])]
    return lines


def _without_chance_bounds(counts: Counts, source: Source) -> Counts:
    """Any part of a sample misses the ends of each parameter, so only those that bear on it bound an area."""
    sampled = [name for name, dim in swept_parameters(source).items() if dim == "sample"]
    for key, variable in (
        ("several", "n_equilibria"),
        ("monotone_area", "monotone"),
        ("nested_area", "nested_monotone"),
    ):
        if len(sampled) > 2 and 1 < (area := getattr(counts, key)).points < counts.run.points:
            leading, whole = influence(source, variable).leading, counts.run.bounds
            is_wide = {
                name: high - low > 0.95 * (whole[name][1] - whole[name][0]) for name, (low, high) in area.bounds.items()
            }
            idle = [name for name in sampled if name not in leading or is_wide[name]]
            bounds = area.bounds | {name: whole[name] for name in idle}
            counts = replace(counts, **{key: replace(area, bounds=bounds)})
    return counts


def _quantities(counts: Counts) -> list[str]:
    lines, spreads, total = [], counts.spreads, counts.run.points
    for each in spreads.quantities:
        name = each.name
        if each is spreads.total:
            name = "The total cost (travel_cost)" if spreads.is_all_travel_cost else "The total cost, with any tolls,"
        every = "every equilibrium" + ("" if each.is_exact else " found")
        if each.points and total > 1:
            where = _some(each.points, total, "point")
            lines.append(
                f"{name} differs between equilibria at {where}. Where it differs most, it ranges {each.in_words()}."
            )
        elif each.points:
            lines.append(f"{name} ranges {each.in_words()}.")
        elif total > 1:
            lines.append(f"{name} is the same at {every} {'of' if each.is_exact else 'for'} a point.")
        else:
            lines.append(f"{name} is {amount(each.low)} at {every}.")
    return lines


def _flows(counts: Counts) -> list[str]:
    if not (flows := counts.spreads.flows):
        return []
    parts = [
        f"{each.name} by {'' if each.evidence == RangeEvidence.EXACT else 'at least '}{amount(each.high - each.low)} "
        f"({amount(round(each.low, 9))} to {amount(each.high)})"
        for each in flows
    ]
    where = f", at {named_values(flows[0].place)}" if flows[0].place and counts.run.points > 1 else ""
    return [f"The flows that differ most{where}: {with_and(parts)}."]


def _equilibria(counts: Counts) -> list[str]:
    total, several, most = counts.run.points, counts.several, max(counts.equilibria)
    if total == 1 and most == 1 and counts.continua.points:
        return ["One equilibrium was found. It is a continuum of equilibria, which counts as one."]
    if total == 1:
        found = {0: "No equilibrium was", 1: "One equilibrium was"}.get(most, f"{most:,} equilibria were")
        lines = [f"{found} found."]
    elif several.points:
        number = f"{most:,}" if len([n for n in counts.equilibria if n > 1]) == 1 else f"up to {most:,}"
        lines = [f"Several equilibria ({number}) were found at {_some(several.points, total, 'point')}"]
        lines[0] += f"{_where(several, counts.run, example=True)}."
        lines += [f"One was found at {counted(counts.equilibria[1], 'point')}."] if counts.equilibria[1] else []
    else:
        lines = [f"One equilibrium was found at {_some(counts.equilibria[1], total, 'point')}, and several at none."]
    if total > 1 and (none := counts.equilibria[0]):
        lines.append(f"None was found at {counted(none, 'point')}.")
    if counts.continua.points:
        lines.append(f"A continuum of equilibria, which counts as one, was found{_at(counts.continua, counts)}.")
    if most > counts.slots:
        kept = "the cheapest and the dearest" if counts.slots > 1 else "the cheapest"
        lines.append(f"Only {counts.slots} equilibria are stored for a point, {kept}; raise max_equilibria for more.")
    return [" ".join(lines)]


def _evidence(counts: Counts) -> list[str]:
    words = ("is known to be incomplete", "is unproven (an equilibrium may have been missed)", "is proven complete")
    total, codes = counts.run.points, [code for code in reversed(Evidence) if code >= 0 and counts.evidence[code]]
    parts = [
        words[code] + (f" at {_some(counts.evidence[code], total, 'point')}" if total > 1 else "") for code in codes
    ]
    return [f"The count {with_and(parts)}."] if parts else []


def _responses(counts: Counts) -> list[str]:
    if counts.stationary.points:
        return [
            f"Some of the equilibria{_at(counts.stationary, counts)} are only stationary points: a class that is "
            "routed for least total cost could do better. See best_response."
        ]
    sampled = counts.responses[Verdict.HELD_AT_EVERY_SAMPLE]
    sure = f"at {_some(sampled, counts.run.points, 'point')} this was only searched" if sampled else "this is proven"
    claim = "Each class that is routed for least total cost is at its best response"
    return [f"{claim}; {sure}."] if counts.responses else []


def _optimum(counts: Counts) -> list[str]:
    if not counts.optima:
        return []
    total, (low, high) = counts.run.points, counts.anarchy
    proven, found = counts.optima[OptimumEvidence.PROVEN], counts.optima[OptimumEvidence.SEARCHED]
    ways = {"is proven": proven, "is only the best that was found": found, "was not found": total - proven - found}
    parts = [way + (f" at {_some(count, total, 'point')}" if total > 1 else "") for way, count in ways.items() if count]
    ends = " to ".join(dict.fromkeys(f"{price:.5g}" for price in (low, high)))
    price = "" if math.isnan(low) else f"The price of anarchy is {ends}. "
    return [f"{price}The system optimum {with_and(parts)}."]


def _monotone(counts: Counts) -> list[str]:
    return _verdict("monotone", counts.monotone, counts.monotone_area, counts) or [
        "No monotone margin could be computed." if counts.has_margins else "Monotonicity was not tested."
    ]


def _nested(counts: Counts) -> list[str]:
    by_order = counts.nested_by_order
    if all("," not in order for order in by_order):  # with one class it is the same as monotone
        return []
    claim = "nested monotone" + (" in some order" if len(by_order) > 1 else f" in the order {next(iter(by_order))}")
    lines = _verdict(claim, counts.nested, counts.nested_area, counts)
    if lines and counts.nested_only and counts.run.points > 1:
        lines[0] += f" At {counted(counts.nested_only, 'point')} they are nested monotone without being monotone."
    if lines and len(set(by_order.values())) > 1:
        if counts.run.points > 1:
            orders = [f'{held:,} for "{order}"' for order, held in by_order.items()]
        else:
            orders = [f'"{order}"' for order, held in by_order.items() if held]
        lines[0] += (
            f" {'Points by order' if counts.run.points > 1 else 'The orders'}, innermost first: {with_and(orders)}."
        )
    return lines


def _verdict(claim: str, verdicts: Counter[int], area: Area, counts: Counts) -> list[str]:
    proven, sampled, refuted = (
        verdicts[code] for code in (Verdict.PROVEN, Verdict.HELD_AT_EVERY_SAMPLE, Verdict.REFUTED)
    )
    undecided = counts.run.points - proven - sampled - refuted
    unknown = f" At {counted(undecided, 'point')} no margin could be computed." if undecided else ""
    if not proven + sampled:
        place = (
            f" at any of the {refuted:,} {'other points' if undecided else 'points'}" if counts.run.points > 1 else ""
        )
        denial = f"The costs are not {claim.replace(' in some ', ' in any ', 1)}{place}; a stored witness refutes it."
        return [f"{unknown} {denial}".strip()] if refuted else []
    if proven and sampled:
        sure = f"this is proven at {proven:,}, and held at every sample, which is no proof, at {sampled:,}"
    else:
        sure = "this is proven" if proven else "this held at every sample, which is no proof"
    rest = f" It is refuted at {counted(refuted, 'point')}." if refuted else ""
    return [f"The costs are {claim}{_at(area, counts)}; {sure}.{rest}{unknown}"]


def _solves(counts: Counts) -> list[str]:
    lines = []
    for method, statuses in counts.statuses.items():
        total = statuses.total() - statuses[Status.NOT_RUN]
        parts = [f"{_some(statuses[Status.CONVERGED], total, 'solve')} converged"]
        parts += [f"{statuses[code]:,} {code.message}" for code in Status if code > Status.CONVERGED and statuses[code]]
        line = f"With {method}, {with_and(parts)}." if method else f"{with_and(parts)}."
        if method in counts.work and (solves := counts.work[method][0]):
            steps, evaluations = (f"{each / solves:,.1f}" for each in counts.work[method][1:])
            line += f" A solve that converged took {steps} iterations and {evaluations} cost evaluations on average."
        lines.append(line[0].upper() + line[1:])
    if counts.invalid.points and counts.run.points > 1:
        lines.append(f"Invalid costs were met{_at(counts.invalid, counts)}.")
    return lines


def _at(area: Area, counts: Counts) -> str:
    total = counts.run.points
    return f" at {_some(area.points, total, 'point')}{_where(area, counts.run)}" if total > 1 else ""


def _where(area: Area, whole: Area, example: bool = False) -> str:
    """The parameters whose values are narrower in the area than in the whole sweep."""
    spans = [span(name, *ends, 4) for name, ends in area.bounds.items() if ends != whole.bounds[name]]
    text = f", {'all with' if area.points > 1 else 'with'} {with_and(spans)}" if spans else ""
    if example and 1 < area.points < whole.points and len(area.bounds) > 1:
        text += f" (such as {named_values(area.example)})"
    return text


def _some(count: int, total: int, noun: str) -> str:
    if count == total:
        return f"all {total:,} {noun}s" if total > 1 else f"the one {noun}"
    percent = 100 * count / total
    share = f" ({percent:.1f}%)" if total > 100 and 0.1 <= percent <= 99.9 else ""
    return f"{count:,} of {counted(total, noun)}{share}"
