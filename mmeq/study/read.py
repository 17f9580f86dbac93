"""From the keys of a study to its plan, going on past each mistake to find the others."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mmeq.errors import InputError
from mmeq.io import Diagnostics, Table
from mmeq.model import Definition, Model
from mmeq.model.build import compile_model
from mmeq.model.formulas.syntax import FormulaError, parse
from mmeq.model.link_groups import MissingAttribute
from mmeq.study.behaviours import asks_for_optimum, check_optimum
from mmeq.study.checks import check_model
from mmeq.study.classes import empty_class, read_class
from mmeq.study.columns import check_columns, describe_delays
from mmeq.study.demand import TripsRead, trip_table
from mmeq.study.details import details_of
from mmeq.study.factors import class_factors, free_factors, warn_of_left_out
from mmeq.study.fingerprint import with_fingerprints
from mmeq.study.formulas import OF_ATTRIBUTES, STAND_IN, Formulas, formula_text
from mmeq.study.links import Links
from mmeq.study.measures import read_measures
from mmeq.study.mode_choice import Modes, choice_of, pooled_class, read_modes, shared_out
from mmeq.study.names import by_name, check_names, check_result_names
from mmeq.study.network import read_network
from mmeq.study.notes import notes_of
from mmeq.study.optimise import read_choices, read_optimisation, respelt
from mmeq.study.parameters import MAX_VALUES, read_parameters, read_sample
from mmeq.study.plan import Plan
from mmeq.study.schema import ClassKeys, NetworkKeys, StudyKeys, checked
from mmeq.study.settings import read_settings
from mmeq.study.sources import Sources
from mmeq.study.uses import warn_of_unused_uses
from mmeq.study.zones import Zones, with_open_centroids

_DEEPEST_KEY = 6


def make_plan(given: Mapping[str, Any], folder: Path | None, diagnostics: Diagnostics) -> Plan:
    """File names are relative to `folder`, and refused without one. Raises an InputError with every mistake."""
    _refuse_vast_ranges(given, ())
    keys = checked(StudyKeys, respelt(given, "", diagnostics), "", diagnostics)
    if keys is None:
        raise diagnostics.error()
    sources = Sources(folder, diagnostics)
    classes = by_name(keys.classes, "classes", diagnostics)
    modes = read_modes(keys.mode_choice, classes, diagnostics)
    fixed, space = read_parameters(keys.parameters, read_sample(keys.sample, sources, diagnostics), diagnostics)
    goal, choices = (None, ()) if keys.optimise is None else read_choices(keys.optimise, space, diagnostics)
    fixed = fixed | {each.name: each.values[0] for each in choices if each.name not in fixed}
    if keys.optimise is not None and keys.measures is None:
        keys.measures = {}
    taken = {str(name).strip() for name in (*classes, *fixed, *space.coords, *keys.terms, *keys.effects)}
    links = model = optimisation = None
    with diagnostics.collecting():
        if network := checked(NetworkKeys, keys.network, "network", diagnostics):
            links, zones = read_network(network, taken, sources, diagnostics)
    if network and links is not None and classes:
        scope = Definition(links.network, (), fixed, tuple(space.coords), paths=network.paths)
        definition, trips, delays = _define(scope, keys, classes, modes, links, zones, taken, sources, diagnostics)
        input_warnings = tuple(diagnostics.warnings)
        model = _compile(definition, links, diagnostics)
        if model is not None and goal is not None:
            with diagnostics.collecting():
                optimisation = read_optimisation(goal, choices, definition, links, space, diagnostics)
        elif model is not None:
            check_model(model, space, links, diagnostics)
    else:
        _check_without_network(classes, modes, sources, diagnostics)
    settings = read_settings(keys, _groups(classes, modes), space, model, links, diagnostics)
    if model is not None:
        check_result_names(model.definition, settings["analysis"], settings["compares"], diagnostics)
        if settings["analysis"].system_optimum and not diagnostics.mistakes:
            check_optimum(model, diagnostics)
    if model is None or links is None or diagnostics.mistakes:
        raise diagnostics.error()
    plan = Plan(keys.name, model, space, warnings=tuple(diagnostics.warnings), inputs=sources.hashes, **settings)
    plan = replace(plan, optimisation=optimisation)
    if not sources.are_stored:
        details, notes = (
            details_of(model, links, zones, trips.values()),
            (*notes_of(model, links, zones, trips), *delays),
        )
        plan = replace(plan, details=details, notes=notes, input_warnings=input_warnings)
    return with_fingerprints(plan)


def _groups(classes: Mapping[str, Any], modes: list[Modes]) -> dict[str, str]:
    """For each class, the name under which it stands in nesting orders."""
    return {name: name for name in classes} | {name: each.name for each in modes for name in each.classes}


def _refuse_vast_ranges(value: Any, keys: tuple[Any, ...]) -> None:
    """A Python range costs nothing to write, and would fill the memory as a list."""
    if isinstance(value, range) and value[MAX_VALUES:]:
        raise InputError(f"{'.'.join(map(str, keys))}: the range is beyond the limit of {MAX_VALUES:,} values")
    if isinstance(value, Mapping | list | tuple) and len(keys) < _DEEPEST_KEY:
        for key, entry in value.items() if isinstance(value, Mapping) else enumerate(value, 1):
            if not isinstance(entry, str | int | float):
                _refuse_vast_ranges(entry, (*keys, key))


def _define(
    scope: Definition,
    keys: StudyKeys,
    classes: Mapping[str, Any],
    modes: list[Modes],
    links: Links,
    zones: Zones,
    taken: set[str],
    sources: Sources,
    diagnostics: Diagnostics,
) -> tuple[Definition, dict[str, TripsRead], list[tuple[str, str]]]:
    """With the trips that were read, and where the arguments of the delay functions come from."""
    terms, effects = by_name(keys.terms, "terms", diagnostics), by_name(keys.effects, "effects", diagnostics)
    shared = {
        each.name: _trip_table(each.place, each.keys and dict(each.keys), links, sources, diagnostics) for each in modes
    }
    choosing = {name: each.name for each in modes for name in each.classes}
    tables = {
        name: None if name in choosing else _trip_table(f"classes.{name}", given, links, sources, diagnostics)
        for name, given in classes.items()
    }
    factors = {
        name: class_factors(links.table, shared[choosing[name]] if name in choosing else own)
        for name, own in tables.items()
    }
    free = free_factors(factors.values(), {*taken, *map(str.lower, links.attributes)})
    scope = replace(
        scope,
        classes=tuple(empty_class(name, len(links)) for name in classes),
        fixed={**scope.fixed, **{name: value for name, value in free.items() if value is not None}},
        terms={name: formula_text(value, f"terms.{name}", diagnostics) for name, value in terms.items()},
        effects=_read_effects(effects, links, sources, diagnostics),
    )
    check_names(scope, diagnostics)
    differing = [name for name, value in free.items() if value is None]
    for name in differing:
        if any(re.search(rf"\b{name}\b", text) for text in scope.terms.values()):
            diagnostics.refuse(f"terms: {name} differs between the classes, so only a class's own formulas can name it")
    # A reader of their own, since what only an unused term names is not in use.
    of_terms = Formulas(scope, diagnostics)
    scope = replace(
        scope,
        terms={name: of_terms.accept(text, f"terms.{name}", in_measure=True) for name, text in scope.terms.items()},
    )
    formulas, user_classes = Formulas(scope, diagnostics), []
    trips: dict[str, TripsRead] = {}
    for name, given in classes.items():
        own = formulas.with_numbers({each: factors[name][each].value if factors[name] else 0.0 for each in differing})
        user_class, read = read_class(name, given, tables[name], links, zones, own, diagnostics)
        warn_of_left_out(user_class, factors[name], formulas, free, diagnostics)
        user_classes.append(user_class)
        trips |= {} if read is None else {name: read}
    choices, pooled = [], []
    for each in (each for each in modes if each.keys and each.classes):
        choices.append(choice_of(each, list(classes), formulas))
        members = [user_classes[k] for k in choices[-1].classes]
        together, read = pooled_class(each, members, shared[each.name], links, zones, formulas, diagnostics)
        pooled.append(together)
        trips |= {} if read is None else dict.fromkeys(each.classes, read)
    delays = describe_delays(formulas.reader, scope, links)
    measures = None if keys.measures is None else read_measures(keys.measures, links, formulas, diagnostics)
    if measures is None and asks_for_optimum(keys.analysis):  # the price of anarchy needs the range of travel_cost
        measures = ()
    overrides = _accept_overrides(links, formulas, diagnostics)
    if not sources.are_stored:
        check_columns(formulas.reader, scope, links, diagnostics)
        without = [name for name, given in classes.items() if isinstance(given, Mapping) and given.get("uses") is None]
        with diagnostics.collecting():
            warn_of_unused_uses(links.table, without, diagnostics)
    unnamed = free.keys() - formulas.reader.used_names - of_terms.reader.used_names
    network = with_open_centroids(scope.network, [*user_classes, *pooled], zones, diagnostics)
    for choice, together in zip(choices, pooled, strict=True):
        members = shared_out(together, [user_classes[k] for k in choice.classes], network, diagnostics)
        for k, member in zip(choice.classes, members, strict=True):
            user_classes[k] = member
    definition = replace(
        scope,
        network=network,
        mode_choices=tuple(sorted(choices, key=lambda choice: choice.classes)),
        classes=tuple(user_classes),
        fixed={name: value for name, value in scope.fixed.items() if name not in unnamed},
        overrides=overrides,
        measures=measures,
    )
    return definition, trips, delays


def _trip_table(place: str, given: Any, links: Links, sources: Sources, diagnostics: Diagnostics) -> Table | None:
    with diagnostics.collecting():
        if isinstance(given, Mapping) and "demand" in given:
            return trip_table(given["demand"], f"{place}.demand", links, sources)
    return None


def _read_effects(given: Mapping[str, Any], links: Links, sources: Sources, diagnostics: Diagnostics) -> dict[str, Any]:
    if not given:
        return {}
    from mmeq.study.effects import read_effect  # imports scipy.sparse, which takes longer than a small sweep

    return {name: read_effect(value, f"effects.{name}", links, sources, diagnostics) for name, value in given.items()}


def _accept_overrides(links: Links, formulas: Formulas, diagnostics: Diagnostics) -> dict[str, dict[int, str]]:
    """Those of the attributes that a cost uses. Text in other attributes, such as a street's name, is no formula."""
    used = set(formulas.reader.used_names)
    read = used.union(*(each.columns for name, each in links.implied.items() if name in used))
    overrides = {}
    for name, cells in sorted(links.overrides.items()):
        if name in used and cells:
            values = {place: value for value, place in cells.values()}
            texts = {place: formulas.accept(value, place, OF_ATTRIBUTES) for place, value in values.items()}
            overrides[name] = {link: texts[place] for link, (_, place) in sorted(cells.items())}
        for place in dict.fromkeys(place for _, place in cells.values()):
            is_its_own = place.startswith("network.overrides") and place.lower().endswith(f".set.{name}".lower())
            if name not in read and is_its_own:
                diagnostics.warn(f"{place}: has no effect, since no cost uses {name!r}")
    return overrides


def _compile(definition: Definition, links: Links, diagnostics: Diagnostics) -> Model | None:
    try:
        return compile_model(definition)
    except InputError as error:
        for problem in error.problems:
            diagnostics.refuse(*_located(problem, definition, links))
    return None


def _located(problem: str, definition: Definition, links: Links) -> list[str]:
    """The model names links that lack a value; add where the first is in the table, or what its cell holds."""
    if isinstance(problem, MissingAttribute):
        name, needed = problem.attribute, np.any([each.allowed for each in definition.classes], axis=0)
        needed[problem.link] = True
        columns = links.implied[name].columns if name in links.implied else ()
        if faults := [fault for each in (name, *columns) for fault in links.faults(each, needed)]:
            return faults
        if len(columns) > 1:
            cause = f"it is {links.origins[name]}, so fill those in, or give network.defaults.{name}"
            return [f"{problem} ({links.place(problem.link)}); {cause}"]
        if name in links.attributes:
            return [f"{problem} ({links.place(problem.link)}); fill it in, or give network.defaults.{name}"]
    return [problem]


def _check_without_network(
    classes: Mapping[str, Any], modes: list[Modes], sources: Sources, diagnostics: Diagnostics
) -> None:
    for name, given in classes.items():
        if keys := checked(ClassKeys, given, f"classes.{name}", diagnostics):
            with diagnostics.collecting():
                is_shared = any(name in each.classes for each in modes)
                if not is_shared and not (isinstance(keys.demand, str) and keys.demand == "grid"):
                    sources.table(keys.demand, f"classes.{name}.demand", "demand")
            try:
                parse(keys.cost if isinstance(keys.cost, str) else STAND_IN)
            except FormulaError as error:
                diagnostics.refuse(f"classes.{name}.cost: {error}")
