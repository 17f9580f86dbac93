"""The model of a network with generated paths, in which the trips depend on the costs."""

from mmeq.model.arrays import Floats
from mmeq.model.definition import Definition
from mmeq.model.extension import ExtendedModel, Extension
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.generated.model import GeneratedModel
from mmeq.model.listed.choices import ListedChoiceModel
from mmeq.model.problem import Problem


class GeneratedChoiceModel(GeneratedModel, ExtendedModel):
    listed_kind = ListedChoiceModel

    def __init__(self, definition: Definition, reader: FormulaReader) -> None:
        super().__init__(definition, reader)
        self.extend(Extension(self))

    def problem(self, parameters: Floats) -> Problem:
        from mmeq.model.generated.choices import ChoiceProblem  # imports the kernels

        return ChoiceProblem.build(self, parameters)
