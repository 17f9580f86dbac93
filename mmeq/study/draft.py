"""Writes a first study for some files, with a comment on each choice that it had to make."""

import json
import os
import re
import tomllib
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmeq.errors import InputError
from mmeq.io import Diagnostics
from mmeq.model import Bools
from mmeq.model.formula_reader import FUNCTION_NAMES
from mmeq.study.draft_cost import spelt, travel_time
from mmeq.study.factors import WEIGHED, class_factors
from mmeq.study.file_roles import FileRoles, Found
from mmeq.study.links import Links
from mmeq.study.network import read_network
from mmeq.study.read import make_plan
from mmeq.study.schema import NetworkKeys
from mmeq.study.sources import Sources
from mmeq.study.uses import named_uses, open_to
from mmeq.wording import counted, plain

CHECK = "# Check: "
_CARS = ("auto", "car", "sov", "c")
_OWN_NAMES = ("growth", "link_time")
_MANY_LINKS = 300


class Draft(NamedTuple):
    text: str
    warnings: tuple[str, ...]
    mistakes: tuple[str, ...]  # none if the study loads


def draft(found: FileRoles, folder: Path) -> Draft:
    """File names are relative to `folder`.

    An infinite time and a capacity of zero are taken for closed links, unless the study loads only if they are not.
    """
    writer, drafts = _Writer(found, folder), []
    for text in dict.fromkeys(writer.text(*closed) for closed in product((True, False), repeat=2)):
        try:
            return Draft(text, make_plan(tomllib.loads(text), folder, Diagnostics()).warnings, ())
        except InputError as error:
            drafts.append(Draft(text, (), error.problems))
    return drafts[0]


class _Writer:
    def __init__(self, found: FileRoles, folder: Path) -> None:
        self._found, self._folder, sources = found, folder, Sources(Path(), Diagnostics())
        keys = NetworkKeys(links=found.links.source, nodes=found.nodes and found.nodes.source)
        self._links = links = read_network(keys, (), sources, Diagnostics())[0]
        tables = [sources.table(each.source, "demand", "demand") for each in found.demands]
        factors = [class_factors(links.table, table) for table in (None, *tables)]
        self._weights = sorted({name for own in factors for name, factor in own.items() if factor.value})
        named = named_uses(links.table)
        self._uses = {
            name: next((use for use in (name, *_CARS) if use in named), None)
            for name in _class_names(found.demands, links)
        }
        uses = [use or "all" for use in self._uses.values()]
        self._is_open = open_to(uses, links.table, "", Diagnostics()) if named else np.ones(len(links), dtype=bool)
        self._time = travel_time(links, self._is_open)

    def text(self, infinite_is_closed: bool, zero_is_closed: bool) -> str:
        lines = ["# A first study of these files. `mmeq check` shows how they are read, and `mmeq run` solves it."]
        lines += [f"# Not used: {plain(' '.join(reason.split()))}" for reason in self._found.left_out]
        lines += ["\n[network]", *self._network(infinite_is_closed)]
        lines += ["\n[parameters]", "growth = 1  # multiplies all demand; to sweep it, write [0.8, 1.0, 1.2]"]
        lines += ["\n[terms]", *self._terms(zero_is_closed)]
        for k, name in enumerate(self._uses):
            lines += [f"\n[classes.{name}]", *self._class(k, name, zero_is_closed)]
        return "\n".join(lines) + "\n"

    def _network(self, infinite_is_closed: bool) -> Iterator[str]:
        yield f"links = {self._source(self._found.links)}"
        if self._found.nodes:
            yield f"nodes = {self._source(self._found.nodes)}  # their coordinates, and the centroids of the zones"
        if not self._found.demands and len(self._links) > _MANY_LINKS:
            yield 'paths = "generated"'
        defaults, overrides = [], []
        for name in dict.fromkeys(self._time.columns):
            values = self._links.with_infinities(name)[self._is_open]
            if blank := int(np.isnan(values).sum()):
                median = f"{np.median(values[np.isfinite(values)]) if np.isfinite(values).any() else 1:.6g}"
                defaults.append(f"{_key(name)} = {median}")
                yield f"{CHECK}{name} is empty on {counted(blank, 'link')}, where it is given the median, {median}."
            if (infinite := int(np.isinf(values).sum())) and not infinite_is_closed:
                overrides.append(f"{{ links = {_text(spelt(name) + ' > 1e300')}, set = {{ {_key(name)} = 0 }} }}")
                yield f"{CHECK}{name} is infinite on {counted(infinite, 'link')}. Trips need them, so it is set to 0."
        if defaults:
            yield f"defaults = {{ {', '.join(defaults)} }}"
        if overrides:
            yield f"overrides = [{', '.join(overrides)}]"

    def _terms(self, zero_is_closed: bool) -> Iterator[str]:
        time, capacity = self._time, self._time.capacity
        yield from (CHECK + doubt for doubt in time.doubts)
        if capacity is None:
            yield f"link_time = {_text(time.free_flow)}"
            return
        if len(self._uses) > 1:
            yield f"{CHECK}a trip of any class loads a link as much as one car does."
        if (zeros := int(self._is_zero(time.capacities).sum())) and not zero_is_closed:
            yield f"{CHECK}the capacity is 0 on {counted(zeros, 'link')}. Trips need them, so it means no limit."
            capacity = f"where({capacity} > 0, {capacity}, 1e9)"
        arguments = ", ".join([" + ".join(self._uses), time.free_flow, capacity, *time.shape])
        yield "# bpr(flow, free_flow_time, capacity, b, power) is free_flow_time * (1 + b * (flow / capacity)^power)."
        yield f"link_time = {_text(f'bpr({arguments})')}"

    def _class(self, k: int, name: str, zero_is_closed: bool) -> Iterator[str]:
        network = self._links.network
        divisors = [*self._time.speeds, *(self._time.capacities if zero_is_closed else ())]
        closed = self._is_zero(divisors)
        if self._found.demands:
            yield f"demand = {self._source(self._found.demands[k])}"
        else:
            link = int((self._is_open & ~closed & (network.tail != network.head)).argmax())
            tail, head = (_text(network.node_ids[end[link]]) for end in (network.tail, network.head))
            yield f"{CHECK}no trips were found, so this is one trip along one link. Name a file of trips here."
            yield f"demand = [{{ from_node = {tail}, to_node = {head}, flow = 1 }}]"
        yield 'demand_scale = "growth"'
        yield f"cost = {_text(' + '.join(['link_time', *(f'{each} * {WEIGHED[each][1]}' for each in self._weights)]))}"
        if use := self._uses[name]:
            yield f"uses = [{_text(use)}]  # it keeps to the links that allow this"
        if zeros := [each for each in divisors if self._is_zero([each]).any()]:
            yield f"{CHECK}{' or '.join(zeros)} is 0 on {counted(int(closed.sum()), 'link')}, and so closes them."
            yield f"barred = {_text(' + '.join(f'({spelt(each)} == 0)' for each in zeros))}"

    def _is_zero(self, names: list[str]) -> Bools:
        return self._is_open & np.any([self._links.attributes[name] == 0 for name in names], axis=0)

    def _source(self, found: Found) -> str:
        file = Path(found.source["file"])
        if not file.is_absolute() or file.is_relative_to(self._folder.absolute()):
            file = Path(os.path.relpath(file.parent.resolve() / file.name, self._folder.resolve()))
        keys = [f"{key} = {_text(value)}" for key, value in (found.source | {"file": file.as_posix()}).items()]
        return _text(file.as_posix()) if len(keys) == 1 else f"{{ {', '.join(keys)} }}"


def _class_names(demands: list[Found], links: Links) -> list[str]:
    titles = [re.sub(r"demand|trips|[^a-z0-9]+", "_", each.title.lower()).strip("_") for each in demands]
    names: list[str] = []
    for title in titles if len(titles) > 1 else ["car"]:
        name = title if title[:1].isalpha() else f"class_{title}".strip("_")
        while name in (*names, *links.attributes, *FUNCTION_NAMES, *_OWN_NAMES):
            name += "_trips"
        names.append(name)
    return names


def _key(name: str) -> str:
    return name if name.isascii() else _text(name)


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False)
