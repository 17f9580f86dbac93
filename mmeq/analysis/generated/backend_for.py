"""Picks the backend of a model with generated paths."""

from mmeq.analysis.generated.backend import GeneratedBackend
from mmeq.model import Model


def generated_backend(model: Model) -> GeneratedBackend:
    if not model.is_extended:
        return GeneratedBackend(model)
    from mmeq.analysis.generated.choices import GeneratedChoiceBackend  # imports scipy

    return GeneratedChoiceBackend(model)
