"""What can go wrong: bad input, and faults during a run."""

import os
import re
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input: a mistake in a study, a file or an argument.

    Parameters
    ----------
    *problems : str
        One message for each mistake, naming its place and cause. They are kept as the attribute `problems`.

    Examples
    --------
    >>> import mmeq
    >>> try:
    ...     mmeq.Study(network={"links": [{"from": 1, "to": 2}]})
    ... except mmeq.InputError as error:
    ...     print(error.problems)
    ('classes: this key is required',)
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(RuntimeError):
    """The run cannot go on, or ended with work undone. What was finished is kept."""


class StoreError(RunError):
    """The store cannot be read or written: a full disk, a missing permission, an unreachable server."""


class LockedError(RunError):
    """Another run holds the lock."""


class DamagedChunkError(RuntimeError):
    """A file of the store does not hold what was written to it."""


_SECRET_NAME = re.compile("SECRET|TOKEN|PASSWORD|ACCESS_KEY|CREDENTIAL", re.IGNORECASE)
_URL_LOGIN = re.compile(r"(?<=://)[^\s@/:]+:[^\s@]+@")
_URL_SIGNATURE = re.compile(r"((?:Signature|Credential|Security-Token|AWSAccessKeyId)=)[^&\s'\"]+", re.IGNORECASE)


def redact(text: str) -> str:
    """Blank out credentials. Error messages pass through here on their way to a store or a log."""
    for name, value in os.environ.items():
        if len(value) >= 8 and _SECRET_NAME.search(name):
            text = text.replace(value, "***")
    return _URL_SIGNATURE.sub(r"\1***", _URL_LOGIN.sub("***@", text))


def describe(error: BaseException) -> str:
    """The cause of an error in one message of bounded length, without credentials."""
    return redact(f"{type(error).__name__}: {error}")[:2000]


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " (did you mean 'x'?)" for the known word closest to `word`, or nothing if none is close."""
    by_lower_case = {name.lower(): name for name in known}
    matches = get_close_matches(word[:100].lower(), by_lower_case, n=1)
    return f" (did you mean {by_lower_case[matches[0]]!r}?)" if matches else ""
