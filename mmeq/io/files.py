"""What a reader is given, and what a writer is given."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import PureWindowsPath
from typing import Any, Literal, NamedTuple, Protocol

from mmeq.errors import InputError, suggestion
from mmeq.io.columns import squeezed
from mmeq.io.diagnostics import Diagnostics
from mmeq.io.text import decode
from mmeq.wording import listing, quoted

Role = Literal["links", "nodes", "demand", "other"]
MAX_FILE_BYTES = 250_000_000

# How a sheet, a layer or a file is usually named, in whole or at its end.
_USUAL_NAMES = {
    "links": ("link", "links", "net", "network", "edge", "edges"),
    "nodes": ("node", "nodes"),
    "demand": ("demand", "trips", "od", "matrix"),
}


@dataclass(frozen=True)
class InputFile:
    name: str  # as the study has it
    data: bytes
    options: Mapping[str, Any]  # the keys beside `file`
    role: Role
    diagnostics: Diagnostics
    beside: Callable[[str], bytes | None]  # the file of this name, in any case, in the same folder

    @property
    def trips(self) -> bool:
        """Whether it is a demand, and so may be a square matrix."""
        return self.role == "demand"

    @property
    def path(self) -> PureWindowsPath:
        """Its name in parts, whichever slash it has, as it is once unpacked."""
        path = PureWindowsPath(self.name)
        return path.with_suffix("") if path.suffix.lower() == ".gz" else path

    @cached_property
    def text(self) -> str:
        return decode(self.data, self.name, self.diagnostics, self.options.get("encoding"))

    def library(self, module: str, extra: str) -> Any:
        try:
            return import_module(module)
        except ImportError:
            package = module.partition(".")[0]
            raise InputError(
                f"{self.name}: reading it needs {package}; install mmeq with its extra [{extra}]"
            ) from None

    def choose(self, key: str, names: Sequence[str], stems: Sequence[str] | None = None) -> str:
        """The part that the option `key` names; or else the only one, or the one that is named after the role."""
        if (wanted := self.options.get(key)) is not None:
            found = [wanted] if wanted in names else [name for name in names if name.lower() == wanted.lower()]
            if len(found) != 1:
                hint = suggestion(wanted, names)
                raise InputError(f"{self.name}: no {key} {quoted(wanted)} among {listing(names)}{hint}")
            return found[0]
        if not names:
            raise InputError(f"{self.name}: holds no table")
        usual = [name for name, stem in zip(names, stems or names, strict=True) if role_by_name(stem) == self.role]
        if len(names) > 1 and (len(usual) != 1 or self.role == "other"):
            raise InputError(f'{self.name}: choose among {listing(names)} with {{ file = "...", {key} = "..." }}')
        return names[0] if len(names) == 1 else usual[0]

    def check_size(self, size: int) -> None:
        if size > MAX_FILE_BYTES:
            raise InputError(f"{self.name}: once unpacked, it is beyond the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB")


def role_by_name(stem: str) -> str:
    last = squeezed(stem.replace("-", "_").replace(" ", "_").rpartition("_")[2])
    return next((role for role, names in _USUAL_NAMES.items() if last in names), "other")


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


class Matrices(NamedTuple):
    """Square matrices to write, with a row and a column for each zone."""

    zones: Sequence[str]
    matrices: Iterable[tuple[str, Any]]


class Features(NamedTuple):
    """Lines to write, each with a row of a DataFrame."""

    table: Any
    lines: Any  # shapely geometries, or None
    crs: str | None
