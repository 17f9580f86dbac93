"""What a reader is given, and what a writer is given."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from mmeq.io.diagnostics import Diagnostics
from mmeq.io.text import decode


@dataclass(frozen=True)
class InputFile:
    name: str  # as the study has it
    data: bytes
    options: Mapping[str, Any]  # the keys beside `file`
    trips: bool  # it is a demand, and so may be a square matrix
    diagnostics: Diagnostics

    @cached_property
    def text(self) -> str:
        return decode(self.data, self.name, self.diagnostics, self.options.get("encoding"))


class Rows(Protocol):
    @property
    def texts(self) -> list[str]:
        """All of the user's words that the table can hold."""

    def frames(self) -> Iterator[Any]:
        """DataFrames with the same columns and types. There is at least one."""


class Output(NamedTuple):
    """Results to write, as rows or as arrays. A format takes what suits it, and only that is read."""

    rows: Rows
    attrs: Mapping[str, Any]
    arrays: Iterable[tuple[str, Any, Iterable[tuple[tuple[slice, ...], Any]]]]  # name, ArraySpec, values by region
