"""What can go wrong in a run, other than bad input."""

import os
import re


class RunError(RuntimeError):
    """The run cannot go on, or ended with work undone. What was finished is kept."""


class StoreError(RunError):
    """The store cannot be read or written: a full disk, a missing permission, an unreachable server."""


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
