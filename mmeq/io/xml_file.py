"""XML, which is recognised only to say what it is and what to do."""

import re
from typing import NoReturn

from mmeq.errors import InputError
from mmeq.io.files import InputFile

_START = re.compile(r"\s*<(?:[?!]|(?:net|network|population|plans|routes|edges|nodes|data|demand|osm)[\s>])", re.I)
_ROOT = re.compile(r"<([A-Za-z][\w:]*)")
_KINDS = {
    **dict.fromkeys(("network", "population", "plans", "facilities", "transitschedule"), "MATSim XML"),
    **dict.fromkeys(("net", "edges", "nodes", "routes", "data", "demand", "tazs", "additional"), "SUMO XML"),
    "osm": "OpenStreetMap XML",
}


def is_xml(file: InputFile) -> bool:
    return bool(_START.match(file.text))


def refuse_xml(file: InputFile) -> NoReturn:
    root = _ROOT.search(re.sub(r"<!--.*?(?:-->|\Z)", "", file.text[:100_000], flags=re.DOTALL))
    kind = _KINDS.get(root[1].lower() if root else "", "XML")
    wanted = "trips, with the columns from, to and flow" if file.trips else "links or nodes, with a row for each"
    raise InputError(f"{file.name}: this is {kind}, which is not read; convert it to a CSV table of {wanted}")
