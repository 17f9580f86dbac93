"""What a refinement keeps of a point: for each quantity that has boundaries, a value, a margin and the evidence."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mmeq.analysis import Analyser, Verdict
from mmeq.analysis.codes import RangeEvidence
from mmeq.analysis.ranges.quantity import Quantity
from mmeq.errors import InputError
from mmeq.model import Arrays, Floats, Formulation
from mmeq.store.blocks import BATCH_SOLVES
from mmeq.store.boundary import Support

# Readings are (point, one of these, quantity). The value of a verdict is 1 where it holds, whether proven or not.
VALUE, MARGIN, EVIDENCE = range(3)
COUNT, MONOTONE, FIRST_ORDER = 0, 1, 3  # in between: nested in at least one order


@dataclass(frozen=True)
class Threshold:
    """On the width of a range. Its quantity comes last, and has the value 1 where the range is wider."""

    quantity: Quantity
    width: float
    is_relative: bool  # in percent of the end that is nearer to 0

    @classmethod
    def of(cls, model: Formulation, measure: str | None, threshold: float | str | None) -> "Threshold | None":
        if threshold is None:
            if measure is not None:
                raise InputError("threshold: give the width at which the range of the measure has its boundary")
            return None
        quantity, text = Quantity.of(model, measure), str(threshold).strip()
        with suppress(ValueError):
            if 0 < (width := float(text.removesuffix("%"))) < np.inf:
                return cls(quantity, width, text.endswith("%"))
        raise InputError(f'threshold: {threshold!r} is neither a positive number nor a percentage such as "2%"')

    @property
    def name(self) -> str:
        return f"range of {self.quantity.name} above {self.width:.15g}{'%' * self.is_relative}"

    def reading(self, variable: Callable[[str], np.ndarray]) -> np.ndarray:
        low, high, evidence = self.quantity.range_in(variable)
        margin = high - low - self.width * (0.01 * np.minimum(np.abs(low), np.abs(high)) if self.is_relative else 1)
        # Two equilibria show a range to be wide, but only an exact one is shown to be narrow.
        sure = np.where((margin > 0) | (evidence == RangeEvidence.EXACT), Support.PROVEN, Support.FOUND)
        return np.stack([np.where(np.isnan(low), -1, margin > 0), margin, np.where(np.isnan(low), -1, sure)], axis=-1)


def quantities(orders: Sequence[str], threshold: Threshold | None) -> list[str]:
    names = ["count", "monotone", "nested", *(f"nested {order}" for order in orders)]
    return names if threshold is None else [*names, threshold.name]


def readings_of(variable: Callable[[str], np.ndarray], threshold: Threshold | None) -> np.ndarray:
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
        if threshold is not None:
            readings = np.concatenate([readings, threshold.reading(variable)[..., None]], axis=-1, dtype=np.float32)
    return readings


def variables_of(readings: np.ndarray, orders: int) -> Arrays:
    """The counts and verdicts again, as the dataset has them."""
    values, evidence = readings[:, VALUE], readings[:, EVIDENCE]
    verdicts = np.where(values > 0, evidence, values)[:, MONOTONE : FIRST_ORDER + orders].astype(np.int8)
    return {
        "n_equilibria": values[:, COUNT].astype(np.int32),
        "count_evidence": evidence[:, COUNT].astype(np.int8),
        "monotone": verdicts[:, 0],
        "nested_monotone": verdicts[:, FIRST_ORDER - MONOTONE :],
    }


def take_readings(analyser: Analyser, threshold: Threshold | None, parameters: Floats) -> np.ndarray:
    """Solve and analyse some points, just as the sweep does those of its grid."""
    points, batch = parameters.shape[-1], max(BATCH_SOLVES // (analyser.start_count * len(analyser.methods)), 1)
    parts = np.array_split(parameters, -(-points // batch), axis=-1)
    return np.concatenate([readings_of(analyser.run(part).__getitem__, threshold) for part in parts])
