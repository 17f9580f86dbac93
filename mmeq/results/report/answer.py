"""The answer with which the report opens: does it matter, by how much, where, and how sure that is."""

from mmeq.analysis import Evidence, in_words
from mmeq.analysis.codes import RangeEvidence
from mmeq.model.measures import BUILT_IN
from mmeq.results.counts import Counts
from mmeq.results.findings import _some as some
from mmeq.results.findings import deciding
from mmeq.results.source import Source
from mmeq.results.spreads import Spread
from mmeq.solvers import Status
from mmeq.wording import amount, named_values, percent, with_and

_MOST_NAMED = 3
_SLIGHT = 0.01  # of a value: a narrower range is told as such, and not with a plain yes


def answer(counts: Counts, source: Source) -> dict[str, list[str]]:
    """For each question a short answer, and then sentences. Questions that do not arise are left out."""
    if not counts.run.points - counts.equilibria[0]:
        reason = "No equilibrium was found." if counts.run.points else "No point is computed yet."
        return {"Does it matter which equilibrium?": ["Not known", reason, *_gaps(counts)]}
    answers = {
        "Does it matter which equilibrium?": _matters(counts),
        "By how much?": _how_much(counts),
        "Where?": _where(counts, source),
        "How sure is that?": _how_sure(counts),
    }
    return {question: lines for question, lines in answers.items() if lines}


def _is_all_found(counts: Counts) -> bool:
    return counts.evidence[Evidence.PROVEN_COMPLETE] == counts.run.points and not counts.continua.points


def _matters(counts: Counts) -> list[str]:
    varying, most = counts.spreads.varying, max(counts.equilibria)
    found = [f"{'up to ' if counts.run.points > 1 else ''}{most:,} equilibria"] if most > 1 else []
    if counts.continua.points:
        found.append("continua among them" if found else "a continuum of equilibria")
    if not found:
        everywhere = " at each point" if counts.run.points > 1 else ""
        if _is_all_found(counts):
            return ["No", f"There is exactly one equilibrium{everywhere}{' computed' if everywhere else ''}."]
        if not varying and not counts.spreads.flows:
            verdict = "Not known" if counts.evidence[Evidence.KNOWN_INCOMPLETE] else "Not as far as was found"
            return [verdict, f"No more than one equilibrium was found{everywhere}."]
    what = f"The study found {', with '.join(found or ['equilibria that differ'])}."
    if wide := [each for each in varying if (each.share or 1) >= _SLIGHT]:
        return ["Yes", what, f"They differ in {_names(wide)}."]
    if varying:
        slightly = f"Those found differ by less than {percent(_SLIGHT)} in {_names(varying)}."
        return ["Mostly for link flows" if counts.spreads.flows else "Slightly", what, slightly]
    if counts.continua.points and not counts.spreads.flows:
        advice = (
            "Its members have different flows, but only one was reached. [measures] and flow_ranges seek the others."
        )
        return ["At least for link flows", what, advice]
    same = f"Those found agree on {_names(counts.spreads.quantities)}."
    return ["For link flows" if counts.spreads.flows else "Not as far as was found", what, same]


def _names(spreads: list[Spread]) -> str:
    names, more = [each.name for each in spreads[: 2 * _MOST_NAMED]], len(spreads) - 2 * _MOST_NAMED
    return with_and(names + [f"{more:,} more"] * (more > 0))


def _how_much(counts: Counts) -> list[str]:
    spreads = counts.spreads
    if (first := spreads.headline) is None:
        return []
    others = (each for each in spreads.varying if each is not first)
    own_first = sorted(others, key=lambda each: each is spreads.total or each.name in BUILT_IN)
    shown = [first, *own_first][:_MOST_NAMED]
    shown += [each for each in spreads.flows[:1] if each is not first]
    size = percent(first.share) if first.share else amount(first.high - first.low)
    least = "" if first.evidence == RangeEvidence.EXACT else "At least "
    lines = [f"{least}{size} {'of' if first.share else 'in'} {_label(first, counts)}"]
    for each in shown:
        low, high = (amount(round(end, 9), each.high - each.low) for end in (each.low, each.high))
        lines.append(f"The {_label(each, counts, 'measure ')} ranges from {low} to {high}.")
    notes = ["Each range is that of the point where it is widest."] if counts.run.points > 1 else []
    notes += ["Unstable equilibria count too."] if counts.several.points else []
    return [*lines, " ".join(notes)]


def _label(spread: Spread, counts: Counts, of_a_measure: str = "") -> str:
    if spread is counts.spreads.total:
        return spread.name + (" with tolls" if counts.spreads.has_tolls else "")
    return (
        of_a_measure + spread.name
        if any(spread is each for each in counts.spreads.measures)
        else f"flow of {spread.name}"
    )


def _where(counts: Counts, source: Source) -> list[str]:
    spreads, total = counts.spreads, counts.run.points
    if (first := spreads.headline) is None:
        return []
    flows = [f"The flows that differ most are those of {_names(spreads.flows)}."] if spreads.flows else []
    if total == 1:
        return [f"Most for {spreads.flows[0].name}", *flows] if flows else []
    if not spreads.varying:
        return [f"Most at {named_values(first.place)}", *flows]
    place = named_values(first.place) if len(first.place) <= _MOST_NAMED else "the point shown below"
    widest = f"For its size, the range is widest at {place}."
    return [f"At {some(first.points, total, 'point')}", *deciding(counts, source, briefly=True), widest, *flows]


def _how_sure(counts: Counts) -> list[str]:
    total, first = counts.run.points, counts.spreads.headline
    proven, incomplete = counts.evidence[Evidence.PROVEN_COMPLETE], counts.evidence[Evidence.KNOWN_INCOMPLETE]

    def at(count: int) -> str:
        return f" at {some(count, total, 'point')}" if total > 1 else ""

    lines = [f"It is proven{at(proven)} that no equilibrium was missed."] if proven else []
    lines += [f"More equilibria are known to exist{at(incomplete)}."] if incomplete else []
    if unproven := total - proven - incomplete:
        lines.append(f"An equilibrium may have been missed{at(unproven)}.")
    if first is None:
        verdict = "Proven" if _is_all_found(counts) else "Partly proven" if proven else "Found, not proven"
    elif first.evidence != RangeEvidence.EXACT:
        verdict = "A lower bound"
        lines.insert(0, f"The range is {in_words(RangeEvidence(first.evidence))}: the true one may be wider.")
    else:
        verdict = (
            "Exact" if _is_all_found(counts) or (counts.spreads.varying and first.is_exact) else "Exact where widest"
        )
        lines += ["At other points the range may be wider than was found."] if verdict != "Exact" else []
    between = ["Nothing is claimed between the points."] if total > 1 else []
    return [verdict, *lines, *_gaps(counts), *between]


def _gaps(counts: Counts) -> list[str]:
    solves = sum(n for each in counts.statuses.values() for code, n in each.items() if code != Status.NOT_RUN)
    failed = solves - sum(each[Status.CONVERGED] for each in counts.statuses.values())
    missing, none = counts.points - counts.run.points, counts.equilibria[0]
    lines = [f"Not computed yet: {some(missing, counts.points, 'point')}."] if missing else []
    lines += [f"None was found at {some(none, counts.run.points, 'point')}."] if 0 < none < counts.run.points else []
    return lines + ([f"Not converged: {some(failed, solves, 'solve')}."] if failed else [])
