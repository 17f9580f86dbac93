"""What the proofs cost beside the work that they follow, and how much of a map is proven."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Options, Row, best_time
from mmeq.analysis.analyser import Analyser
from mmeq.analysis.codes import Evidence, Verdict
from mmeq.analysis.proofs.certificate import certify
from mmeq.analysis.settings import AnalysisSettings
from mmeq.model.arrays import Arrays, Bools, Floats
from mmeq.model.model import Model
from mmeq.model.starts import StartSettings
from mmeq.solvers.settings import SolverSettings
from mmeq.study.study import Study, load_study, plan_of
from reference.affine_problems import AffineProblems
from reference.analysing import grid
from reference.models import equations_3
from reference.parallel_bpr import ParallelBPR

_SECTION_4 = Path(__file__).parent.parent / "pipelines" / "section-4.toml"
# Network, classes, and how many random problems.
_SIZES = [
    ("two links", 2, 200),
    ("two links", 3, 40),
    ("three links", 2, 40),
    ("four links", 2, 12),
    ("three links", 3, 6),
    ("four links", 3, 4),
]


def run(options: Options) -> Iterator[Row]:
    yield from _section_4(every=400 if options.quick else 1)
    side = 3 if options.quick else 12
    affine = equations_3(("a12", "a21"))
    points = grid(np.linspace(0, 8, 4 * side), np.linspace(0.1, 2, 3 * side))
    solves = _per_point(affine, points, search=False, monotonicity=False)
    work = "default analysis with exact counts, region map, against analysis off"
    yield _beside(work, _per_point(affine, points), solves, at_most=2)
    for size in [("two links", 2, 4)] if options.quick else _SIZES:
        yield _random_problems(*size, affine=True)
        yield _random_problems(*size, affine=False)
    yield from _parallel_bpr(1 if options.quick else 50)
    yield _certificate(6 if options.quick else 85)


def _section_4(every: int) -> Iterator[Row]:
    plan = plan_of(load_study(_SECTION_4))
    points = plan.space.values(np.arange(0, plan.space.size, every))
    default, _ = _timed(_survey(plan.model), points)
    proving, results = _timed(_survey(plan.model, prove=True), points)
    yield _beside("prove = true, section 4 map, against the default", proving, default)
    proven = (results["count_evidence"] == Evidence.PROVEN_COMPLETE) & _settled(results).all(axis=1)
    measured = f"{proven.sum():,} of {proven.size:,} points"
    yield Row("share of that map with its count and all verdicts settled", measured, proven.mean(), at_least=0.99)


def _random_problems(network: str, classes: int, count: int, affine: bool) -> Row:
    problems = AffineProblems(network, classes, count, cross=1.3, form="{}" if affine else "1 + (({}) / 8)^2.5")
    analyser = Analyser(
        problems.model, StartSettings("random", 4), (SolverSettings(),), AnalysisSettings(prove=not affine)
    )
    time, results = _timed(analyser, problems.parameters)
    counts, verdicts = (results["count_evidence"] == Evidence.PROVEN_COMPLETE).mean(), _settled(results).mean()
    return Row(
        f"{classes} classes, {network}, {'affine, by default' if affine else 'nonlinear, prove = true'}",
        f"{time / 1e3:,.1f} ms a point; {counts:.0%} of counts proven, {verdicts:.0%} of verdicts settled",
    )


def _parallel_bpr(count: int) -> Iterator[Row]:
    """The count alone: no verdict helps it."""
    kinds = {
        "weights and times of their own": ParallelBPR(count),
        "shared free-flow times": ParallelBPR(count, same_times=True),
        "shared weights": ParallelBPR(count, same_weights=True),
    }
    settings = AnalysisSettings(prove=True, monotonicity=False)
    for kind, problems in kinds.items():
        analyser = Analyser(problems.model, StartSettings("random", 4), (SolverSettings(),), settings)
        time, results = _timed(analyser, problems.parameters)
        proven = results["count_evidence"] == Evidence.PROVEN_COMPLETE
        measured = f"{proven.sum()} of {count}, with up to {results['n_equilibria'].max()} equilibria"
        measured += f"; {time / 1e3:,.0f} ms a point"
        yield Row(f"counts proven, 3 classes on 4 BPR links, {kind}", measured, proven.mean(), at_least=0.9)


def _survey(model: Model, **settings: bool) -> Analyser:
    return Analyser(model, StartSettings("grid", 11), (SolverSettings(),), AnalysisSettings(**settings))  # type: ignore[arg-type]


def _timed(analyser: Analyser, points: Floats, repeats: int = 1) -> tuple[float, Arrays]:
    """Microseconds a point, and the results."""
    results: Arrays = {}
    return 1e6 * best_time(lambda: results.update(analyser.run(points)), repeats) / points.shape[-1], results


def _per_point(model: Model, points: Floats, **settings: bool) -> float:
    return _timed(_survey(model, **settings), points, repeats=3)[0]


def _beside(work: str, ours: float, peer: float, at_most: float | None = None) -> Row:
    return Row(work, f"{ours:,.0f} against {peer:,.0f} microseconds a point", ours / peer, at_most=at_most)


def _settled(results: Arrays) -> Bools:
    """(point, verdict)."""
    verdicts = np.column_stack([results["monotone"], results["nested_monotone"]])
    return np.isin(verdicts, (Verdict.PROVEN, Verdict.REFUTED))


def _certificate(side: int) -> Row:
    classes = {
        "car": {"demand": "grid", "cost": "bpr(car + 1.5*truck)"},
        "truck": {"demand": "grid", "demand_scale": 0.1, "cost": "bpr(car + 2.5*truck)"},
    }
    model = plan_of(Study(network={"grid": {"rows": side, "columns": side, "zones": 20}}, classes=classes)).model
    outcomes = []
    budget = AnalysisSettings().proof_budget
    seconds = best_time(lambda: outcomes.append(certify(model, np.zeros((0, 1)), np.ones(1, dtype=bool), budget)), 1)
    outcome = "holds" if outcomes[0].holds[0] else "FAILS"
    return Row(f"per-link certificate, 2 classes, {model.costs.link_count:,} links", f"{outcome}, in {seconds:.2f} s")
