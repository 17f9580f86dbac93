"""The numbers behind the interactive part of the report, thinned to fit the page."""

import base64
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from mmeq.analysis import Isolation, Stability, Verdict, in_words
from mmeq.analysis.codes import RangeEvidence
from mmeq.analysis.ranges.quantity import Quantity
from mmeq.results.counts import Counts
from mmeq.results.plots import network, style
from mmeq.results.plots.geometry import Layout, layout_of
from mmeq.results.plots.regions import colour_of
from mmeq.results.regions import sort_into_regions
from mmeq.results.selection import as_keyword
from mmeq.results.source import Source
from mmeq.results.spreads import ROUNDING, relative_width
from mmeq.results.subset import Subset, swept_parameters, swept_sizes
from mmeq.study import SAMPLE, Plan
from mmeq.wording import counted, plain

_ROOM = 4_500_000  # bytes, which become a third more as text
_MOST_POINTS, _MOST_DOTS, _POINTS_BEFORE_NETWORKS = 40_000, 10_000, 2500
_MOST_EQUILIBRIA, _MOST_MEASURES, _MOST_VERTICES = 8, 24, 120_000
_FEW_POINTS = 500  # these keep all digits

Json = dict[str, Any]


class Payload:
    """`data` goes into the page, and `notes` say what it leaves out."""

    def __init__(self, source: Source, plan: Plan, counts: Counts, axes: Sequence[str], focus: Mapping[str, int]):
        self._source, self._plan, self._counts = source, plan, counts
        self._slots = max(min(max(counts.equilibria), counts.slots), 1)
        self._shown = min(self._slots, _MOST_EQUILIBRIA)
        self.notes: list[str] = []
        parameters = swept_parameters(source)
        self._points = points = Subset.of(source, self._most_points(), [parameters[name] for name in axes], focus)
        if points.size < counts.points:
            self.notes.append(f"The map shows {points.size:,} of the {counts.points:,} points: {self._thinned()}.")
        start = np.ravel_multi_index([each.tolist().index(focus[d]) for d, each in points.kept.items()], points.shape)
        self._count = points.read("n_equilibria")
        # (point, column shown). Equilibria are stored in the order of their costs, and those in the middle give way.
        columns, stored = np.arange(self._shown), np.minimum(self._count, self._slots)[:, None]
        self._slot = columns + (columns >= self._shown // 2) * np.maximum(stored - self._shown, 0)
        self._stored = columns < stored
        self._all_isolated = points.read("isolated", equilibrium=slice(0, self._slots))
        self.data: Json = {
            "shape": points.shape,
            "parameters": [self._parameter(name, dim) for name, dim in parameters.items()],
            "samples": _packed(points.kept.get(SAMPLE, np.zeros(0)), "i4"),
            "axes": [list(parameters).index(name) for name in axes],
            "start": int(start),
            "classes": [{"name": plain(name), "code": repr(name)} for name in source.labels("user_class")],
            "count": _packed(self._count, "i4"),
            "series": list(self._series()),
            "equilibria": self._equilibria(),
            "colours": {"ranges": [to_hex(each) for each in style.RANGES(np.arange(style.RANGES.N))]},
            "network": _network(plan),
            **self._regions(),
        }
        self.data["colours"] |= {"same": style.SAME, "agree": style.PALE, "flow": style.BLUE, "high": style.RED}
        self.data["flows"] = self._flows(int(start), _ROOM - _bytes_in(self.data))

    def _most_points(self) -> int:
        """As many as fit with their networks, unless those are too few for a map."""
        model, slots = self._plan.model, self._shown
        series = 1 + len(model.classes) + min(len(self._counts.spreads.measures), _MOST_MEASURES)
        bare = 4 * (len(self._plan.space.coords) + 3 * series + slots * (series + len(self._plan.methods) + 1))
        whole = bare + 4 * len(model.classes) * len(model.network.link_ids) * (slots + 2)
        most = _MOST_DOTS if self._plan.space.dims == (SAMPLE,) else _MOST_POINTS
        return max(min(most, max(_ROOM // whole, min(_POINTS_BEFORE_NETWORKS, _ROOM // 2 // bare))), 1)

    def _thinned(self) -> str:
        sizes = swept_sizes(self._source)
        return ", ".join(
            f"{kept.size:,} of {sizes[dim]:,} {'samples, drawn at random' if dim == SAMPLE else f'values of {dim}'}"
            for dim, kept in self._points.kept.items()
            if kept.size < sizes[dim]
        )

    def _parameter(self, name: str, dim: str) -> Json:
        values = self._points.values(name)
        return {
            "name": plain(name),
            "code": repr(name),
            "keyword": as_keyword(name, "\0").split("\0"),
            "isOption": name in ("x", "y", "measure") and dim != SAMPLE,  # of the plots, so it is selected first
            "dim": list(self._points.kept).index(dim),
            "isSampled": dim == SAMPLE,
            "isLog": style.scale_of(values) == "log",
            "values": _packed(values, "f8"),
            "edges": _packed(style.edges(values) if dim != SAMPLE and values.size > 1 else values[:0], "f8"),
        }

    def _part(self, point: int | None) -> Subset:
        return self._points if point is None else self._points.point(point)

    def _by_slot(self, name: str, point: int | None = None) -> np.ndarray:
        """(point, column shown, ...), for one point or for all."""
        values = self._part(point).read(name, equilibrium=slice(0, self._slots))
        values = np.moveaxis(values, self._source.dims[name].index("equilibrium") - len(self._points.kept) + 1, 1)
        return values[np.arange(len(values))[:, None], self._slot if point is None else self._slot[[point]]]

    def _series(self) -> Iterator[Json]:
        """The total cost, of all classes and of each, and the measures. The headline comes first."""
        points, spreads, read = self._points, self._counts.spreads, {"isolated": self._all_isolated}
        kind = "f8" if points.size <= _FEW_POINTS else "f4"

        def variable(name: str) -> np.ndarray:
            return read[name] if name in read else read.setdefault(name, points.read(name))

        def entry(low: np.ndarray, high: np.ndarray, evidence: np.ndarray, values: np.ndarray) -> Json:
            width = np.where(relative_width(low, high) <= ROUNDING, 0.0, high - low)
            arrays = {"low": _packed(low, kind), "width": _packed(width, kind), "evidence": _packed(evidence, "i1")}
            return arrays | {"values": _packed(values[self._stored], kind)}

        shown = sorted(spreads.quantities, key=lambda each: (each is not spreads.headline, not each.points))
        if len(shown) > _MOST_MEASURES:
            self.notes.append(f"The menu has {_MOST_MEASURES} of the {len(shown)} measures.")
        totals = self._by_slot("total_cost")
        values = self._by_slot("measure_value") if spreads.measures else None
        for each in shown[:_MOST_MEASURES]:
            quantity = Quantity.of(self._plan.model, "total_cost" if each is spreads.total else each.name)
            low, high, evidence = quantity.range_in(variable)
            names: Json = {"name": plain(each.name), "code": repr(quantity.name), "byClass": []}
            if values is not None and quantity.position is not None:
                yield names | entry(low, high, evidence, values[..., quantity.position])
                continue
            ends = zip(variable("total_cost_min").T, variable("total_cost_max").T, strict=True)
            names["byClass"] = [entry(*own, evidence, totals[..., k]) for k, own in enumerate(ends)]
            names["name"] = each.name + (" with tolls" if spreads.has_tolls else "")
            if spreads.is_all_travel_cost:  # whose range was sought
                evidence = Quantity.of(self._plan.model, "travel_cost").range_in(variable)[2]
            yield names | entry(low, high, evidence, totals.sum(axis=-1))

    def _equilibria(self) -> Json:
        """A row for each that is shown, point after point."""
        stored, methods = self._stored, [settings.method for settings in self._plan.methods]
        kinds = [in_words(code) for code in Stability if code >= 0]
        kind = self._by_slot("stability") + len(kinds) * (self._by_slot("isolated") != Isolation.ISOLATED)
        kinds += ["unstable continuum", "stable continuum", "continuum"]
        if self._source.has("best_response"):
            kind += len(kinds) * (self._by_slot("best_response") == Verdict.REFUTED).any(axis=-1)
            kinds += [f"{each}, but no best response" for each in kinds]
        shares = self._by_slot("basin_fraction")[stored].reshape(-1, len(methods))
        return {
            "shown": _packed(stored.sum(axis=1), "i1"),
            "numbers": _packed(self._slot[stored], "i4"),
            "kinds": kinds,
            "kind": _packed(kind[stored], "i1"),
            "methods": methods,
            "shares": _packed(shares, "f4"),
            "trips": self._source.has("trips") and _packed(self._by_slot("trips")[stored], "f4"),
            "evidence": [in_words(code) for code in RangeEvidence if code >= 0],
        }

    def _regions(self) -> Json:
        found = sort_into_regions(self._plan, lambda name, *_: self._points.read(name))
        codes = np.full(self._points.size, -1)
        for code, region in enumerate(found):
            codes[region.where] = code
        regions = [{"label": region.label, "colour": colour_of(region)} for region in found]
        return {"regions": regions, "region": _packed(codes, "i1")}

    def _flows(self, start: int, room: int) -> Json:
        """Link flows at the first point shown, and at as many others as fit, those with several equilibria first."""
        model, points = self._plan.model, self._points
        is_open = (self._count > 1) | (self._all_isolated == Isolation.PART_OF_A_CONTINUUM).any(axis=1)
        order = np.random.default_rng(0).permutation(np.flatnonzero(self._count > 0))
        order = order[np.lexsort((~is_open[order], order != start))]
        numbers = len(model.classes) * len(model.network.link_ids) * (self._shown + 2)
        parts: Sequence[int | None] = [None]
        chosen = np.arange(points.size)
        if points.size * numbers > room:  # even compressed to a quarter, they would not fit
            chosen = np.sort(order[: max(room // numbers, 1)])
            parts = chosen.tolist()
        low, high = (
            np.concatenate([self._part(part).read(name) for part in parts]) for name in ("flow_min", "flow_max")
        )
        flow = np.concatenate([self._by_slot("flow", part) for part in parts])
        width = network.flow_ranges(low, high, is_open[chosen, None, None])
        keep = min(order.size, chosen.size)
        while True:
            kept = np.sort(order[:keep])
            at = np.searchsorted(chosen, kept)
            data = {
                "points": _packed(kept, "i4"),
                "low": _packed(np.where(width[at] > 0, low[at], 0), "f4"),  # elsewhere it is the flow
                "width": _packed(width[at], "f4"),
                "flow": _packed(flow[at][self._stored[kept]], "f4"),
            }
            if (size := _bytes_in(data)) <= room or keep <= 1:
                break
            keep = max(int(0.95 * keep * room / size), 1)
        if keep < order.size:
            self.notes.append(f"Link flows are included for {counted(keep, 'point')}, which the map marks with a dot.")
        return data | {"isPartial": keep < order.size}


def _network(plan: Plan) -> Json:
    layout, given = layout_of(plan), plan.model.network
    corner = layout.points.min(axis=0)
    extent = np.ptp(layout.points, axis=0).max() or 1.0
    return {
        "links": [plain(each) for each in given.link_ids],
        "nodes": [plain(each) for each in given.node_ids],
        "tail": _packed(given.tail, "i4"),
        "head": _packed(given.head, "i4"),
        "twoWay": _packed(layout.two_way, "i1"),
        "places": _packed(np.nan_to_num((layout.places - corner) / extent), "f4"),
        **_lines(replace(layout, points=(layout.points - corner) / extent)),
        "isSchematic": layout.is_schematic,
        "namesNodes": len(given.node_ids) <= network.MOST_NAMED_NODES,
        "namesLinks": len(given.link_ids) <= network.MOST_NAMED_LINKS,
    }


def _lines(layout: Layout) -> Json:
    """Very detailed lines keep their ends and every so many points between."""
    points, first = layout.points, layout.first
    keep = np.arange(len(points)) % -(-len(points) // _MOST_VERTICES) == 0
    keep[first[:-1]] = keep[first[1:] - 1] = True
    layout = replace(layout, points=points[keep], first=np.concatenate([[0], keep.cumsum()])[first])
    rights = np.round(64 * layout.rights) / 64  # which compress
    lines = {
        "points": _packed(layout.points, "f4"),
        "rights": _packed(rights, "f4"),
        "first": _packed(layout.first, "i4"),
    }
    return lines | {"isCoarse": not keep.all()}


def _packed(values: np.ndarray, kind: str) -> Json:
    """Deflated, with the first byte of every number first, and so on, which makes them compress."""
    planes = np.ascontiguousarray(values, f"<{kind}").reshape(-1, 1).view(np.uint8).T
    return {"packed": kind, "bytes": base64.b64encode(zlib.compress(planes.tobytes())).decode()}


def _bytes_in(data: Any) -> int:
    """What it takes of the room."""
    if isinstance(data, dict | list):
        return sum(map(_bytes_in, data.values() if isinstance(data, dict) else data))
    return (len(data) + 3) * 3 // 4 if isinstance(data, str) else 0
