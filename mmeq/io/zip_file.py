"""A zip archive, of which one member is read."""

import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePosixPath

from mmeq.errors import InputError
from mmeq.io.files import InputFile

_NO_TABLES = (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".md", ".log", ".py", ".yml", ".pdf")
_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError, ValueError)


def is_zip(file: InputFile) -> bool:
    return file.data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


@contextmanager
def opened(file: InputFile) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            yield archive
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(
            f"{file.name}: cannot be unpacked ({error}), though it begins like a workbook or a zip archive; save it "
            "as CSV, or copy it again"
        ) from None


def members(file: InputFile) -> list[str]:
    """Those that may hold a table. macOS adds hidden ones of its own."""
    with opened(file) as archive:
        paths = [(name, PurePosixPath(name)) for name in archive.namelist() if not name.endswith("/")]
    if any(name == "mimetype" for name, _ in paths):
        raise InputError(f"{file.name}: this is an OpenDocument file; save it as xlsx or CSV")
    return [name for name, path in paths if path.suffix.lower() not in _NO_TABLES and not path.name.startswith(".")]


def unpack_zip(file: InputFile) -> InputFile:
    names = members(file)
    chosen = PurePosixPath(file.choose("member", names, [PurePosixPath(name).name.split(".")[0] for name in names]))

    def read(name: str) -> bytes | None:
        wanted = chosen.parent / name
        with opened(file) as archive:
            alike = [
                each for each in archive.infolist() if str(PurePosixPath(each.filename)).lower() == str(wanted).lower()
            ]
            if (member := min(alike, key=lambda each: PurePosixPath(each.filename) != wanted, default=None)) is None:
                return None
            file.check_size(member.file_size)
            with archive.open(member) as stream:
                return stream.read(member.file_size + 1)  # in steps, so that a false size cannot fill the memory

    return replace(file, name=f"{file.name}/{chosen}", data=read(chosen.name) or b"", beside=read)
