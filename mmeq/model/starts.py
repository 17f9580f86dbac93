"""Starting points. Start number i is the same whichever batch it is made in."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from mmeq.errors import InputError

if TYPE_CHECKING:
    from mmeq.model.model import Model

StartKind = Literal["grid", "sobol", "random", "segregated"]
MAX_STARTS = 2**30


@dataclass(frozen=True)
class StartSettings:
    kind: StartKind = "random"
    num: int = 16  # per free dimension for a grid, otherwise in all
    seed: int = 0


def free_dimensions(model: "Model") -> int:
    """The number of path flows that can be chosen freely, in a network with listed paths."""
    return sum((choice.size - 1) * choice.pairs.size for paths in model.paths or () for choice in paths.choices)


def count_starts(model: "Model", settings: StartSettings) -> int:
    """The number of starts per point. Refuses a kind that cannot apply to this network."""
    if model.paths is None and settings.kind in ("grid", "sobol"):
        raise InputError(
            f'starts.kind: "{settings.kind}" needs listed paths, and this network generates them; '
            'use "random" or "segregated"'
        )
    if settings.kind != "grid":
        if settings.num > MAX_STARTS:
            raise InputError(f"starts.num: {settings.num:,} starts are beyond the limit of {MAX_STARTS:,}")
        return settings.num
    dimensions = free_dimensions(model)
    if settings.num**dimensions > MAX_STARTS:
        raise InputError(
            f"starts: a grid of {settings.num} values in each of {dimensions} free dimensions is beyond the limit of "
            f'{MAX_STARTS:,} starts; use kind = "sobol", "random" or "segregated"'
        )
    return settings.num**dimensions
