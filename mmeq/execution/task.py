"""The tasks of a sweep. Each builds its points from indices, writes straight to the store, and can be repeated."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from mmeq.analysis import Analyser
from mmeq.errors import DamagedChunkError
from mmeq.model import Arrays
from mmeq.store import NO_FILE, MemoryFolder, Store, extent, part_key
from mmeq.store.blocks import BATCH_SOLVES
from mmeq.store.reuse import Reuse
from mmeq.study import ParameterSpace

Files = dict[str, bytes]


class Task(NamedTuple):
    block: int
    part: int | None = None  # None finishes the block: by solving it whole or, if it has parts, by joining them


@dataclass(frozen=True)
class BlockSolver:
    """All that a worker needs for any task of a sweep. It is sent to each worker once."""

    store: Store
    space: ParameterSpace
    analyser: Analyser
    reuse: Reuse | None = None

    def __call__(self, task: Task) -> int:
        """Do a task, and return how many points it copied from the older store."""
        store, layout = self.store, self.store.layout
        if store.is_finished(task.block):  # by a worker that died before it could say so
            return 0
        parameters = self.space.values(layout.flat_indices(task.block))
        sources = np.full(parameters.shape[-1], -1)
        if self.reuse:
            sources = self.reuse.sources(parameters, layout.chain(task.block))
        if layout.parts == 1:
            self._solve_whole(task.block, parameters, sources)
        elif (sources >= 0).all():  # a block with parts is one point or one chain, and so is reused whole or not at all
            if task.part is None:
                self._copy_parts(task.block, sources)
        elif task.part is None:
            self._join(task.block, parameters)
        else:
            self._explore(task.block, task.part, parameters)
        return int((sources >= 0).sum()) if task.part is None else 0

    def in_memory(self, item: tuple[Task, Files]) -> Files:
        """Do a task where there is no store to share: take the files that it reads, and return those it writes."""
        task, files = item
        folder = MemoryFolder(dict(files))
        replace(self, store=self.store.moved_to(folder))(task)
        return folder.files

    def _solve_whole(self, block: int, parameters: np.ndarray, sources: np.ndarray) -> None:
        store, layout = self.store, self.store.layout
        chain, own_axes = layout.chain(block), slice(len(layout.dims), None)
        specs = {name: store.arrays[name] for name in store.variables}
        rows = {name: np.empty((sources.size, *spec.shape[own_axes]), spec.dtype) for name, spec in specs.items()}
        missing, known = np.flatnonzero(sources < 0), np.flatnonzero(sources >= 0)
        # Chains are solved a point at a time, and need all the block's cases to be quick.
        batch = max(BATCH_SOLVES // (layout.starts * layout.methods), 1) if chain == 1 else sources.size
        for points in np.array_split(missing, -(-missing.size // batch)) if missing.size else ():
            results = self.analyser.run(parameters[:, points], chain)
            for name, values in rows.items():
                values[points] = results.pop(name).reshape(points.size, *values.shape[1:])
        if self.reuse and known.size:
            for name, values in rows.items():
                values[known] = self.reuse.read(name, sources[known], range(layout.starts))
        store.mark_finished(block, {(name, 0): self._write(name, block, 0, values) for name, values in rows.items()})

    def _copy_parts(self, block: int, sources: np.ndarray) -> None:
        assert self.reuse
        checksums = {}
        for name, part in self.store.chunks_of_a_block():
            rows = self.reuse.read(name, sources, self.store.layout.starts_in(part))
            checksums[name, part] = self._write(name, block, part, rows)
        self.store.mark_finished(block, checksums)

    def _explore(self, block: int, part: int, parameters: np.ndarray) -> None:
        """Write the part's chunks, then a file with what the join needs. The labels in `reached` are not final yet."""
        layout = self.store.layout
        endpoints = self.analyser.explore(parameters, layout.starts_in(part), layout.chain(block))
        saved = {f"found.{name}": values for name, values in endpoints.found.items()}
        saved["reached"] = endpoints.per_start["reached"]
        for name in self.store.variables:
            if name in endpoints.per_start and name != "reached":
                saved[f"checksum.{name}"] = np.array(self._write(name, block, part, endpoints.per_start[name]))
        file = io.BytesIO()
        np.savez(file, allow_pickle=False, **saved)
        self.store.folder.write(part_key(block, part), file.getvalue())

    def _join(self, block: int, parameters: np.ndarray) -> None:
        store, parts = self.store, range(self.store.layout.parts)
        results, relabels = self.analyser.conclude(parameters, [self._saved(block, part, "found.") for part in parts])
        checksums = {}
        for part, relabel in zip(parts, relabels, strict=True):
            saved = self._saved(block, part, "")
            checksums["reached", part] = self._write("reached", block, part, np.append(relabel, -1)[saved["reached"]])
            checksums |= {(name, part): int(value) for name, value in _named(saved, "checksum.")}
        checksums |= {
            (name, 0): self._write(name, block, 0, results[name]) for name in store.variables if name in results
        }
        store.mark_finished(block, checksums)
        for part in parts:
            store.folder.delete(part_key(block, part))

    def _saved(self, block: int, part: int, prefix: str) -> Arrays:
        key = part_key(block, part)
        try:
            return dict(_named(np.load(io.BytesIO(self.store.folder.read(key) or b""), allow_pickle=False), prefix))
        except (BadZipFile, EOFError, ValueError):
            self.store.folder.delete(key)
            raise DamagedChunkError(f"{key} was missing or damaged; the next run computes it again") from None

    def _write(self, name: str, block: int, part: int, rows: np.ndarray) -> int:
        """Write one row for each point of the block as the variable's chunk, and return the chunk's checksum."""
        store = self.store
        spec, index = store.arrays[name], store.chunk_index(name, block, part)
        if spec.is_blank(rows):
            return NO_FILE
        # The reshape drops the analyser's `method` axis where the dataset has none.
        return store.write_chunk(name, index, store.layout.to_box(block, rows).reshape(extent(spec.region(index))))


def _named(arrays: Mapping[str, np.ndarray], prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    return ((name.removeprefix(prefix), arrays[name]) for name in arrays if name.startswith(prefix))
