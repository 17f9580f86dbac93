"""Bytes to text, for every file that a study reads."""

import codecs
import stat
from pathlib import Path

from mmeq.errors import InputError, suggestion
from mmeq.io.diagnostics import Diagnostics

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive; unpack it",
    b"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it",
    b"\x89HDF": "an HDF5 file; a matrix in it is read only as a demand, from a name that ends in .omx",
    b"BZh91AY": "compressed with bzip2; unpack it",
    b"\xfd7zXZ": "compressed with xz; unpack it",
    b"{\\rtf": "rich text; save it as plain text",
}
_MATRICES = (".aem", ".mtx", ".mat", ".emx")  # the binary ones of AequilibraE, Visum, TransCAD, Cube and Emme
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_INVISIBLE = str.maketrans(dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a"))


def locate(written: str, folder: Path) -> Path:
    """The file that a name stands for, also if it has `~` or the backslashes of Windows."""
    if not written.isprintable():
        raise InputError(f"{written!r}: a backslash in double quotes is an escape; write the path with '/'")
    try:
        paths = [folder / Path(text).expanduser() for text in (written, written.strip().replace("\\", "/"))]
        for path in paths:
            if path.exists():
                return path
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, RuntimeError) as error:
        raise InputError(f"{written[:200]}: cannot be read: {getattr(error, 'strerror', error)}") from None
    raise InputError(f"{written}: there is no file {path}{suggestion(path.name, beside)}")


def read_bytes(path: Path, name: str, limit: int) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{name}: is not a file")
        if status.st_size > limit:
            raise InputError(f"{name}: {status.st_size / 1e6:,.1f} MB are beyond the limit of {limit / 1e6:,.0f} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None


def decode(data: bytes, name: str, diagnostics: Diagnostics, encoding: str | None = None) -> str:
    """The text of a file, with line feeds alone for line ends."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{name}: this is {kind}")
    chosen = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding) or _unmarked(data)
    try:
        text = data.decode(chosen)
    except (LookupError, ValueError) as error:
        if not isinstance(error, UnicodeDecodeError):
            raise InputError(f"{name}: {chosen!r} is not a text encoding") from None
        line = data.count(b"\n", 0, error.start) + 1
        if encoding or chosen != "utf-8":
            raise InputError(f"{name}, line {line}: this is not {chosen} text") from None
        text = data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
        diagnostics.guess(
            f"{name}, line {line}: this is not UTF-8, and was read as Windows-1252; if names come out wrong, save "
            "the file as UTF-8"
        )
    if "\0" in text:
        advice = "; have the program that wrote it save the matrix as OMX" if name.lower().endswith(_MATRICES) else ""
        raise InputError(f"{name}: this is not a text file{advice}")
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_INVISIBLE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes) -> str:
    """In UTF-16 every other byte of digits and Latin letters is zero."""
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
