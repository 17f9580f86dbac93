"""A file that gzip has compressed."""

import gzip
import io
import zlib
from dataclasses import replace

from mmeq.errors import InputError
from mmeq.io import files
from mmeq.io.files import InputFile


def is_gzip(file: InputFile) -> bool:
    return file.data.startswith(b"\x1f\x8b")


def unpack_gzip(file: InputFile) -> InputFile:
    try:
        with gzip.open(io.BytesIO(file.data)) as stream:
            data = stream.read(files.MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{file.name}: cannot be unpacked: {error}") from None
    file.check_size(len(data))
    return replace(file, data=data)
