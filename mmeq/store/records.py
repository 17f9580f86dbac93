"""The record of a block, or of the set-up: the size of each file written, and the software that computed it.

A store is complete without records, and those of the first release have none.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Record:
    sizes: Sequence[int | None]  # in bytes; None where it is not known
    software: Sequence[str] = ()

    def encode(self) -> bytes:
        return json.dumps(asdict(self), separators=(",", ":")).encode()

    @classmethod
    def decode(cls, data: bytes | None, files: int) -> "Record":
        """One that is missing or unreadable says nothing of its `files` files."""
        try:
            given = json.loads(data or b"")
            if len(given["sizes"]) == files:
                return cls(list(given["sizes"]), list(map(str, given["software"])))
        except (ValueError, LookupError, TypeError):
            pass
        return cls([None] * files)
