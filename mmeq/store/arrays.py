"""One Zarr (format 3) array: its metadata, the keys of its chunks, and their bytes.

Tasks encode whole chunks here, not through the zarr package. They need the checksum of each file for the block's
record, and a block of thirty variables is written many times sooner. Datasets are read by zarr itself.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc

from mmeq.errors import DamagedChunkError

Index = tuple[int, ...]  # of a chunk in its array's grid of chunks
Region = tuple[slice, ...]
TEXT = "string"
NO_FILE = -1  # in place of the checksum of a chunk that is all fill values

blosc.use_threads = False  # with threads, the order of the compressed pieces varies
_COMPRESSOR, _LEVEL = "lz4", 5
_WHOLE_CHUNK = 2**20  # values


@dataclass(frozen=True)
class ArraySpec:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str  # numpy's name for it, or TEXT
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def fitting(cls, values: np.ndarray, dims: tuple[str, ...], attrs: Mapping[str, Any] | None = None) -> "ArraySpec":
        """The spec for values that are at hand, cut along their first axis only."""
        chunks = [max(1, size) for size in values.shape]
        if chunks:
            chunks[0] = min(chunks[0], max(1, _WHOLE_CHUNK // math.prod(chunks[1:])))
        dtype = TEXT if values.dtype.kind in "OUT" else values.dtype.name
        return cls(dims, values.shape, tuple(chunks), dtype, attrs or {})

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> "ArraySpec":
        chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        dims, shape = metadata["dimension_names"], metadata["shape"]
        return cls(tuple(dims), tuple(shape), tuple(chunks), metadata["data_type"], metadata["attributes"])

    @property
    def fill(self) -> Any:
        """What an unwritten value reads as."""
        return "" if self.dtype == TEXT else {"f": np.nan, "i": -1, "u": 0, "b": False}[np.dtype(self.dtype).kind]

    @property
    def metadata(self) -> dict[str, Any]:
        """The array's zarr.json."""
        codecs: list[dict[str, Any]] = [{"name": "vlen-utf8", "configuration": {}}]
        if self.dtype != TEXT:
            compression = {"cname": _COMPRESSOR, "clevel": _LEVEL, "shuffle": "shuffle", "blocksize": 0}
            codecs = [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": {**compression, "typesize": self._stored_type.itemsize}},
            ]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.fill is np.nan else self.fill,
            "codecs": [*codecs, {"name": "crc32c"}],
            "dimension_names": list(self.dims),
            "attributes": dict(self.attrs),
        }

    def empty(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.full(shape, self.fill, self._stored_type)

    def region(self, index: Index) -> Region:
        """The part of the array that a chunk holds."""
        spans = zip(index, self.chunks, self.shape, strict=True)
        return tuple(slice(i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in spans)

    def indices(self, region: Region | None = None) -> Iterator[Index]:
        """The chunks that meet a region, or all of them, in C order."""
        spans = zip(region or (slice(0, size) for size in self.shape), self.chunks, strict=True)
        return itertools.product(*(range(span.start // chunk, -(-span.stop // chunk)) for span, chunk in spans))

    def is_blank(self, values: np.ndarray) -> bool:
        """Whether all values are the fill value, so that their chunk needs no file."""
        same = np.isnan if self.fill is np.nan else lambda part: part == self.fill
        return bool(same(values.flat[:1]).all() and same(values).all())

    def encode(self, values: np.ndarray) -> bytes:
        """The file of a chunk. Values at the array's far edge are padded to a whole chunk."""
        if values.shape != self.chunks:
            padded = self.empty(self.chunks)
            padded[tuple(slice(size) for size in values.shape)] = values
            values = padded
        flat = np.ascontiguousarray(values, self._stored_type).ravel()
        if self.dtype == TEXT:
            body = bytes(VLenUTF8().encode(flat))
        else:
            body = blosc.compress(flat, _COMPRESSOR.encode(), _LEVEL, blosc.SHUFFLE)
        return with_checksum(body)

    def decode(self, data: bytes) -> np.ndarray:
        """The whole chunk in a file, padding included."""
        if not is_intact(data):
            raise DamagedChunkError("its checksum does not match")
        if self.dtype == TEXT:
            return VLenUTF8().decode(data[:-4]).reshape(self.chunks)
        return np.frombuffer(blosc.decompress(data[:-4]), self._stored_type).reshape(self.chunks)

    @property
    def _stored_type(self) -> np.dtype:
        return np.dtype(object) if self.dtype == TEXT else np.dtype(self.dtype).newbyteorder("<")


def chunk_key(name: str, index: Index) -> str:
    return ".".join([f"{name}/c", *map(str, index)])


def with_checksum(body: bytes) -> bytes:
    return body + google_crc32c.value(body).to_bytes(4, "little")


def checksum(data: bytes) -> int:
    """The CRC-32C with which a chunk's file ends."""
    return int.from_bytes(data[-4:], "little")


def is_intact(data: bytes) -> bool:
    return len(data) > 4 and google_crc32c.value(data[:-4]) == checksum(data)


def extent(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)
