"""A store: the arrays and groups of one study in a folder, with a record of which blocks are finished."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mmeq.errors import DamagedChunkError, InputError
from mmeq.store.arrays import NO_FILE, ArraySpec, Index, Region, checksum, chunk_key, extent, is_intact
from mmeq.store.base_folder import UNFINISHED, Folder, Location
from mmeq.store.damage import BLANK, Damage, Written, damaged_files
from mmeq.store.folders import MemoryFolder, folder_at
from mmeq.store.layout import Layout
from mmeq.store.records import Record

FORMAT, OPTIMISATION_FORMAT = 1, 2
METADATA = "zarr.json"
# The dots keep these groups apart from any parameter's name.
STUDY, PROGRESS = "mmeq.study", "mmeq.progress"
CHECKSUMS, FAILURES, PARTS = f"{PROGRESS}/checksums", f"{PROGRESS}/failures", f"{PROGRESS}/parts"
READY = f"{PROGRESS}/{METADATA}"  # the last file of the set-up
RECORDS = f"{PROGRESS}/records"
SET_UP_RECORD = f"{RECORDS}/set-up"
WRITTEN_LAST = ("n_equilibria", "status")  # so that where they show a result, the other variables have theirs
_BLOCK_FILES = {CHECKSUMS: r"c\.{}\.0", FAILURES: r"c\.{}", RECORDS: r"block\.{}"}

Attributes = Mapping[str, Any]


class Store:
    """By path, `groups` holds the attributes of each group (the root is ""), and `arrays` the spec of each array."""

    def __init__(self, folder: Folder, groups: dict[str, Attributes], arrays: dict[str, ArraySpec]) -> None:
        self.folder, self.groups, self.arrays = folder, groups, arrays
        self.attrs = groups[""]
        self.variables: list[str] = groups[PROGRESS]["variables"]  # those that blocks write, in that order
        layout = groups[PROGRESS]["layout"]
        self.layout = Layout(**layout | {key: tuple(layout[key]) for key in ("dims", "shape", "block_shape")})
        self._found_whole = isinstance(folder, MemoryFolder)

    @classmethod
    def open(cls, location: Location | Folder, any_kind: bool = False) -> "Store":
        """Refuses all but a sweep or, with `any_kind`, an optimisation; and arrays that mmeq did not encode."""
        folder = location if isinstance(location, Folder) else folder_at(location)
        if (text := folder.read(METADATA)) is None:
            raise InputError(f"{folder.location}: {'this is no' if folder.names() else 'there is no'} mmeq store")
        try:
            root = json.loads(text)
            version = root["attributes"]["mmeq_format"]
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{folder.location}: this is no mmeq store, or its {METADATA} is damaged") from None
        is_optimisation = version == OPTIMISATION_FORMAT and "finished" in root["attributes"]
        if is_optimisation and not any_kind:
            raise InputError(f"{folder.location}: this store holds an optimisation, and this command needs a sweep")
        if version != FORMAT and not is_optimisation:
            raise InputError(f"{folder.location}: this store has format {version!r}, which needs a newer mmeq")
        try:
            return cls(folder, *_read_nodes(root))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{folder.location}: its {METADATA} is not as mmeq wrote it: {error}") from None

    @property
    def is_optimisation(self) -> bool:
        return self.attrs["mmeq_format"] == OPTIMISATION_FORMAT

    @property
    def is_set_up(self) -> bool:
        return self.folder.read(READY) is not None

    def require_set_up(self) -> None:
        """What every reader asks first. It also refuses a damaged store, whose lost results would read as NaN."""
        command = "`mmeq optimise`" if self.is_optimisation else "`mmeq run`"
        if not self.is_set_up:
            raise InputError(f"{self.folder.location}: this store is not set up yet; {command} finishes that")
        if not self._found_whole and (damage := self.find_damage()):
            more = "" if self.is_optimisation else ", and with --verify it reads every chunk"
            raise DamagedChunkError(f"{self.folder.location}: {damage}. {command} repairs that{more}")

    def find_damage(self) -> Damage:
        """The missing and short files of the set-up, and of the blocks that have a mark or a record."""
        # A variable without its zarr.json may have lost its whole directory, whichever blocks are marked.
        nodes = [f"{path}/{METADATA}" for path in self._own_arrays()] if self.is_set_up else []
        fixed = self.fixed_chunks() if nodes else []
        sizes = Record.decode(self.folder.read(SET_UP_RECORD), len(fixed)).sizes
        expected = {key: Written(size=size) for key, size in zip(fixed, sizes, strict=True)}
        damage, known = Damage(), sorted(self._blocks_in(CHECKSUMS) | self._blocks_in(RECORDS))
        block_of: dict[str, int] = {}
        marks = self.folder.read_many([_mark_key(block) for block in known])
        for block, mark, record in zip(known, marks, self._records(known), strict=True):
            keys = self._keys_of(block)
            block_of |= dict.fromkeys([*keys, _mark_key(block)], block)
            if mark is None:  # not written yet, or lost: the block counts as unfinished, but readers see its results
                expected |= {key: Written(size=size) for key, size in zip(keys, record.sizes, strict=True) if size}
            elif is_intact(mark):
                checksums = self.arrays[CHECKSUMS].decode(mark)[0].tolist()
                expected.update(zip(keys, map(Written, checksums, record.sizes), strict=True))
            else:
                damage.files.append(_mark_key(block))
        damage.files += damaged_files(self.folder, expected, nodes)
        damage.blocks = {block_of[key] for key in damage.files if key in block_of}
        damage.in_set_up = any(key not in block_of for key in damage.files)
        self._found_whole = not damage
        return damage

    def fixed_chunks(self) -> list[str]:
        """The keys of the chunks that the set-up writes: coordinates, and the study's tables."""
        fixed = [path for path in self._own_arrays() if path not in self.variables]
        return [chunk_key(path, index) for path in fixed for index in self.arrays[path].indices()]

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
        self.folder.write_many(self.node_files(f"{name}/"))
        self.folder.write(f"{name}/{METADATA}", _json(_group_metadata(attrs)))
        self.folder.write(METADATA, self.root_metadata())

    def write_chunk(self, name: str, index: Index, values: np.ndarray) -> None:
        """Write one whole chunk. Each chunk must have one writing task."""
        self.folder.write(chunk_key(name, index), self.arrays[name].encode(values))

    def write_chunks(self, chunks: Iterable[tuple[str, Index, np.ndarray | None]]) -> dict[str, Written]:
        """Write several at once, and return what was written, by key. A blank one, given as None, has no file."""
        written, last = {}, []

        def encoded() -> Iterator[tuple[str, bytes | None]]:
            for name, index, values in chunks:
                key, data = chunk_key(name, index), None if values is None else self.arrays[name].encode(values)
                written[key] = BLANK if data is None else Written(checksum(data), len(data))
                if name in WRITTEN_LAST:
                    last.append((name, key, data))
                else:
                    yield key, data  # None deletes what an earlier try, by other software, may have left

        self.folder.write_many(encoded())
        for name in WRITTEN_LAST:
            self.folder.write_many((key, data) for each, key, data in last if each == name)
        return written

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
                # Only variables leave out blank chunks.
                if name not in self.variables and not name.startswith(PROGRESS) and self.is_set_up:
                    raise self._damaged(key, "it is missing")
                continue
            try:
                chunk = spec.decode(data)
            except DamagedChunkError as error:
                raise self._damaged(key, str(error)) from None
            held = spec.region(index)
            shared = [slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(region, held, strict=True)]
            values[_within(shared, region)] = chunk[_within(shared, held)]
        return values

    @property
    def method_dim(self) -> str:
        """The name of the dimension of methods, if there is one. Only a study with `compare` counts evaluations."""
        return "solver" if "cost_evaluations" in self.variables else "method"

    def chunk_index(self, name: str, block: int, part: int = 0) -> Index:
        own_dims = self.arrays[name].dims[len(self.layout.dims) :]
        return (*self.layout.index(block), *(part if dim == "start" else 0 for dim in own_dims))

    def chunk_key(self, name: str, block: int, part: int = 0) -> str:
        return chunk_key(name, self.chunk_index(name, block, part))

    def chunks_of_a_block(self) -> list[tuple[str, int]]:
        """(variable, part) in the order of a block's checksums."""
        parts = {name: self.layout.parts if "start" in self.arrays[name].dims else 1 for name in self.variables}
        return [(name, part) for name, count in parts.items() for part in range(count)]

    def mark_finished(self, block: int, written: Mapping[str, Written], software: Iterable[str]) -> None:
        """A block's last writes: its record, then its row of checksums, whose presence means that it is finished."""
        checksums, sizes = zip(*(written[key] for key in self._keys_of(block)), strict=True)
        self.folder.write(_record_key(block), Record(sizes, sorted(set(software))).encode())
        self.write_chunk(CHECKSUMS, (block, 0), np.array([checksums]))

    def is_finished(self, block: int) -> bool:
        return is_intact(self.folder.read(_mark_key(block)) or b"")

    def finished_blocks(self) -> set[int]:
        return {block for block, size in self._blocks_in(CHECKSUMS).items() if size}

    def software_of(self, blocks: Iterable[int]) -> list[Sequence[str]]:
        """What computed each of some finished blocks."""
        return [record.software or [self.first_software] for record in self._records(blocks)]

    @property
    def first_software(self) -> str:
        """What began the store. It stands in where there is no record."""
        versions = ", ".join(" ".join(each) for each in json.loads(self.attrs["versions"]).items())
        return f"{versions} (source not recorded)"

    def is_sound(self, block: int) -> bool:
        """Whether a block is finished, and each of its chunks is there and is what was written."""
        mark = self.folder.read(_mark_key(block))
        if mark is None or not is_intact(mark):
            return False
        for key, written in zip(self._keys_of(block), self.arrays[CHECKSUMS].decode(mark)[0], strict=True):
            data = self.folder.read(key)
            if (NO_FILE if data is None else checksum(data) if is_intact(data) else None) != written:
                return False
        return True

    def discard(self, block: int) -> None:
        self.folder.delete(_record_key(block))
        self.folder.delete(_mark_key(block))
        self.folder.write_many((key, None) for key in self._keys_of(block))

    def record_failure(self, block: int, cause: str) -> None:
        self.write_chunk(FAILURES, (block,), np.array([cause], object))

    def failures(self) -> dict[int, str]:
        """Why each unfinished block failed when it was last tried."""
        blocks = sorted({block for block, size in self._blocks_in(FAILURES).items() if size} - self.finished_blocks())
        return {block: self.read(FAILURES, {"block": slice(block, block + 1)})[0] for block in blocks}

    def forget_failures(self) -> None:
        for block in self._blocks_in(FAILURES):
            self.folder.delete(chunk_key(FAILURES, (block,)))

    def interim_files(self) -> dict[int, set[str]]:
        """By block, the keys of the parts and pieces that wait to be joined."""
        keys: dict[int, set[str]] = {}
        for name, size in self.folder.sizes(PARTS).items():
            if size and (match := re.fullmatch(r"(?:part|piece)\.([0-9]+)[.0-9]+", name)):
                keys.setdefault(int(match[1]), set()).add(f"{PARTS}/{name}")
        return {block: each for block, each in keys.items() if block < self.layout.blocks}

    def finished_parts(self) -> set[tuple[int, int]]:
        """(block, part) for the parts that wait to be joined."""
        files, parts = self.interim_files(), range(self.layout.parts)
        return {(block, part) for block, keys in files.items() for part in parts if part_key(block, part) in keys}

    def leftovers(self) -> list[str]:
        """What killed processes left: half-written files, and the parts, pieces and failures of finished blocks."""
        keys = self.folder.listing({"", *self._nodes(), PARTS, RECORDS})
        finished, files = self.finished_blocks(), self.interim_files()
        return [
            *(key for key in keys if key.endswith(UNFINISHED)),
            *(key for block in finished & files.keys() for key in files[block]),
            *(chunk_key(FAILURES, (block,)) for block in finished & self._blocks_in(FAILURES).keys()),
        ]

    def tidy(self) -> None:
        for key in self.leftovers():
            self.folder.delete(key)

    def _own_arrays(self) -> list[str]:
        return [path for path in self.arrays if "/" not in path or path.startswith(f"{STUDY}/")]

    def _blocks_in(self, directory: str) -> dict[int, int]:
        """The size of each block's file in a directory with one for each. Other files are passed over."""
        pattern = re.compile(_BLOCK_FILES[directory].format("(0|[1-9][0-9]*)"))
        matches = ((pattern.fullmatch(name), size) for name, size in self.folder.sizes(directory).items())
        count = self.layout.blocks
        return {int(match[1]): size for match, size in matches if match and int(match[1]) < count}

    def _keys_of(self, block: int) -> list[str]:
        index = ".".join(["c", *map(str, self.layout.index(block))])
        return [f"{name}/{index}{ending}" for name, ending in self._key_endings]

    @cached_property
    def _key_endings(self) -> list[tuple[str, str]]:
        """For each chunk of a block, its variable and what follows the block's index in its key."""
        own = slice(len(self.layout.dims), None)
        indices = ((name, self.chunk_index(name, 0, part)[own]) for name, part in self.chunks_of_a_block())
        return [(name, "".join(f".{i}" for i in index)) for name, index in indices]

    def _records(self, blocks: Iterable[int]) -> list[Record]:
        files = self.folder.read_many([_record_key(block) for block in blocks])
        return [Record.decode(data, len(self._key_endings)) for data in files]

    def _damaged(self, key: str, cause: str) -> DamagedChunkError:
        group = key.partition("/")[0]
        command = "mmeq refine" if group in self.groups.keys() - {STUDY, PROGRESS} else "mmeq run --verify"
        return DamagedChunkError(f"{self.folder.location}: {key} is damaged ({cause}); `{command}` computes it again")

    def _nodes(self) -> dict[str, dict[str, Any]]:
        groups = {path: _group_metadata(attrs) for path, attrs in self.groups.items() if path}
        return groups | {path: spec.metadata for path, spec in self.arrays.items()}


def _mark_key(block: int) -> str:
    return chunk_key(CHECKSUMS, (block, 0))


def _record_key(block: int) -> str:
    return f"{RECORDS}/block.{block}"


def piece_key(block: int, piece: range) -> str:
    return f"{PARTS}/piece.{block}.{piece.start}.{piece.stop}"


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
