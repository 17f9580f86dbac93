"""The tasks of a sweep. Each builds its points from indices, writes straight to the store, and can be repeated."""

import io
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import starmap
from zipfile import BadZipFile

import numpy as np

from mmeq.analysis import Analyser
from mmeq.errors import DamagedChunkError
from mmeq.execution.stages import Stages, Task
from mmeq.model import Arrays, Ints
from mmeq.store import MemoryFolder, Store, extent
from mmeq.store.arrays import Index
from mmeq.store.blocks import BATCH_SOLVES
from mmeq.store.damage import Written
from mmeq.store.reuse import Reuse
from mmeq.store.software import this_software
from mmeq.study import ParameterSpace

Files = dict[str, bytes]

_ALONG_EQUILIBRIA = ("point", "state", "gap", "hits")  # of `Endpoints.found`; the others are along the points


@dataclass(frozen=True)
class BlockSolver:
    """All that a worker needs for any task of a sweep. It is sent to each worker once."""

    store: Store
    space: ParameterSpace
    analyser: Analyser
    stages: Stages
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
        if not self.stages.has_parts:
            self._solve_whole(task.block, parameters, sources)
        elif (sources >= 0).all():  # a block with parts is one point or one chain, and so is reused whole or not at all
            if task.key is None:
                self._copy_parts(task.block, sources)
        elif task.part is not None:
            self._explore(task, parameters)
        elif task.piece is not None:
            self._save(task, self._conclude(task.block, task.piece, parameters))
        else:
            self._join(task.block, parameters)
        return int((sources >= 0).sum()) if task.key is None else 0

    def in_memory(self, item: tuple[Task, Files]) -> Files:
        """Do a task where there is no store to share: take the files that it reads, and return those it writes."""
        task, files = item
        folder = MemoryFolder(dict(files))
        replace(self, store=self.store.moved_to(folder))(task)
        return {key: data for key, data in folder.files.items() if key not in files}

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
        software = {this_software()} if missing.size else set()
        if self.reuse and known.size:
            software |= self.reuse.software(sources[known])
            for name, values in rows.items():
                values[known] = self.reuse.read(name, sources[known], range(layout.starts))
        written = self._write(block, ((name, 0, values) for name, values in rows.items()))
        store.mark_finished(block, written, software)

    def _copy_parts(self, block: int, sources: np.ndarray) -> None:
        assert self.reuse
        store, read = self.store, self.reuse.read
        chunks = (
            (name, part, read(name, sources, store.layout.starts_in(part))) for name, part in store.chunks_of_a_block()
        )
        store.mark_finished(block, self._write(block, chunks), self.reuse.software(sources))

    def _explore(self, task: Task, parameters: np.ndarray) -> None:
        """Write the part's chunks, then a file with what the join needs. The labels in `reached` are not final yet."""
        assert task.part is not None
        layout = self.store.layout
        endpoints = self.analyser.explore(parameters, layout.starts_in(task.part), layout.chain(task.block))
        saved = {f"found.{name}": values for name, values in endpoints.found.items()}
        saved["reached"] = endpoints.per_start["reached"]
        names = [name for name in self.store.variables if name in endpoints.per_start and name != "reached"]
        written = self._write(task.block, ((name, task.part, endpoints.per_start[name]) for name in names))
        for name in names:
            chunk = written[self.store.chunk_key(name, task.block, task.part)]
            saved[f"checksum.{name}"], saved[f"size.{name}"] = map(np.array, chunk)
        self._save(task, saved)

    def _conclude(self, block: int, points: range, parameters: np.ndarray) -> Arrays:
        """The variables of some of a block's points, and for each part the final labels of its equilibria there."""
        found = [_at_points(self._saved(part, "found."), points) for part in self.stages.parts(block)]
        results, relabels = self.analyser.conclude(parameters[:, points.start : points.stop], found)
        labels = {f"relabel.{part}": relabel for part, relabel in enumerate(relabels)}
        return labels | {f"result.{name}": values for name, values in results.items()}

    def _join(self, block: int, parameters: np.ndarray) -> None:
        store, parts, pieces = self.store, self.stages.parts(block), self.stages.pieces(block)
        concluded = [self._saved(piece) for piece in pieces]
        software = {this_software(), *(str(each.pop("software")) for each in concluded)}
        concluded = concluded or [self._conclude(block, range(parameters.shape[-1]), parameters)]

        def joined(name: str) -> np.ndarray:
            return np.concatenate([each[name] for each in concluded])

        written: dict[str, Written] = {}
        for part, task in enumerate(parts):
            saved = self._saved(task)  # the first release saved neither the software nor the sizes
            software.add(str(saved.get("software", store.first_software)))
            reached = np.append(joined(f"relabel.{part}"), -1)[saved["reached"]]
            written |= self._write(block, [("reached", part, reached)])
            sizes = {name: int(size) for name, size in _named(saved, "size.")}
            for name, checksum in _named(saved, "checksum."):
                written[store.chunk_key(name, block, part)] = Written(int(checksum), sizes.get(name))
        names = [name for name in store.variables if f"result.{name}" in concluded[0]]
        written |= self._write(block, ((name, 0, joined(f"result.{name}")) for name in names))
        store.mark_finished(block, written, software)
        store.folder.write_many((str(task.key), None) for task in (*pieces, *parts))

    def _save(self, task: Task, arrays: Arrays) -> None:
        file = io.BytesIO()
        np.savez(file, allow_pickle=False, software=this_software(), **arrays)
        self.store.folder.write(str(task.key), file.getvalue())
        if self.store.is_finished(task.block):  # by others, while this worker was stopped or cut off
            self.store.folder.delete(str(task.key))

    def _saved(self, task: Task, prefix: str = "") -> Arrays:
        key = str(task.key)
        try:
            return dict(_named(np.load(io.BytesIO(self.store.folder.read(key) or b""), allow_pickle=False), prefix))
        except (BadZipFile, EOFError, ValueError):
            self.store.folder.delete(key)
            raise DamagedChunkError(f"{key} was missing or damaged; the next run computes it again") from None

    def _write(self, block: int, chunks: Iterable[tuple[str, int, np.ndarray]]) -> dict[str, Written]:
        """Write some of a block's chunks, each given by its variable, its part, and a row for each point."""
        store = self.store

        def shaped(name: str, part: int, rows: np.ndarray) -> tuple[str, Index, np.ndarray | None]:
            spec, index = store.arrays[name], store.chunk_index(name, block, part)
            if spec.is_blank(rows):
                return name, index, None
            # The reshape drops the analyser's `method` axis where the dataset has none.
            return name, index, store.layout.to_box(block, rows).reshape(extent(spec.region(index)))

        return store.write_chunks(starmap(shaped, chunks))


def _at_points(found: Arrays, points: range) -> Arrays:
    """What a part found at some of its points. Its equilibria are sorted by point."""
    ends: Ints = np.searchsorted(found["point"], [points.start, points.stop])
    some = {
        name: values[..., slice(*ends)] if name in _ALONG_EQUILIBRIA else values[points.start : points.stop]
        for name, values in found.items()
    }
    return some | {"point": some["point"] - points.start}


def _named(arrays: Mapping[str, np.ndarray], prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    return ((name.removeprefix(prefix), arrays[name]) for name in arrays if name.startswith(prefix))
