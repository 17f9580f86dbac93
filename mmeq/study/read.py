"""From the keys of a study to its plan, going on past each mistake to find the others."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmeq.errors import InputError
from mmeq.io import Diagnostics
from mmeq.io.columns import column_names
from mmeq.model import Definition, Model
from mmeq.model.build import compile_model
from mmeq.model.formulas.syntax import FormulaError, parse
from mmeq.model.link_groups import MissingAttribute
from mmeq.study.checks import check_model
from mmeq.study.classes import empty_class, read_class
from mmeq.study.fingerprint import with_fingerprints
from mmeq.study.formulas import OF_ATTRIBUTES, STAND_IN, Formulas, formula_text
from mmeq.study.links import Links
from mmeq.study.measures import read_measures
from mmeq.study.names import by_name, check_names, check_result_names
from mmeq.study.network import read_network
from mmeq.study.parameters import MAX_VALUES, read_parameters, read_sample
from mmeq.study.plan import Plan
from mmeq.study.schema import ClassKeys, NetworkKeys, StudyKeys, checked
from mmeq.study.settings import read_settings
from mmeq.study.sources import Sources
from mmeq.wording import listing

_DEEPEST_KEY = 6


def make_plan(given: Mapping[str, Any], folder: Path | None, diagnostics: Diagnostics) -> Plan:
    """File names are relative to `folder`, and refused without one. Raises an InputError with every mistake."""
    _refuse_vast_ranges(given, ())
    keys = checked(StudyKeys, given, "", diagnostics)
    if keys is None:
        raise diagnostics.error()
    sources = Sources(folder, diagnostics)
    classes = by_name(keys.classes, "classes", diagnostics)
    fixed, space = read_parameters(keys.parameters, read_sample(keys.sample, sources, diagnostics), diagnostics)
    links = model = None
    with diagnostics.collecting():
        if network := checked(NetworkKeys, keys.network, "network", diagnostics):
            links = read_network(network, sources, diagnostics)
    if network and links and classes:
        scope = Definition(links.network, (), fixed, tuple(space.coords), paths=network.paths)
        definition = _define(scope, keys, classes, links, sources, diagnostics)
        model = _compile(definition, links, diagnostics)
        if model is not None:
            check_model(model, space, links, diagnostics)
    else:
        _check_without_network(classes, sources, diagnostics)
    settings = read_settings(keys, list(classes), space, model, links, diagnostics)
    if model is not None:
        check_result_names(model.definition, settings["analysis"], diagnostics)
    if model is None or diagnostics.mistakes:
        raise diagnostics.error()
    warnings = tuple(diagnostics.warnings)
    return with_fingerprints(Plan(keys.name, model, space, warnings=warnings, inputs=sources.hashes, **settings))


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
    links: Links,
    sources: Sources,
    diagnostics: Diagnostics,
) -> Definition:
    terms, effects = by_name(keys.terms, "terms", diagnostics), by_name(keys.effects, "effects", diagnostics)
    scope = replace(
        scope,
        classes=tuple(empty_class(name, len(links.rows)) for name in classes),
        terms={name: formula_text(value, f"terms.{name}", diagnostics) for name, value in terms.items()},
        effects=_read_effects(effects, links, sources, diagnostics),
    )
    check_names(scope, diagnostics)
    # A reader of their own, since what only an unused term names is not in use.
    of_terms = Formulas(scope, diagnostics)
    scope = replace(
        scope,
        terms={name: of_terms.accept(text, f"terms.{name}", in_measure=True) for name, text in scope.terms.items()},
    )
    formulas = Formulas(scope, diagnostics)
    user_classes = tuple(
        read_class(name, given, links, formulas, sources, diagnostics) for name, given in classes.items()
    )
    measures = None if keys.measures is None else read_measures(keys.measures, links, formulas, diagnostics)
    overrides = _accept_overrides(links, formulas, diagnostics)
    for name in sorted(formulas.reader.used_names):
        diagnostics.refuse(*links.unreadable.get(name, ()))
    _warn_of_twin_columns(links, formulas.reader.used_names, diagnostics)
    if ("bpr", "b") in formulas.reader.defaults_taken:
        unused = [name for name in links.attributes if name not in formulas.reader.used_names]
        if meant := [name for name in unused if name.lower().endswith(("alpha", "beta"))]:
            diagnostics.warn(f"{links.table.source}: bpr takes its default for b, and does not read {listing(meant)}")
    return replace(scope, classes=user_classes, overrides=overrides, measures=measures)


def _warn_of_twin_columns(links: Links, used: set[str], diagnostics: Diagnostics) -> None:
    twins = defaultdict(list)
    for name, header in links.table.headers.items():
        if name in links.attributes:
            twins[column_names([header])[0]].append(name)
    for names in twins.values():
        if len(names) > 1 and used.intersection(names) and not used.issuperset(names):
            read, unread = (
                [links.table.headers[name] for name in names if (name in used) is its] for its in (True, False)
            )
            diagnostics.warn(
                f"{links.table.source}: the costs read the column {listing(read)}, and not {listing(unread)}"
            )


def _read_effects(given: Mapping[str, Any], links: Links, sources: Sources, diagnostics: Diagnostics) -> dict[str, Any]:
    if not given:
        return {}
    from mmeq.study.effects import read_effect  # imports scipy.sparse, which takes longer than a small sweep

    return {name: read_effect(value, f"effects.{name}", links, sources, diagnostics) for name, value in given.items()}


def _accept_overrides(links: Links, formulas: Formulas, diagnostics: Diagnostics) -> dict[str, dict[int, str]]:
    """Those of the attributes that a cost uses. Text in other attributes, such as a street's name, is no formula."""
    used = set(formulas.reader.used_names)
    overrides = {}
    for name, cells in sorted(links.overrides.items()):
        if name in used and cells:
            values = {place: value for value, place in cells.values()}
            texts = {place: formulas.accept(value, place, OF_ATTRIBUTES) for place, value in values.items()}
            overrides[name] = {link: texts[place] for link, (_, place) in sorted(cells.items())}
        for place in dict.fromkeys(place for _, place in cells.values()):
            if name not in used and place.startswith("network.overrides"):
                diagnostics.warn(f"{place}: has no effect, since no cost uses {name!r}")
    return overrides


def _compile(definition: Definition, links: Links, diagnostics: Diagnostics) -> Model | None:
    try:
        return compile_model(definition)
    except InputError as error:
        for problem in error.problems:
            diagnostics.refuse(*_located(problem, links))
    return None


def _located(problem: str, links: Links) -> list[str]:
    """The model names links that lack a value; add where the first is in the table."""
    if isinstance(problem, MissingAttribute):
        if problem.attribute in links.unreadable:
            return []  # already refused, with a better cause
        if problem.attribute in links.table.columns:
            return [
                f"{problem} ({links.place(problem.link)}); fill it in, or give network.defaults.{problem.attribute}"
            ]
    return [problem]


def _check_without_network(classes: Mapping[str, Any], sources: Sources, diagnostics: Diagnostics) -> None:
    for name, given in classes.items():
        if keys := checked(ClassKeys, given, f"classes.{name}", diagnostics):
            with diagnostics.collecting():
                if not (isinstance(keys.demand, str) and keys.demand == "grid"):
                    sources.table(keys.demand, f"classes.{name}.demand", trips=True)
            try:
                parse(keys.cost if isinstance(keys.cost, str) else STAND_IN)
            except FormulaError as error:
                diagnostics.refuse(f"classes.{name}.cost: {error}")
