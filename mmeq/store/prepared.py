"""What the store of a study holds, worked out before anything is written."""

import json
import math
import os
import platform
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from mmeq._version import __version__
from mmeq.analysis import Analyser, Variable
from mmeq.errors import InputError
from mmeq.progress import say
from mmeq.store.arrays import TEXT, ArraySpec, Index
from mmeq.store.base_folder import Folder, Location
from mmeq.store.blocks import choose_layout
from mmeq.store.end_nodes import end_nodes
from mmeq.store.layout import Layout
from mmeq.store.store import CHECKSUMS, FAILURES, FORMAT, PROGRESS, STUDY, WRITTEN_LAST, Store
from mmeq.study import Study, load_study, plan_of, to_record
from mmeq.wording import named_values

MOST_STARTS_WITH_COORDINATES = 2**25  # the driver writes them, before any task
_COORDINATE_CHUNK = 2**18


class PreparedStudy:
    """`layout` is that of an existing store; by default the study's own."""

    def __init__(self, study: Study, layout: Layout | None = None) -> None:
        self.study = study
        self.plan = plan = plan_of(study)
        self.analyser = Analyser(
            plan.model, plan.starts, plan.methods, plan.analysis, plan.keep_flows, counts_work=plan.compares
        )
        self.layout = layout or choose_layout(plan, self.analyser)

    @cached_property
    def variables(self) -> dict[str, ArraySpec]:
        names = sorted(self.analyser.variables, key=lambda name: name in WRITTEN_LAST and 1 + (name == "status"))
        return {name: self._spec(self.analyser.variables[name]) for name in names}

    @property
    def raw_bytes(self) -> int:
        """The size of the dataset in memory, which the store does not exceed."""
        return sum(math.prod(spec.shape) * np.dtype(spec.dtype).itemsize for spec in self.variables.values())

    @property
    def likely_bytes(self) -> float:
        """The size of the store if each point has one equilibrium, codes shrink to a tenth, and floats by a fifth."""
        total = 0.0
        for name, spec in self.variables.items():
            sizes = [size for dim, size in zip(spec.dims, spec.shape, strict=True) if dim != "equilibrium"]
            dtype, is_blank = np.dtype(spec.dtype), name.endswith("_witness")
            total += 0 if is_blank else math.prod(sizes) * dtype.itemsize * (0.8 if dtype.kind == "f" else 0.1)
        return total

    def own_dims(self, dims: tuple[str, ...]) -> tuple[str, ...]:
        """The dimensions that the dataset keeps of those that the analyser gives, by their names there."""
        kept = (dim for dim in dims if dim != "method" or self.plan.method_dimension)
        return tuple(self.plan.method_dim if dim == "method" else dim for dim in kept)

    def store(self, folder: Folder) -> Store:
        """The store as it will be. This writes nothing."""
        plan, blocks, ends = self.plan, self.layout.blocks, end_nodes(self.plan.model.definition)
        arrays = {name: spec for name, (spec, _) in self._tables.items()} | self._start_coords | self.variables
        # The attribute that names coordinates to xarray parts them by spaces.
        coords = [name for name in (*plan.space.coords, *self._start_coords, *ends) if " " not in name]
        beside_an_index = [name for name in coords if arrays[name].dims != (name,)]
        versions = {"mmeq": __version__, "numpy": np.__version__, "scipy": scipy.__version__}
        attrs = {
            "mmeq_format": FORMAT,
            "name": plan.name,
            "fingerprint": plan.fingerprint,
            "point_fingerprint": plan.point_fingerprint,
            # As text, so that the dataset can be saved in formats without nested attributes.
            "inputs": json.dumps(plan.inputs),
            "versions": json.dumps(versions | {"python": platform.python_version()}),
            **({"coordinates": " ".join(beside_an_index)} if beside_an_index else {}),
        }
        progress = {"layout": asdict(self.layout), "variables": list(self.variables)}
        store = Store(folder, {"": attrs, STUDY: {"study": json.dumps(self._record[0])}, PROGRESS: progress}, arrays)
        chunks = len(store.chunks_of_a_block())
        arrays[CHECKSUMS] = ArraySpec(("block", "chunk"), (blocks, chunks), (1, chunks), "int64")
        arrays[FAILURES] = ArraySpec(("block",), (blocks,), (1,), TEXT)
        return store

    def study_tables(self) -> dict[str, tuple[ArraySpec, np.ndarray]]:
        return {path: table for path, table in self._tables.items() if path.startswith(f"{STUDY}/")}

    def fixed_chunks(self) -> Iterator[tuple[str, Index, np.ndarray]]:
        """The chunks that no task writes: coordinates, and the study's tables."""
        for name, (spec, values) in self._tables.items():
            for index in spec.indices():
                yield name, index, values[spec.region(index)]
        if self._start_coords:
            for i, first in enumerate(range(0, self.layout.starts, _COORDINATE_CHUNK)):
                numbers = np.arange(first, min(first + _COORDINATE_CHUNK, self.layout.starts))
                yield from ((name, (i,), values) for name, values in self.analyser.start_coords(numbers).items())

    @cached_property
    def _record(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return to_record(self.study)

    @cached_property
    def _tables(self) -> dict[str, tuple[ArraySpec, np.ndarray]]:
        coords = {
            own[0]: (own, values) for dims, values in self.analyser.coords.values() if (own := self.own_dims(dims))
        }
        coords = {name: ((dim,), values) for name, (dim, values) in self.plan.space.coords.items()} | coords
        coords |= end_nodes(self.plan.model.definition)
        tables = {name: (ArraySpec.fitting(values, dims), values) for name, (dims, values) in coords.items()}
        # Numbered, because their names come from users' files and need not suit a file system.
        for i, (name, values) in enumerate(self._record[1].items()):
            dims = tuple(f"table_{i}_axis_{axis}" for axis in range(values.ndim))
            tables[f"{STUDY}/table_{i}"] = (ArraySpec.fitting(values, dims, {"name": name}), values)
        return tables

    @cached_property
    def _start_coords(self) -> dict[str, ArraySpec]:
        starts = self.layout.starts
        samples = self.analyser.start_coords(np.arange(1)) if starts <= MOST_STARTS_WITH_COORDINATES else {}
        chunk = min(starts, _COORDINATE_CHUNK)
        return {name: ArraySpec(("start",), (starts,), (chunk,), each.dtype.name) for name, each in samples.items()}

    def _spec(self, variable: Variable) -> ArraySpec:
        layout, dims = self.layout, self.own_dims(variable.dims)
        shape = [layout.methods if dim == self.plan.method_dim else self.analyser.sizes[dim] for dim in dims]
        chunks = [layout.part_starts if dim == "start" else size for dim, size in zip(dims, shape, strict=True)]
        dims, shape, chunks = (*layout.dims, *dims), [*layout.shape, *shape], [*layout.block_shape, *chunks]
        return ArraySpec(dims, tuple(shape), tuple(chunks), variable.dtype, variable.attrs)


def prepare(study: Study | Location, optimising: bool = False) -> PreparedStudy:
    """Takes a study or a study file. The study's warnings go to stderr."""
    prepared = PreparedStudy(_loaded(study))
    for warning in prepared.plan.warnings:
        say(f"Warning: {warning}")
    if (goal := prepared.plan.optimisation) is not None and not optimising:
        baseline = named_values({each.name: prepared.plan.model.definition.fixed[each.name] for each in goal.choices})
        say(f"Warning: this solves the baseline ({baseline}). `mmeq optimise` does what [optimise] asks for.")
    return prepared


def at_point(study: Study | Location, parameters: dict[str, Any]) -> PreparedStudy:
    if several := [name for name, value in parameters.items() if np.ndim(value) or isinstance(value, dict)]:
        raise InputError(f"{', '.join(several)}: one point has one value of each parameter; mmeq.sweep takes several")
    study = _loaded(study)
    prepared = prepare(study.with_parameters(**parameters) if parameters else study)
    if swept := prepared.plan.model.definition.swept:
        raise InputError(f"{study.name}: to solve one point, give a value to each swept parameter: {', '.join(swept)}")
    return prepared


def _loaded(study: Study | Location) -> Study:
    if isinstance(study, str | os.PathLike):
        return load_study(study)
    if not isinstance(study, Study):
        raise InputError(f"study: expected an mmeq.Study or the path of a study file, not {type(study).__name__}")
    return study
