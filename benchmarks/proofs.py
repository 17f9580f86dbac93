"""What the proofs cost beside the work that they follow, and how much of a map is proven."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Options, Row, best_time
from mmeq.analysis.codes import Evidence, Verdict
from mmeq.analysis.proofs.certificate import certify
from mmeq.analysis.settings import AnalysisSettings
from mmeq.analysis.survey import Survey
from mmeq.model.arrays import Floats
from mmeq.model.model import Model
from mmeq.model.starts import StartSettings
from mmeq.solvers.settings import SolverSettings
from mmeq.study import Study, plan_of
from tests.models import equations_3, section_4


def run(options: Options) -> Iterator[Row]:
    side = 3 if options.quick else 12
    family = section_4(("p", "on_car", "on_bus"))
    points = _grid(np.linspace(1, 2, side), np.linspace(0.5, 1.5, side), np.linspace(0.5, 1.5, side))
    default = _per_point(family, points)
    yield _beside(
        "prove = true, section 4 family, against the default", _per_point(family, points, prove=True), default
    )
    results = _survey(family, prove=True).run(points)
    proven = (results["count_evidence"] == Evidence.PROVEN_COMPLETE) & _settled(results["monotone"])
    proven &= _settled(results["nested_monotone"]).all(axis=1)
    measured = f"{proven.sum():,} of {proven.size:,} points"
    yield Row("share of that map with its count and all verdicts settled", measured, proven.mean(), at_least=0.99)

    affine = equations_3(("a12", "a21"))
    points = _grid(np.linspace(0, 8, 4 * side), np.linspace(0.1, 2, 3 * side))
    solves = _per_point(affine, points, search=False, monotonicity=False)
    work = "default analysis with exact counts, region map, against analysis off"
    yield _beside(work, _per_point(affine, points), solves, at_most=2)
    yield _certificate(6 if options.quick else 85)


def _grid(*axes: Floats) -> Floats:
    return np.stack(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)


def _survey(model: Model, **settings: bool) -> Survey:
    return Survey(model, StartSettings("grid", 11), (SolverSettings(),), AnalysisSettings(**settings))  # type: ignore[arg-type]


def _per_point(model: Model, points: Floats, **settings: bool) -> float:
    survey = _survey(model, **settings)
    return 1e6 * best_time(lambda: survey.run(points)) / points.shape[-1]


def _beside(work: str, ours: float, peer: float, at_most: float | None = None) -> Row:
    return Row(work, f"{ours:,.0f} against {peer:,.0f} microseconds a point", ours / peer, at_most=at_most)


def _settled(verdict: np.ndarray) -> np.ndarray:
    return (verdict == Verdict.PROVEN) | (verdict == Verdict.REFUTED)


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
