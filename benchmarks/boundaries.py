"""A refined region map against the full grid of the same resolution, and against the closed form of its boundary."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mmeq
from benchmarks.harness import Options, Row

_STUDY = Path(__file__).parent.parent / "pipelines" / "two-arc.toml"
_CRITICAL = 1.5 * 2.6  # a11 a22
_TOLERANCE = 1e-6


def run(options: Options) -> Iterator[Row]:
    num, levels = (5, 1) if options.quick else (33, 5)
    study = mmeq.load_study(_STUDY).with_parameters(a12=np.linspace(0, 8, num), a21=np.linspace(0, 4, num))
    with tempfile.TemporaryDirectory() as folder:
        boundary = mmeq.refine(mmeq.sweep(study, Path(folder) / "map.zarr"), levels, tolerance=_TOLERANCE)
    size = (num - 1) * 2**levels + 1
    yield Row(
        f"solves of a refined {size} x {size} map, bisection included / those of the full grid",
        f"{boundary.solves:,} of {boundary.full_grid_solves:,.0f}",
        boundary.solves / boundary.full_grid_solves,
        at_most=0.05,
    )
    count = boundary.isel(crossing=boundary.quantity.values == "count")
    a12, a21 = count.position.values.T
    error = np.where(count.along.values == "a12", np.abs(a12 - _CRITICAL / a21), np.abs(a21 - _CRITICAL / a12)).max()
    yield Row(
        f"distance of the boundary from a12 a21 = a11 a22 / {_TOLERANCE:g}",
        f"at most {error:.2g} over {a12.size:,} crossings",
        error / _TOLERANCE,
        at_most=1,
    )
