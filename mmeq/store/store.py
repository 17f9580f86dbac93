"""A store: the arrays and groups of one study in a folder, with a record of which blocks are finished."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mmeq.errors import DamagedChunkError, InputError
from mmeq.store.arrays import ArraySpec, Index, Region, checksum, chunk_key, extent, is_intact
from mmeq.store.folders import UNFINISHED, Folder, Location, folder_at
from mmeq.store.layout import Layout

FORMAT = 1
METADATA = "zarr.json"
# The dots keep these groups apart from any parameter's name.
STUDY, PROGRESS = "mmeq.study", "mmeq.progress"
CHECKSUMS, FAILURES, PARTS = f"{PROGRESS}/checksums", f"{PROGRESS}/failures", f"{PROGRESS}/parts"
READY = f"{PROGRESS}/{METADATA}"  # the last file of the set-up
NO_FILE = -1  # in place of the checksum of a chunk that is all fill values

Attributes = Mapping[str, Any]


class Store:
    """By path, `groups` holds the attributes of each group (the root is ""), and `arrays` the spec of each array."""

    def __init__(self, folder: Folder, groups: dict[str, Attributes], arrays: dict[str, ArraySpec]) -> None:
        self.folder, self.groups, self.arrays = folder, groups, arrays
        self.attrs = groups[""]
        self.variables: list[str] = groups[PROGRESS]["variables"]  # those that blocks write, in that order
        layout = groups[PROGRESS]["layout"]
        self.layout = Layout(**layout | {key: tuple(layout[key]) for key in ("dims", "shape", "block_shape")})

    @classmethod
    def open(cls, location: Location | Folder) -> "Store":
        """Refuses anything but a store of this format, and any array that is not encoded as mmeq encodes."""
        folder = location if isinstance(location, Folder) else folder_at(location)
        if (text := folder.read(METADATA)) is None:
            raise InputError(f"{folder.location}: {'this is no' if folder.names() else 'there is no'} mmeq store")
        try:
            root = json.loads(text)
            version = root["attributes"]["mmeq_format"]
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{folder.location}: this is no mmeq store, or its {METADATA} is damaged") from None
        if version != FORMAT:
            raise InputError(f"{folder.location}: this store has format {version!r}, which needs a newer mmeq")
        try:
            return cls(folder, *_read_nodes(root))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{folder.location}: its {METADATA} is not as mmeq wrote it: {error}") from None

    @property
    def is_set_up(self) -> bool:
        return self.folder.read(READY) is not None

    def require_set_up(self) -> None:
        if not self.is_set_up:
            raise InputError(f"{self.folder.location}: this store is not set up yet; `mmeq run` finishes that")

    def moved_to(self, folder: Folder) -> "Store":
        return Store(folder, self.groups, self.arrays)

    def root_metadata(self) -> bytes:
        """The root's zarr.json, which repeats that of every group and array, so that one read opens the store."""
        listing = {"kind": "inline", "must_understand": False, "metadata": self._nodes()}
        return _json({**_group_metadata(self.attrs), "consolidated_metadata": listing})

    def node_files(self, under: str = "") -> Iterator[tuple[str, bytes]]:
        """The zarr.json of each group and array whose path begins so, by key."""
        return ((f"{path}/{METADATA}", _json(node)) for path, node in self._nodes().items() if path.startswith(under))

    def put_group(self, name: str, attrs: Attributes, arrays: Mapping[str, ArraySpec]) -> None:
        """Declare a group beside the grid, or declare it anew; chunks on disk stay. Hold the store's lock."""
        self.groups[name] = attrs
        self.arrays = {path: spec for path, spec in self.arrays.items() if not path.startswith(f"{name}/")}
        self.arrays |= {f"{name}/{key}": spec for key, spec in arrays.items()}
        for key, data in self.node_files(f"{name}/"):
            self.folder.write(key, data)
        self.folder.write(f"{name}/{METADATA}", _json(_group_metadata(attrs)))
        self.folder.write(METADATA, self.root_metadata())

    def write_chunk(self, name: str, index: Index, values: np.ndarray) -> int:
        """Write one whole chunk, and return its checksum. Each chunk must have one writing task."""
        data = self.arrays[name].encode(values)
        self.folder.write(chunk_key(name, index), data)
        return checksum(data)

    def write(self, name: str, values: np.ndarray) -> None:
        """Write a whole array."""
        spec = self.arrays[name]
        for index in spec.indices():
            self.write_chunk(name, index, np.asarray(values[spec.region(index)]))

    def read(self, name: str, spans: Mapping[str, slice] | None = None) -> np.ndarray:
        """An array, or the part of it within `spans`, which are by dimension and have a start and a stop."""
        spec = self.arrays[name]
        region = tuple((spans or {}).get(dim, slice(0, size)) for dim, size in zip(spec.dims, spec.shape, strict=True))
        values = spec.empty(extent(region))
        for index in spec.indices(region):
            if (data := self.folder.read(key := chunk_key(name, index))) is None:
                continue
            try:
                chunk = spec.decode(data)
            except DamagedChunkError as error:
                raise DamagedChunkError(
                    f"{self.folder.location}: {key} is damaged ({error}); `mmeq run --verify` computes it again"
                ) from None
            held = spec.region(index)
            shared = [slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(region, held, strict=True)]
            values[_within(shared, region)] = chunk[_within(shared, held)]
        return values

    def chunk_index(self, name: str, block: int, part: int = 0) -> Index:
        own_dims = self.arrays[name].dims[len(self.layout.dims) :]
        return (*self.layout.index(block), *(part if dim == "start" else 0 for dim in own_dims))

    def chunks_of_a_block(self) -> list[tuple[str, int]]:
        """(variable, part) in the order of a block's checksums."""
        parts = {name: self.layout.parts if "start" in self.arrays[name].dims else 1 for name in self.variables}
        return [(name, part) for name, count in parts.items() for part in range(count)]

    def mark_finished(self, block: int, checksums: Mapping[tuple[str, int], int]) -> None:
        """A block's last write: its row of checksums, whose presence means that it is finished."""
        self.write_chunk(CHECKSUMS, (block, 0), np.array([[checksums[chunk] for chunk in self.chunks_of_a_block()]]))

    def is_finished(self, block: int) -> bool:
        return self.folder.read(chunk_key(CHECKSUMS, (block, 0))) is not None

    def finished_blocks(self) -> set[int]:
        return self._blocks_in(CHECKSUMS)

    def is_sound(self, block: int) -> bool:
        """Whether a block is finished, and each of its chunks is there and is what was written."""
        record = self.folder.read(chunk_key(CHECKSUMS, (block, 0)))
        if record is None or not is_intact(record):
            return False
        for (name, part), written in zip(
            self.chunks_of_a_block(), self.arrays[CHECKSUMS].decode(record)[0], strict=True
        ):
            data = self.folder.read(chunk_key(name, self.chunk_index(name, block, part)))
            if (NO_FILE if data is None else checksum(data) if is_intact(data) else None) != written:
                return False
        return True

    def discard(self, block: int) -> None:
        self.folder.delete(chunk_key(CHECKSUMS, (block, 0)))
        for name, part in self.chunks_of_a_block():
            self.folder.delete(chunk_key(name, self.chunk_index(name, block, part)))

    def record_failure(self, block: int, cause: str) -> None:
        self.write_chunk(FAILURES, (block,), np.array([cause], object))

    def failures(self) -> dict[int, str]:
        """Why each unfinished block failed when it was last tried."""
        blocks = sorted(self._blocks_in(FAILURES) - self.finished_blocks())
        return {block: self.read(FAILURES, {"block": slice(block, block + 1)})[0] for block in blocks}

    def forget_failures(self) -> None:
        for block in self._blocks_in(FAILURES):
            self.folder.delete(chunk_key(FAILURES, (block,)))

    def finished_parts(self) -> set[tuple[int, int]]:
        """(block, part) for the parts that wait to be joined."""
        names = [name.split(".") for name in self.folder.names(PARTS) if not name.endswith(UNFINISHED)]
        return {(int(name[1]), int(name[2])) for name in names if name[0] == "part"}

    def tidy(self) -> None:
        """Delete what killed processes left: half-written files, and the parts of finished blocks."""
        for directory in ("", *self._nodes(), PARTS):
            for name in self.folder.names(directory):
                if name.endswith(UNFINISHED):
                    self.folder.delete(f"{directory}/{name}".lstrip("/"))
        finished = self.finished_blocks()
        for block, part in self.finished_parts():
            if block in finished:
                self.folder.delete(part_key(block, part))

    def _blocks_in(self, array: str) -> set[int]:
        names = [name for name in self.folder.names(array) if name.startswith("c.") and not name.endswith(UNFINISHED)]
        return {int(name.split(".")[1]) for name in names}

    def _nodes(self) -> dict[str, dict[str, Any]]:
        groups = {path: _group_metadata(attrs) for path, attrs in self.groups.items() if path}
        return groups | {path: spec.metadata for path, spec in self.arrays.items()}


def part_key(block: int, part: int) -> str:
    return f"{PARTS}/part.{block}.{part}"


def _read_nodes(root: Mapping[str, Any]) -> tuple[dict[str, Attributes], dict[str, ArraySpec]]:
    groups, arrays = {"": root["attributes"]}, {}
    for path, node in root["consolidated_metadata"]["metadata"].items():
        if "\\" in path or {"", ".", ".."} & set(path.split("/")):
            raise ValueError(f"{path!r} is no name for an array or a group")
        if node["node_type"] == "group":
            groups[path] = node["attributes"]
            continue
        arrays[path] = ArraySpec.from_metadata(node)
        # A codec is code that runs on opening, and some (pickle) run whatever the store tells them to.
        expected = arrays[path].metadata["codecs"]
        if [codec["name"] for codec in node["codecs"]] != [codec["name"] for codec in expected]:
            raise ValueError(f"{path} has codecs that mmeq does not use")
    return groups, arrays


def _group_metadata(attrs: Attributes) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)}


def _json(metadata: Mapping[str, Any]) -> bytes:
    return json.dumps(metadata, allow_nan=False).encode()


def _within(spans: Sequence[slice], frame: Region) -> Region:
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(spans, frame, strict=True))
