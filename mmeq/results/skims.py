"""Skims, paths and select-link analysis of one equilibrium, from its path flows of greatest entropy."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mmeq.analysis.paths.logit_flows import LogitFlows
from mmeq.analysis.paths.path_flows import PathFlows, path_flows
from mmeq.analysis.paths.shortest import ShortestPaths
from mmeq.errors import InputError, suggestion
from mmeq.io.files import Matrices
from mmeq.io.matrix import MAX_ZONES
from mmeq.model import Floats, Ints
from mmeq.model.link_values import LinkValues
from mmeq.model.listed.choices import ChoiceProblem
from mmeq.model.measures import BUILT_IN
from mmeq.results.link_table import chosen_links
from mmeq.results.selection import Selection, label_position
from mmeq.wording import listing, named_links

_KEYS = ("user_class", "origin", "destination")


def equilibrium_position(view: Selection, equilibrium: Any) -> int:
    """Where an equilibrium lies in the selection. If the caller has already selected one, the default means that."""
    count, slots = view.count(), view.labels("equilibrium")
    if "equilibrium" not in view.dataset.dims and equilibrium == 0:
        equilibrium = int(slots[0])
    stored = min(count, view.plan.analysis.max_equilibria)
    if not isinstance(equilibrium, Integral) or not 0 <= int(equilibrium) < stored:
        have = f"choose from 0 to {stored - 1}" if stored else "none was found"
        raise InputError(f"{view.place or view.plan.name}: there is no equilibrium {equilibrium!r}; {have}")
    return label_position("equilibrium", int(equilibrium), slots)


class Assignment:
    """The classes that `user_class` names, or all of them, at one equilibrium."""

    def __init__(self, view: Selection, equilibrium: Any, user_class: Any = None) -> None:
        view.require_whole("user_class", "link")
        self._plan, self._model, self._point = view.plan, view.plan.model, view.point()
        self._flows = view.read("flow", "equilibrium", "user_class", "link")[equilibrium_position(view, equilibrium)]
        if not np.isfinite(self._flows).all():
            raise InputError("this dataset has lost the flows of that equilibrium; select without masking them")
        names = [each.name for each in self._model.classes]
        wanted = names if user_class is None else user_class if isinstance(user_class, list | tuple) else [user_class]
        if not wanted:
            raise InputError("user_class: the list is empty")
        self._classes = list(dict.fromkeys(label_position("user_class", name, names) for name in wanted))
        with np.errstate(all="ignore"):
            self._equalised, self._paid = (
                self._model.costs.values(kind, self._flows[..., None], self._point)[..., 0] for kind in ("cost", "paid")
            )
        self._labels = self._plan.details.zones_of(self._model)
        self._values = LinkValues(self._model.definition, self._point[:, 0], self._flows)

    def skims(self, measures: Sequence[str]) -> pd.DataFrame:
        frames = []
        for k in self._classes:
            own, trips, values = self._model.classes[k], self._trips(k), self._link_values(k, measures)
            sums, idle = np.empty((trips.size, values.shape[1])), trips <= 0
            if not idle.all():
                sums[~idle] = self._path_flows(k)[1].means(values)
            if idle.any():
                sums[idle] = self._shortest(k).sums(own.origins[idle], own.destinations[idle], values)
            columns = dict(zip(("cost", *measures), sums.T, strict=True))
            frames.append(_by_zone(self._frame(k, np.arange(trips.size), flow=trips, **columns)))
        return pd.concat(frames, ignore_index=True)

    def paths(self) -> pd.DataFrame:
        none = np.zeros(0)
        frames = [self._frame(0, none.astype(int), links=none.astype(object), flow=none, cost=none)]
        for k in self._with_trips():
            pairs, found = self._path_flows(k)
            rows, links, flows, costs = found.listed(self._model.network.link_ids, self._paid[k])
            frames.append(self._frame(k, pairs[rows], links=links, flow=flows, cost=costs))
        return pd.concat(frames[1:] or frames, ignore_index=True)

    def select_link(self, link: Any) -> pd.DataFrame:
        chosen, frames = chosen_links(self._plan, link, "link"), [self._frame(0, np.zeros(0, int), flow=np.zeros(0))]
        for k in self._with_trips():
            if self._flows[k, chosen].any():
                pairs, found = self._path_flows(k)
                flows = found.trips * found.shares_using(chosen)
                frames.append(_by_zone(self._frame(k, pairs[flows > 0], flow=flows[flows > 0])))
        return pd.concat(frames[1:] or frames, ignore_index=True)

    def matrices(self, measures: Sequence[str]) -> Matrices:
        """Skims between all zones. A pair without trips has those of a cheapest path, or NaN if there is no path."""
        nodes = np.flatnonzero(self._labels != "")
        zones = sorted(set(self._labels[nodes]), key=lambda zone: (len(zone) if zone.isdigit() else np.inf, zone))
        if nodes.size > MAX_ZONES:
            raise InputError(f"{nodes.size:,} zones are beyond the limit of {MAX_ZONES:,} for a matrix")
        return Matrices(zones, self._matrices(pd.Index(zones), nodes, measures, self.skims(measures)))

    def _matrices(
        self, zones: pd.Index, nodes: Ints, measures: Sequence[str], skims: pd.DataFrame
    ) -> Iterator[tuple[str, Floats]]:
        origins, destinations = np.repeat(nodes, nodes.size), np.tile(nodes, nodes.size)
        zone, size = zones.get_indexer(self._labels), zones.size
        cells = zone[origins] * size + zone[destinations]
        for k in self._classes:
            name = self._model.classes[k].name
            own = skims[skims["user_class"] == name]
            with_trips = zones.get_indexer(own["origin"]), zones.get_indexer(own["destination"])
            sums = self._shortest(k).sums(origins, destinations, self._link_values(k, measures))
            means = pd.DataFrame(sums, columns=["cost", *measures]).groupby(cells).mean().assign(flow=0.0)
            for column in ("flow", "cost", *measures):
                matrix = means[column].to_numpy(copy=True).reshape(size, size)
                np.fill_diagonal(matrix, 0)
                matrix[with_trips] = own[column]
                yield f"{name}_{column}", matrix

    def _trips(self, k: int) -> Floats:
        return (self._trips_made[k] if self._model.definition.has_choices else self._model.demand(k, self._point))[:, 0]

    @cached_property
    def _trips_made(self) -> list[Floats]:
        with np.errstate(all="ignore"):
            return self._model.problem(self._point).trips_by_pair(self._flows[..., None])

    def _with_trips(self) -> list[int]:
        return [k for k in self._classes if self._trips(k).any()]

    def _path_flows(self, k: int) -> tuple[Ints, PathFlows | LogitFlows]:
        trips, model = self._trips(k), self._model
        pairs = np.flatnonzero(trips > 0)
        if k in model.routing_rates:
            problem = model.problem(self._point)
            assert isinstance(problem, ChoiceProblem)
            with np.errstate(all="ignore"):
                return pairs, LogitFlows.of(problem, k, pairs, trips[pairs], self._equalised[k])
        return pairs, path_flows(
            model.network, model.classes[k], pairs, trips[pairs], self._flows[k], self._equalised[k]
        )

    def _shortest(self, k: int) -> ShortestPaths:
        costs = self._equalised[k]
        return ShortestPaths(
            self._model.network, self._model.classes[k].allowed & (costs >= 0) & (costs < np.inf), costs
        )

    def _frame(self, k: int, pairs: Ints, /, **columns: Any) -> pd.DataFrame:
        own = self._model.classes[k]
        keys = (
            np.full(pairs.size, own.name, dtype=object),
            self._labels[own.origins[pairs]],
            self._labels[own.destinations[pairs]],
        )
        return pd.DataFrame(dict(zip(_KEYS, keys, strict=True)) | columns)

    def _link_values(self, k: int, measures: Sequence[str]) -> Floats:
        """(link, column): what a trip of class k pays on each link, and then what it adds to each measure."""
        columns = [self._paid[k]]
        for position, name in enumerate(measures):
            if not isinstance(name, str):
                raise InputError(f"measures: expected the names of link attributes or measures, not {name!r}")
            if name in (*_KEYS, "flow", "cost", *measures[:position]):
                raise InputError(
                    f"measures: the skims already have a column {name!r}; give it another name in [measures]"
                )
            columns.append(self._link_value(k, name))
            if (missing := np.flatnonzero(~np.isfinite(columns[-1]) & (self._flows[k] > 0))).size:
                ids = [self._model.network.link_ids[link] for link in missing]
                raise InputError(f"measures: {name!r} is not a number on {named_links(ids)}, which trips use")
        return np.column_stack(columns)

    def _link_value(self, k: int, name: str) -> Floats:
        definition, values = self._model.definition, self._values
        own = {measure.name: measure for measure in definition.measures or ()}
        attributes = definition.network.attributes
        if name in own and name in attributes and own[name].formula != name:
            raise InputError(f"measures: {name!r} is both a link attribute and a measure; rename the measure")
        if name in own:
            return np.where(own[name].links, values.per_trip(own[name].formula, k), 0)
        if name in attributes or name.lower() in attributes:
            return values.attribute(name if name in attributes else name.lower())
        if name in BUILT_IN:
            return values.cost_of(k) if name == "travel_cost" else values.of(definition.classes[k].toll or "0")
        known = [*own, *BUILT_IN, *(each for each in attributes if each not in self._plan.details.texts)]
        raise InputError(
            f"measures: there is no link attribute or measure {name!r}{suggestion(name, known)}; "
            f"there are {listing(known, 12)}"
        )


def _by_zone(frame: pd.DataFrame) -> pd.DataFrame:
    """Join the rows of zones that have several nodes: flows add up, and all else is averaged by flow."""
    if not frame.duplicated(list(_KEYS[1:])).any():
        return frame
    keys = [frame[key] for key in _KEYS]
    weights = frame["flow"].where(frame["flow"].groupby(keys).transform("sum") > 0, 1.0)
    values = frame.drop(columns=list(_KEYS)).mul(weights, axis=0).groupby(keys, sort=False).sum()
    joined = values.div(weights.groupby(keys, sort=False).sum(), axis=0)
    return joined.assign(flow=frame["flow"].groupby(keys, sort=False).sum()).reset_index()
