"""The answers of tasks, kept in a store under the hash of their questions.

Which tasks a workflow makes depends only on earlier answers. So it resumes by starting again, and finding those.
"""

import hashlib
import io

import numpy as np

from mmeq.model import Arrays
from mmeq.store import UNFINISHED, Lock, is_intact, with_checksum


class KeptAnswers:
    def __init__(self, lock: Lock, directory: str) -> None:
        self._lock, self._directory = lock, directory
        for name in lock.folder.names(directory):
            if name.endswith(UNFINISHED):
                lock.folder.delete(f"{directory}/{name}")

    def key(self, name: str, question: Arrays) -> str:
        digest = hashlib.sha256(name.encode())
        for values in question.values():
            digest.update(values.tobytes())
        return f"{self._directory}/{digest.hexdigest()[:32]}"

    def keep(self, key: str, answer: Arrays) -> None:
        file = io.BytesIO()
        np.savez_compressed(file, allow_pickle=False, **answer)
        self._lock.folder.write(key, with_checksum(file.getvalue()))

    def kept(self, key: str) -> Arrays | None:
        """None if the answer is missing or damaged."""
        self._lock.renew()
        if (data := self._lock.folder.read(key)) is None or not is_intact(data):
            return None
        return dict(np.load(io.BytesIO(data[:-4]), allow_pickle=False))

    def forget(self) -> None:
        folder = self._lock.folder
        folder.write_many((f"{self._directory}/{name}", None) for name in folder.names(self._directory))
