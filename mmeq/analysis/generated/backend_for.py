"""Picks the backend of a model with generated paths."""

from typing import cast

from mmeq.analysis.generated.backend import GeneratedBackend
from mmeq.model import Model
from mmeq.model.extension import ExtendedModel


def generated_backend(model: Model) -> GeneratedBackend:
    if not model.is_extended:
        return GeneratedBackend(model)
    from mmeq.analysis.generated.choices import GeneratedChoiceBackend  # imports scipy

    return GeneratedChoiceBackend(cast(ExtendedModel, model))
