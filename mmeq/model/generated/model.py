"""The model of a network whose paths are generated as they are needed."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from mmeq.errors import InputError
from mmeq.model.arrays import Floats
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.listed.model import ListedModel
from mmeq.model.listed.paths import list_all_paths
from mmeq.model.model import Model
from mmeq.model.problem import Problem
from mmeq.model.starts import StartSettings


class GeneratedModel(Model):
    kind, has_newton_steps, is_batched, longest_chain, free_dimensions = "generated", False, False, 25, math.inf
    paths_in_brief, paths_in_full = "generated paths", "generated as needed"
    listed_kind: type[ListedModel] = ListedModel

    @cached_property
    def with_listed_paths(self) -> Model | None:
        if self.definition.paths != "generated" or not (paths := list_all_paths(self.definition, "auto")):
            return None
        return self.listed_kind(self.definition, FormulaReader(self.definition), paths)

    def problem(self, parameters: Floats) -> Problem:
        from mmeq.model.generated.problem import GeneratedProblem  # imports numba

        return GeneratedProblem.build(self, parameters)

    def default_starts(self, given: Mapping[str, Any]) -> StartSettings:
        return StartSettings("random", 8)

    def most_flow(self, k: int, trips: Floats) -> Floats:
        return self.classes[k].allowed[:, None] * trips.sum(axis=0)

    def count_starts(self, settings: StartSettings) -> int:
        if settings.kind in ("grid", "sobol"):
            raise InputError(
                f'starts.kind: "{settings.kind}" needs listed paths, and this network generates them; '
                'use "random" or "segregated"'
            )
        return super().count_starts(settings)
