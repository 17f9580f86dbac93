"""Numbers, names and lists as they stand in messages."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

# An HTML attribute that keeps a notebook from setting what stands between two dollar signs as mathematics.
AS_TEXT = 'class="tex2jax_ignore mathjax_ignore"'


def counted(count: int, noun: str) -> str:
    """As in "1 link" and "2,950 links"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def with_and(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def listing(names: Sequence[Any], most: int = 8) -> str:
    shown = ", ".join(map(quoted, names[:most]))
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def named_links(ids: Sequence[str]) -> str:
    return f"link {listing(ids)}" if len(ids) == 1 else f"links {listing(ids, 5)}"


def named_values(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def span(name: str, low: float, high: float, digits: int) -> str:
    return f"{name} = {low:.{digits}g}" if low == high else f"{name} from {low:.{digits}g} to {high:.{digits}g}"


def quoted(value: Any) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, int) and abs(value) > 10**40:
        return "a number of over 40 digits"
    try:
        text = repr(value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value)
    except ValueError:  # it holds such a number
        return f"a {type(value).__name__}"
    return text if len(text) <= 60 else f"{text[:57]}..."


def plain(text: str) -> str:
    """Escape control characters, so that a name in a study cannot steer the terminal."""
    return "".join(c if c.isprintable() or c in " \n\xa0" else repr(c)[1:-1] for c in text)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def size(count: float) -> str:
    """A number of bytes."""
    for unit, length in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= length:
            return f"{count / length:,.1f} {unit}"
    return f"{max(count / 1e3, 1):.0f} kB"


def amount(value: float, beside: float = math.inf) -> str:
    """With five digits, and with more if those would hide a difference as small as `beside`."""
    if not math.isfinite(value) or not value:
        return f"{value + 0.0:g}"
    decimals = 4 - math.floor(math.log10(abs(value)))
    if 0 < beside < math.inf:
        decimals = max(decimals, 1 - math.floor(math.log10(beside)))
    if decimals > 12 or abs(value) >= 1e15:
        return f"{value:.5g}"
    text = f"{value:,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if abs(share) >= 1 else f"{100 * share:.3g}%"
