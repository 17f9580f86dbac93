"""Reads the TOML of a study, also when a word processor has changed its quotes and signs."""

import re
import tomllib
from pathlib import Path
from typing import Any

from mmeq.errors import InputError
from mmeq.io.diagnostics import Diagnostics
from mmeq.io.text import decode, read_bytes
from mmeq.wording import quoted

MAX_STUDY_BYTES = 1_000_000

_STRING_OR_COMMENT = re.compile(r"(\"{3}[\s\S]*?\"{3}|'{3}[\s\S]*?'{3}|\"(?:[^\"\\\n]|\\.)*+\"?|'[^'\n]*+'?|#.*)")
_QUOTES = str.maketrans({**dict.fromkeys("“”„", '"'), **dict.fromkeys("‘’", "'")})
_SIGNS = str.maketrans({**dict.fromkeys("−–", "-"), **dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")})
# The TOML parser needs memory quadratic in the parts of a dotted key.
_DEEP_KEY = re.compile(r"(?:\.[-\w \t]*+){32}")
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # copied with the study from a page
_HINTS = (
    (re.compile(r"=\s*-?\d+,\d+\s*(#|$)"), "decimals take a point, and numbers have no thousands separator"),
    (re.compile(r'"[^"]*\\'), "write a path with '/', or put it in single quotes"),
    (re.compile(r"(?<![\w.])\.\d|\d\.(?!\d)"), "a decimal point needs a digit on each side"),
    (re.compile(r"=\s*(True|False|TRUE|FALSE)\b"), "write true or false in lower case"),
    (re.compile(r"=\s*0\d"), "put an id with leading zeros in quotes"),
    (re.compile(r"=\s*(?!true|false)[^\W\d]"), "text and formulas go in quotes"),
    (re.compile(r"^[^=\"']*(?:[^\x00-\x7f]|\w \w)"), "a name with accents or spaces goes in quotes"),
)


def read_study_file(path: Path, name: str, diagnostics: Diagnostics) -> dict[str, Any]:
    text = decode(read_bytes(path, name, MAX_STUDY_BYTES), name, diagnostics)
    text = _straighten(_FENCE.sub("", text))
    if _DEEP_KEY.search(_STRING_OR_COMMENT.sub("", text)):
        raise InputError(f"{name}: a key has more than 32 dotted parts")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_describe(str(error), text, name)) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name}: a value is nested too deeply, or a number has thousands of digits") from None


def _straighten(text: str) -> str:
    """Changes only what stands outside strings and comments, where TOML allows none of these characters."""
    for table in (_QUOTES, _SIGNS):
        parts = _STRING_OR_COMMENT.split(text)
        parts[::2] = [part.translate(table) for part in parts[::2]]
        text = "".join(parts)
    return text


def _describe(error: str, text: str, name: str) -> str:
    cause, _, where = error.rpartition(" (at ")
    cause = "this key is given twice" if cause.startswith("Cannot overwrite") else cause[:200]
    if not (position := re.match(r"line (\d+)", where)):
        return f"{name}: not valid TOML at its end: {cause}"
    line = text.split("\n")[int(position[1]) - 1].strip()[:500]
    hint = "" if "twice" in cause else next((f"; {hint}" for pattern, hint in _HINTS if pattern.search(line)), "")
    return f"{name}, line {position[1]}: not valid TOML: {cause}, in {quoted(line)}{hint}"
