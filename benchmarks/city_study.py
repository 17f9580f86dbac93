"""A large city from Python, start to end: on one thread and on two, and against an earlier release."""

from collections.abc import Iterator
from functools import partial

from benchmarks.commands import THIS_CHECKOUT, Usage, in_turns, python
from benchmarks.harness import Options, Row
from reference.published import files

_SCRIPT = """
import hashlib, sys, time, mmeq
network, trips, kind, split = sys.argv[1:]
spent, counted_until = dict.fromkeys(("explore", "conclude"), 0.0), [0.0]  # calls in threads overlap

def timed(name, method):
    def call(*arguments):
        begun = time.perf_counter()
        result = method(*arguments)
        ended = time.perf_counter()
        spent[name] += ended - max(begun, counted_until[0])
        counted_until[0] = ended
        return result
    return call

for name in spent if split == "True" else ():
    from mmeq.analysis.analyser import Analyser
    setattr(Analyser, name, timed(name, getattr(Analyser, name)))
if kind == "one class":
    classes = {"car": {"demand": trips, "cost": "bpr(car)"}}
    keys = {"starts": {"num": 1}, "analysis": {"monotonicity": False}}
else:
    classes = {
        "car": {"demand": trips, "demand_scale": 0.7, "cost": "bpr(car + 3 * truck)"},
        "truck": {"demand": trips, "demand_scale": 0.1, "cost": "bpr(car + 2 * truck)"},
    }
    keys = {"starts": {"kind": "random", "num": 4}}
found = mmeq.solve(mmeq.Study(network={"links": network}, classes=classes, **keys))
assert (found.status == 0).all()
digest = hashlib.sha256(b"".join(values.values.tobytes() for values in found.data_vars.values()))
print(digest.hexdigest(), *spent.values())
"""
_ONE_CLASS, _TWO_CLASSES = "one class", "two classes, 4 starts and the analysis"


def _study(folder, name, kind, threads=1, checkout=THIS_CHECKOUT) -> Usage:
    arguments = *files(folder.resolve(), name), kind, checkout == THIS_CHECKOUT
    return python("-c", _SCRIPT, *arguments, checkout=checkout, threads=threads)


def _stages(run: Usage) -> list[float]:
    """By the clock: solving, which includes polishing and sorting out the starts' ends; and the analysis."""
    return [float(word) for word in run.output.split()[1:]]


def _threads(study, name, kind, turns):
    one, two = in_turns([partial(study, name, kind, threads) for threads in (1, 2)], turns)
    assert one.output.split()[0] == two.output.split()[0], "the results depend on the number of threads"
    words = "{:.3g} s, of which solving {:.3g} s and analysis {:.3g} s"
    measured = "; on two ".join(words.format(run.clock, *_stages(run)) for run in (one, two))
    target = 1.5 if kind == _TWO_CLASSES else None
    return one, Row(f"{name}, {kind}: two threads by the clock", f"on one {measured}", one.clock / two.clock, target)


def run(options: Options) -> Iterator[Row]:
    if options.tntp is None:
        yield Row("a large city", "skipped: the folder of TNTP networks was not given")
        return
    study, name = partial(_study, options.tntp), "Berlin-Friedrichshain" if options.quick else "Berlin-Center"
    if not options.quick:
        study(name, _ONE_CLASS)  # compiles
        yield _threads(study, name, _ONE_CLASS, 3)[1]
    own, row = _threads(study, name, _TWO_CLASSES, 1 if options.quick else 3)
    yield row
    yield Row(
        f"{name}, {_TWO_CLASSES}: peak memory over 2 GB", f"{own.megabytes:.0f} MB", own.megabytes / 2e3, at_most=1
    )
    work = f"{name}, {_TWO_CLASSES}: CPU time on one thread"
    if options.release is None:
        yield Row(work, f"{own.cpu:.3g} s; no release was given")
        return
    study("SiouxFalls", _TWO_CLASSES, checkout=options.release)  # compiles
    before = study(name, _TWO_CLASSES, checkout=options.release).cpu
    yield Row(work, f"{own.cpu:.3g} s; the release {before:.3g} s", before / own.cpu, at_least=4)
