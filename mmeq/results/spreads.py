"""How far total cost, measures and flows differ between the equilibria of a point, and where they differ most."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mmeq.analysis import Evidence, Isolation, in_words
from mmeq.analysis.codes import RangeEvidence
from mmeq.model import Floats
from mmeq.results.source import Source, Spans
from mmeq.wording import amount, named_values, percent

TOTAL_COST = "total cost"
ROUNDING = 1e-8  # of a value: a range that is narrower is the solver's error

_FLOW_ROUNDING = 1e-5  # of the greatest flow
_LINKS_NAMED = 3


@dataclass
class Spread:
    """Of one quantity. The range is that of the point at which it is widest, relatively."""

    name: str
    points: int = 0  # at which it differs between equilibria
    low: float = np.nan
    high: float = np.nan
    evidence: int = RangeEvidence.SAMPLED
    place: dict[str, float] = field(default_factory=dict)
    is_exact: bool = True  # at every point
    is_zero: bool = True

    @property
    def share(self) -> float | None:
        """The width as a share of the end nearer to 0, unless the range reaches 0."""
        width, base = self.high - self.low, min(abs(self.low), abs(self.high))
        return width / base if base > ROUNDING * width and self.low * self.high > 0 else None

    @property
    def key(self) -> str:
        """The name by which `plot_ranges` and `influence` know it."""
        return "total_cost" if self.name == TOTAL_COST else self.name

    def in_words(self) -> str:
        width, share = self.high - self.low, "" if self.share is None else f"{percent(self.share)}; "
        least = "" if self.evidence == RangeEvidence.EXACT else "at least "
        where = f", at {named_values(self.place)}" if self.place else ""
        ends = f"from {amount(self.low, width)} to {amount(self.high, width)}"
        return f"{ends}, by {least}{amount(width)} ({share}{in_words(RangeEvidence(self.evidence))}){where}"

    def include(self, low: Floats, high: Floats, evidence: np.ndarray, parameters: Mapping[str, Floats]) -> None:
        if not (known := ~np.isnan(low)).any():
            return
        width = np.where(known, relative_width(low, high), -1.0)
        self.points += int(np.count_nonzero(width > ROUNDING))
        self.is_exact &= bool((evidence[known] == RangeEvidence.EXACT).all())
        self.is_zero &= not (low[known].any() or high[known].any())
        i = int(np.where(width == width.max(), high - low, -1.0).argmax())
        if not (width[i], high[i] - low[i]) <= (relative_width(self.low, self.high), self.high - self.low):
            self.low, self.high, self.evidence = float(low[i]), float(high[i]), int(evidence[i])
            self.place = {name: float(values[i]) for name, values in parameters.items()}


def relative_width(low: Floats | float, high: Floats | float) -> Floats:
    """As a share of the end that is further from 0."""
    return np.subtract(high, low) / (np.maximum(np.abs(low), np.abs(high)) + 1e-300)


class Spreads:
    """Gathered piece by piece."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.total = Spread(TOTAL_COST)
        self.measures = [Spread(name) for name in source.labels("measure")] if source.has("measure_min") else []
        self.flows: list[Spread] = []  # those that differ most, at the point where any differs most
        self.is_all_travel_cost = any(each.name == "travel_cost" for each in self.measures)  # no toll is paid

    @property
    def quantities(self) -> list[Spread]:
        """Those worth a word."""
        unsaid = {"travel_cost": self.is_all_travel_cost}
        measures = [
            each for each in self.measures if not unsaid.get(each.name, each.name == "toll_revenue" and each.is_zero)
        ]
        return [each for each in (self.total, *measures) if not np.isnan(each.low)]

    @property
    def varying(self) -> list[Spread]:
        return [each for each in self.quantities if each.points]

    @property
    def headline(self) -> Spread | None:
        """Of all that differs, what to tell first: the travel cost, since tolls only change hands."""
        return min([*self.varying, *self.flows], key=lambda each: each.name != "travel_cost", default=None)

    @property
    def has_tolls(self) -> bool:
        return not self.is_all_travel_cost and any(each.toll for each in self._source.plan().model.classes)

    def include(self, spans: Spans, count: np.ndarray, parameters: Mapping[str, Floats]) -> None:
        source, points = self._source, tuple(spans)

        def read(name: str, by: str = "") -> Floats:
            values = source.rows(name, spans, points, by)
            return np.where(count[:, None, None] > 0, values, np.nan)

        on_continuum = (read("isolated", "equilibrium") == Isolation.PART_OF_A_CONTINUUM).any(axis=(1, 2))
        is_whole = (read("count_evidence")[:, 0, 0] == Evidence.PROVEN_COMPLETE) & ~on_continuum
        evidence = np.where(is_whole, RangeEvidence.EXACT, RangeEvidence.SAMPLED)
        if self.measures:
            low, high, own = (
                read(name, "measure")[..., 0].T for name in ("measure_min", "measure_max", "range_evidence")
            )
            for i, spread in enumerate(self.measures):
                spread.include(low[i], high[i], own[i], parameters)
        if source.has("system_cost_min") and source.has("system_cost_max"):
            ends, sureness = [read(f"system_cost_{end}")[:, 0, 0] for end in ("min", "max")], evidence
            for i in (i for i, each in enumerate(self.measures) if each.name == "travel_cost"):
                is_same = ~(np.abs(np.subtract(ends, [low[i], high[i]])) > 1e-12 * ends[1]).any(axis=0)
                self.is_all_travel_cost &= bool(is_same.all())
                sureness = np.where(is_same, own[i], evidence)
            self.total.include(ends[0], ends[1], sureness, parameters)
        if ((count > 1) | on_continuum).any() and source.has("flow_min") and source.has("flow_max"):
            low, high = (read(name, "user_class") for name in ("flow_min", "flow_max"))
            by_link = read("flow_range_evidence")[:, 0] if source.has("flow_range_evidence") else evidence[:, None]
            self._include_flows(low, high, np.broadcast_to(by_link, low[:, 0].shape), parameters)

    def _include_flows(self, low: Floats, high: Floats, evidence: Floats, parameters: Mapping[str, Floats]) -> None:
        """(point, class, link)."""
        widths = np.nan_to_num(high - low)
        i = int(widths.max(axis=(1, 2)).argmax())
        if self.flows and widths[i].max() <= self.flows[0].high - self.flows[0].low:
            return
        classes, links = self._source.labels("user_class"), self._source.labels("link")
        place = {name: float(values[i]) for name, values in parameters.items()}
        # Each class's widest first, so that a class with few trips is named too.
        rank = np.argsort(np.argsort(-widths[i], axis=1, kind="stable"), axis=1)
        order = np.lexsort((-widths[i].ravel(), rank.ravel()))
        order = order[widths[i].ravel()[order] > _FLOW_ROUNDING * high[i].max()][: max(_LINKS_NAMED, len(classes))]
        found = [
            Spread(f"{classes[k]} on link {links[a]}", 1, low[i, k, a], high[i, k, a], int(evidence[i, a]), place)
            for k, a in zip(*np.unravel_index(order, widths[i].shape), strict=True)
        ]
        self.flows = sorted(found, key=lambda each: each.low - each.high) or self.flows
