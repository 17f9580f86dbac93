"""The names under which columns come."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

# For each role, groups of names from the surest to the least sure, without case, spaces or underscores.
ROLES = {
    "from": (
        "from",
        "fromnode fromnodeid fromnodeno fromid initnode anode inode nodea nodei tailnode startnode origin originid "
        "originnode originzone fromzone fromzoneid fromzoneno ozoneid otaz",
        "tail source orig",
        "origtaz origintaz fromtaz origzone origzoneid originzoneid ozone",
    ),
    "to": (
        "to",
        "tonode tonodeid tonodeno toid termnode bnode jnode nodeb nodej headnode endnode destination destinationid "
        "destinationnode destinationzone tozone tozoneid tozoneno dzoneid dtaz",
        "head target dest",
        "desttaz destinationtaz totaz destzone destzoneid destinationzoneid dzone",
    ),
    "id": ("id", "linkid", "link linkno"),
    "flow": ("flow", "trips demand volume", "value"),
    "node": ("node nodeid", "id nodeno no n"),
    "x": ("x xcoord", "lon long longitude"),
    "y": ("y ycoord", "lat latitude"),
    "link": ("link", "linkid id"),
    "other": ("other", "otherlink otherlinkid otherid"),
    "directed": ("directed",),
    "weight": ("weight",),
}
# These have no say in finding the header row.
_FURTHER_ROLES = {
    "uses": ("alloweduses", "alloweduse allowedus", "vdfalloweduses vdfalloweduses1"),
    "zone": ("zoneid",),
    "geometry": ("geometry", "wkt"),
}
# Single letters name the two ends only as a pair, since `b` is also a coefficient.
LETTER_PAIRS = (("i", "j"), ("o", "d"), ("a", "b"), ("u", "v"))
TNTP_ATTRIBUTES = ("capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type")

_USUAL = {name.replace("_", ""): name for name in TNTP_ATTRIBUTES} | {"fftt": "free_flow_time"}
_UNIT = re.compile(r"(?<=\w)\s?[(\[][^()\[\]]*[)\]]$")


def folded(word: str) -> str:
    """In lower case, and with full-width letters as plain ones."""
    return unicodedata.normalize("NFKC", word).lower()


def squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", folded(name))


def matching(role: str, names: Sequence[str]) -> list[str]:
    """The names that fit a role best."""
    for group in ROLES.get(role) or _FURTHER_ROLES[role]:
        if found := [name for name in names if squeezed(name) in group.split()]:
            return found
    return []


def column_names(headers: Sequence[str]) -> list[str]:
    """Headers as formulas spell them: "Free Flow Time (min)" is free_flow_time.

    Headers that only their case or unit tells apart keep those.
    """
    written = [unicodedata.normalize("NFC", " ".join(header.split())) for header in headers]
    short = [_words(_UNIT.sub("", header)).lower() for header in written]
    short = [_USUAL.get(squeezed(name), name) for name in short]
    counts = Counter(short)
    return [name if counts[name] == 1 else _words(header) for name, header in zip(short, written, strict=True)]


def _words(header: str) -> str:
    return re.sub(r"\W+", "_", header).strip("_")
