"""What a refinement keeps of a point: for each quantity that has boundaries, a value, a margin and the evidence."""

from collections.abc import Callable, Sequence

import numpy as np

from mmeq.analysis import Analyser, Verdict
from mmeq.model import Arrays, Floats
from mmeq.store.blocks import BATCH_SOLVES

# Readings are (point, one of these, quantity). The value of a verdict is 1 where it holds, whether proven or not.
VALUE, MARGIN, EVIDENCE = range(3)
COUNT, MONOTONE, FIRST_ORDER = 0, 1, 3  # in between: nested in at least one order


def quantities(orders: Sequence[str]) -> list[str]:
    return ["count", "monotone", "nested", *(f"nested {order}" for order in orders)]


def readings_of(variable: Callable[[str], np.ndarray]) -> np.ndarray:
    """From the variables of the dataset, whatever the shape of their points."""
    nested, margins = variable("nested_monotone"), variable("nested_margin")
    verdicts = np.concatenate([variable("monotone")[..., None], nested.max(axis=-1, keepdims=True), nested], axis=-1)
    readings = np.full((*verdicts.shape[:-1], 3, 1 + verdicts.shape[-1]), np.nan, dtype=np.float32)
    readings[..., VALUE, COUNT] = variable("n_equilibria")
    readings[..., EVIDENCE, COUNT] = variable("count_evidence")
    readings[..., VALUE, MONOTONE:] = np.minimum(verdicts, Verdict.HELD_AT_EVERY_SAMPLE)
    # A refutation has its witness, so it is as sure as a proof.
    readings[..., EVIDENCE, MONOTONE:] = np.where(verdicts == Verdict.REFUTED, Verdict.PROVEN, verdicts)
    with np.errstate(over="ignore"):
        readings[..., MARGIN, MONOTONE] = variable("monotone_margin")
        readings[..., MARGIN, FIRST_ORDER:] = margins
    return readings


def variables_of(readings: np.ndarray) -> Arrays:
    """The counts and verdicts again, as the dataset has them."""
    values, evidence = readings[:, VALUE], readings[:, EVIDENCE]
    verdicts = np.where(values > 0, evidence, values)[:, MONOTONE:].astype(np.int8)
    return {
        "n_equilibria": values[:, COUNT].astype(np.int32),
        "count_evidence": evidence[:, COUNT].astype(np.int8),
        "monotone": verdicts[:, 0],
        "nested_monotone": verdicts[:, FIRST_ORDER - MONOTONE :],
    }


def take_readings(analyser: Analyser, parameters: Floats) -> np.ndarray:
    """Solve and analyse some points, just as the sweep does those of its grid."""
    points, batch = parameters.shape[-1], max(BATCH_SOLVES // (analyser.start_count * len(analyser.methods)), 1)
    parts = np.array_split(parameters, -(-points // batch), axis=-1)
    return np.concatenate([readings_of(analyser.run(part).__getitem__) for part in parts])
