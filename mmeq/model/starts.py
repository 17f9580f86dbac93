"""Starting points. Start number i is the same whichever batch it is made in."""

from dataclasses import dataclass
from typing import Literal

StartKind = Literal["grid", "sobol", "random", "segregated"]
MAX_STARTS = 2**30


@dataclass(frozen=True)
class StartSettings:
    kind: StartKind = "random"
    num: int = 16  # per free dimension for a grid, otherwise in all
    seed: int = 0
