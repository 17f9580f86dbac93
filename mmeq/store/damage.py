"""Finding the files of a store that are missing or cut short, from listings of its directories."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mmeq.store.arrays import NO_FILE, checksum, is_intact
from mmeq.store.base_folder import Folder
from mmeq.wording import counted, listing


class Written(NamedTuple):
    """What is known of a chunk's file."""

    checksum: int | None = None
    size: int | None = None


BLANK = Written(NO_FILE, 0)


@dataclass
class Damage:
    files: list[str] = field(default_factory=list)
    blocks: set[int] = field(default_factory=set)  # those that have one of the files
    in_set_up: bool = False

    def __bool__(self) -> bool:
        return bool(self.files)

    def __str__(self) -> str:
        verb = "is" if len(self.files) == 1 else "are"
        return f"{counted(len(self.files), 'file')} {verb} missing or of the wrong size: {listing(self.files, 3)}"


def damaged_files(folder: Folder, expected: Mapping[str, Written], metadata: Collection[str]) -> list[str]:
    """A chunk of its recorded size is not opened. Any other is, since a listing or a record may be out of date.

    The files in `metadata` have no checksum or record, so they only must not be missing or empty.
    """
    sizes, doubtful = folder.listing({key.rpartition("/")[0] for key in (*expected, *metadata)}), []
    for key, written in expected.items():
        size = sizes.get(key)
        if size is not None if written.checksum == NO_FILE else size is None or size != written.size:
            doubtful.append(key)
    summed = [key for key in doubtful if expected[key].checksum is not None]
    ends = zip(summed, folder.read_many(summed, last=4), strict=True)
    damaged = [key for key, end in ends if (NO_FILE if end is None else checksum(end)) != expected[key].checksum]
    others = (key for key in doubtful if expected[key].checksum is None)
    damaged += [key for key in others if not is_intact(folder.read(key) or b"")]
    return damaged + [key for key in metadata if not sizes.get(key) and not folder.read(key)]
