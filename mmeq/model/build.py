"""From a definition to its model: lists the paths if they are few, and finds demand that no path can carry."""

from dataclasses import replace

from mmeq.errors import InputError
from mmeq.model.conditions.system import System
from mmeq.model.definition import Definition, Network, UserClass
from mmeq.model.formula_reader import FormulaReader
from mmeq.model.generated.choice_model import GeneratedChoiceModel
from mmeq.model.generated.model import GeneratedModel
from mmeq.model.listed.choices import ListedChoiceModel
from mmeq.model.listed.model import ListedModel
from mmeq.model.listed.paths import LISTED_LIMITS, list_all_paths
from mmeq.model.model import Model
from mmeq.model.reachable import unreachable_pairs

MOST_LOGIT_PATHS = 600  # each is a dimension of dense matrices


def compile_model(definition: Definition) -> Model:
    """Raises an InputError with every mistake in the formulas and every OD pair that cannot be served."""
    reader, paths = FormulaReader(definition), list_all_paths(definition, definition.paths)
    if definition.has_choices or definition.logit_routed:
        model: Model = (
            ListedChoiceModel(definition, reader, paths) if paths else GeneratedChoiceModel(definition, reader)
        )
    else:
        model = ListedModel(definition, reader, paths) if paths else GeneratedModel(definition, reader)
    for user_class in () if paths else definition.classes:
        _check_reachable(definition.network, user_class, reader)
    if definition.logit_routed and not paths and not reader.has_problems:
        name = definition.classes[min(definition.logit_routed)].name
        reader.report(
            f"classes.{name}.routing: logit gives every path some flow, so it needs listed paths, and this network "
            f'does not have them; network.paths = "listed" lists up to {MOST_LOGIT_PATHS} for it'
        )
    if paths and (count := sum(paths[k].pair.size for k in definition.logit_routed)) > MOST_LOGIT_PATHS:
        name = definition.classes[min(definition.logit_routed)].name
        reader.report(
            f"classes.{name}.routing: {count:,} paths with logit routing are beyond the limit of {MOST_LOGIT_PATHS}"
        )
    reader.raise_problems()
    if not paths and definition.paths == "listed":
        raise InputError(
            "network.paths: at most {:,} paths, and {} for one OD pair, can be listed, and this network has more, or "
            'is too large to search for them all; use "generated"'.format(*LISTED_LIMITS["listed"])
        )
    return model


def for_the_system(model: Model) -> Model:
    """The same classes without tolls, all routed for the system. Its cheapest equilibrium is the system optimum."""
    classes = tuple(replace(own, toll=None, value_of_time=None, condition=System()) for own in model.classes)
    return compile_model(replace(model.definition, classes=classes, measures=None))


def _check_reachable(network: Network, user_class: UserClass, reader: FormulaReader) -> None:
    pairs, place = unreachable_pairs(network, user_class), f"classes.{user_class.name}.demand"
    for pair in pairs[:5]:
        origin, destination = (network.node_ids[ends[pair]] for ends in (user_class.origins, user_class.destinations))
        reader.report(f"{place}: no path open to this class leads from node {origin} to node {destination}")
    if pairs.size > 5:
        reader.report(f"{place}: {pairs.size - 5:,} more OD pairs have no path")
