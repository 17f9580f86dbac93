"""The tasks of a block, in the order in which they can run.

Most blocks are one task. A longer one is solved in parts, each with some of the starts. If it is a chain of warm starts
whose analysis is long too, that is done in pieces, each with some of the points. One more task joins them.
"""

from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple

from mmeq.store import part_key, piece_key
from mmeq.store.blocks import piece_points
from mmeq.store.layout import Layout
from mmeq.store.prepared import PreparedStudy


class Task(NamedTuple):
    """With neither a part nor a piece it finishes the block: by solving it whole, or by joining them."""

    block: int
    part: int | None = None
    piece: range | None = None  # of the block's points

    @property
    def key(self) -> str | None:
        """The file that it leaves for the join."""
        if self.part is not None:
            return part_key(self.block, self.part)
        return None if self.piece is None else piece_key(self.block, self.piece)


@dataclass(frozen=True)
class Stages:
    layout: Layout
    piece_points: int | None
    solving_share: float  # of the estimated work; the rest is analysis

    @classmethod
    def of(cls, prepared: PreparedStudy, layout: Layout) -> "Stages":
        analyser = prepared.analyser
        solving = layout.starts * layout.methods * analyser.solve_effort
        return cls(layout, piece_points(prepared.plan, analyser, layout), solving / (solving + analyser.point_effort))

    @property
    def has_parts(self) -> bool:
        return self.layout.parts > 1 or self.piece_points is not None

    @property
    def width(self) -> int:
        """The most tasks of one block that can run at once."""
        return max(self.layout.parts, len(self.pieces(0)))

    def parts(self, block: int) -> list[Task]:
        return [Task(block, part) for part in range(self.layout.parts)] if self.has_parts else []

    def pieces(self, block: int) -> list[Task]:
        if self.piece_points is None:
            return []
        points, size = range(self.layout.points_in(block)), self.piece_points
        return [Task(block, piece=points[first : first + size]) for first in points[::size]]

    def ready(self, block: int, files: Container[str | None]) -> list[Task]:
        """What is left of the first stage that is not over, given the keys of the tasks that are done."""
        for stage in (self.parts, self.pieces):
            if left := [task for task in stage(block) if task.key not in files]:
                return left
        return [Task(block)]

    def progress_of(self, task: Task) -> int:
        """A block's solves are shared out among its tasks by their estimated work."""
        if task.part is not None:
            return int(self.layout.solves_in(task.block, task.part) * self.solving_share)
        if task.piece is not None:
            return int(len(task.piece) * self.layout.starts * self.layout.methods * (1 - self.solving_share))
        earlier = (*self.parts(task.block), *self.pieces(task.block))
        return self.layout.solves_in(task.block) - sum(map(self.progress_of, earlier))
