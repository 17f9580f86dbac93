"""Reading time against the size of the files, and the cost of refusing a study that is beyond a limit."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Options, Row, best_time
from mmeq import Study

_USUAL_LINKS = 3000  # with ten OD pairs a link, about the size of Winnipeg and Chicago Sketch
_LINEAR = 15  # at most this many times the time for ten times the size
_MOST_SECONDS, _MOST_MEGABYTES = 2, 500


def _study(cost: str = "car", network: str = "links = [{ from = 1, to = 2 }]", to: int = 2, rest: str = "") -> str:
    return (
        f'[network]\n{network}\n[classes.car]\ncost = "{cost}"\ndemand = [{{ from = 1, to = {to}, flow = 1 }}]\n{rest}'
    )


def _table(name: str, entries: Iterator[str]) -> str:
    return _study(rest=f"[{name}]\n" + "\n".join(f"p{number} = {entry}" for number, entry in enumerate(entries)))


def _range(num: int) -> str:
    return f"{{ start = 0, stop = 1, num = {num} }}"


def _sum(terms: Iterator[str]) -> str:
    return f'"{"+".join(terms)}"'


# Study files, each with words of its refusal.
EXCESSES = {
    "exponent": (_study("9**9**9"), "exponent"),
    "formula length": (_study("car+" * 200_000 + "1"), "the limit is 10,000"),
    "formula depth": (_study("(" * 4000 + "car" + ")" * 4000), "nested more than 64"),
    "term depth": (_table("terms", (f'"p{(n + 1) % 999} * p{(n + 1) % 999}"' for n in range(999))), "nested more than"),
    "operations": (_table("terms", (_sum(f"car*{n}.{m}1" for m in range(700)) for n in range(40))), "50,000"),
    "unknown names": (_table("terms", (_sum(f"p{n}x{m}" for m in range(20)) for n in range(999))), "stopped looking"),
    "values": (_table("parameters", iter([_range(2 * 10**9)])), "limit of 10,000,000"),
    "points": (_table("parameters", iter([_range(10**7)] * 10)), "limit of 1,000,000,000,000"),
    "sample": (_study(rest="[sample]\nnum = 2e9\nparameters.p = { start = 0, stop = 1 }"), "limit of 10,000,000"),
    "starts": (_study(rest="[starts]\nnum = 2e9"), "beyond the limit"),
    "paths": (_study(network='grid = { rows = 60, columns = 60 }\npaths = "listed"', to=3600), "can be listed"),
    "grid city": (_study(network="grid = { rows = 9999, columns = 9999 }"), "less than or equal to 200"),
    "empty cells": (
        _study(network="links = [" + "{}," * 50_000 + "{" + ",".join(f"k{n}=1" for n in range(9000)) + "}]"),
        "cells empty",
    ),
    "study size": ("#" * 3_000_000, "limit of 1 MB"),
    "dotted key": ("a" + ".a" * 400_000 + " = 1", "dotted parts"),
    "nested lists": ("a = " + "[" * 400_000, "nested too deeply"),
    "digits": ("a = " + "9" * 500_000, "thousands of digits"),
}

_REFUSE = """
import resource, sys, time, mmeq
try:
    mmeq.load_study(sys.argv[1])
except mmeq.InputError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(time.process_time(), peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def run(options: Options) -> Iterator[Row]:
    usual = 100 if options.quick else _USUAL_LINKS
    with TemporaryDirectory() as name:
        folder = Path(name)
        for kind in ("TNTP", "CSV", "CSV with decimal commas"):
            small, large = (_reading_time(folder, kind, links) for links in (usual, 10 * usual))
            measured = (
                f"{small:.2f} s for {usual:,} links and {10 * usual:,} OD pairs, {large:.2f} s for ten times that"
            )
            yield Row(f"reading {kind}, ten times the size", measured, large / small, at_most=_LINEAR)
        refusals = {
            name: _refusal(folder, text) for name, (text, _) in list(EXCESSES.items())[: 1 if options.quick else None]
        }
    for position, (unit, most) in enumerate([("s", _MOST_SECONDS), ("MB", _MOST_MEGABYTES)]):
        figure, worst = max((figures[position], name) for name, figures in refusals.items())
        measured = f"{figure:.3g} {unit} with start-up for the worst of {len(refusals)} limits ({worst})"
        yield Row(f"refusing a study, against {most} {unit}", measured, figure / most, at_most=1)


def _refusal(folder: Path, text: str) -> list[float]:
    """The CPU seconds and peak megabytes of a new process."""
    (folder / "study.toml").write_text(text)
    done = subprocess.run([sys.executable, "-c", _REFUSE, folder / "study.toml"], capture_output=True, check=True)
    return [float(figure) for figure in done.stdout.split()]


def _reading_time(folder: Path, kind: str, links: int) -> float:
    """The whole of loading a study, checks included, on a ring of nodes with chords."""
    nodes, origins = links // 2, 50
    rows = [(n % nodes + 1, (n + 1 + 6 * (n // nodes)) % nodes + 1, 900.5 + n, 1, 1.25, 0.15, 4) for n in range(links)]
    trips = {
        origin: [(to, 0.5 + to % 97) for to in range(1, 10 * links // origins + 1)] for origin in range(1, origins + 1)
    }
    header = ("init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power")
    if kind == "TNTP":
        net = f"<NUMBER OF LINKS> {links}\n~" + "".join("\t".join(map(str, row)) + "\t;\n" for row in [header, *rows])
        demand = "<END OF METADATA>\n" + "".join(
            f"Origin {origin}\n" + "".join(f"{to} : {flow};" + " \n"[to % 5 == 0] for to, flow in row) + "\n"
            for origin, row in trips.items()
        )
    else:
        pairs = [("from", "to", "flow"), *((origin, *entry) for origin, row in trips.items() for entry in row)]
        marks = str.maketrans(",.", ",." if kind == "CSV" else ";,")
        net, demand = (
            "\n".join(",".join(map(str, row)) for row in table).translate(marks) for table in ([header, *rows], pairs)
        )
    (folder / "links").write_text(net)
    (folder / "trips").write_text(demand)
    car = {"demand": folder / "trips", "cost": "bpr(car)"}
    return best_time(lambda: Study(network={"links": folder / "links"}, classes={"car": car}))
