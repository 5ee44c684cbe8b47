"""Which panels to draw: the variable on each one's axis, and the variable whose values get a curve each."""

import itertools
from collections.abc import Collection, Hashable, Iterable
from typing import Any, NamedTuple

from regsubsets._errors import InputError, suggest
from regsubsets._notes import listing
from regsubsets.design.data.frames import label_of
from regsubsets.design.formula.terms import spelling
from regsubsets.design.matrix.coding import Coder, Column


class Plan(NamedTuple):
    """The variables of one panel, by their keys."""

    variable: Hashable
    moderator: Hashable | None = None


def plan_panels(coder: Coder, terms: Any, of_strata: Collection[Hashable]) -> list[Plan]:
    """Give the panels for the user's ``terms``, or by default those for every variable of the model.

    The variables ``of_strata`` may have a curve for each value, but no axis, which would compare the strata.
    """
    columns = sorted(coder.columns + coder.aliased, key=lambda column: column.term)
    moderators = _moderators(columns)
    if all(variable in of_strata for variable in moderators):
        raise InputError("The model has no variable, so it has no effect to draw. Choose one with min_size=1 or size=.")
    if terms is None:
        requests = [[variable] for variable in moderators if variable not in of_strata]
    else:
        meanings = _meanings(columns)
        requests = [_variables_named(name, meanings) for name in _as_names(terms)]

    plans = []
    for variable, *named_moderators in requests:
        if variable in of_strata:
            name = label_of(variable)
            other = next(label_of(key) for key in [*moderators[variable], *moderators] if key not in of_strata)
            raise InputError(
                f"Each value of {name!r} has its own baseline hazard, so the model has no ratio between them. For an "
                f"effect within each, write terms={f'{other}:{name}'!r}."
            )
        its_moderators = named_moderators or moderators[variable]
        if its_moderators:
            plans += [Plan(variable, moderator) for moderator in its_moderators]
        else:
            plans.append(Plan(variable))
    return list(dict.fromkeys(plans))


def _variables_of(column: Column) -> list[Hashable]:
    keys = itertools.chain.from_iterable(part.factor.expression.variables for part in column.parts)
    return list(dict.fromkeys(keys))


def _moderators(columns: list[Column]) -> dict[Hashable, list[Hashable]]:
    """Give for each variable, in the order of the formula, the others that share a column with it."""
    moderators: dict[Hashable, list[Hashable]] = {}
    for column in columns:
        variables = _variables_of(column)
        for variable in variables:
            known = moderators.setdefault(variable, [])
            known += [other for other in variables if other != variable and other not in known]
    return moderators


def _as_names(terms: Any) -> list[str]:
    is_several = isinstance(terms, Iterable) and not isinstance(terms, str)
    names = [str(name) for name in terms] if is_several else [str(terms)]
    if not names:
        raise InputError("terms is empty. Name a variable, or leave terms out to draw them all.")
    return names


def _meanings(columns: list[Column]) -> dict[str, list[Hashable]]:
    """Give the variables that each name stands for: that of a variable, of a factor, or of a factor's column."""
    parts = list(itertools.chain.from_iterable(column.parts for column in columns))
    meanings: dict[str, list[Hashable]] = {}
    for part in parts:
        for key in part.factor.expression.variables:
            meanings[label_of(key)] = [key]
    for part in parts:
        expression = part.factor.expression
        meanings.setdefault(expression.label, list(expression.variables))
        meanings.setdefault(expression.label + part.suffix, list(expression.variables))
    return meanings


def _variables_named(name: str, meanings: dict[str, list[Hashable]]) -> list[Hashable]:
    """List the variables in a name such as ``log(x):g``, in the order in which it has them."""
    if name in meanings:
        return meanings[name]
    variables = []
    for component in name.split(":"):
        variables += _variables_of_component(component.strip(), meanings)
    return list(dict.fromkeys(variables))


def _variables_of_component(component: str, meanings: dict[str, list[Hashable]]) -> list[Hashable]:
    """Give the variables of one name, as it stands or else in any spelling."""
    if component in meanings:
        return meanings[component]
    matches = [known for known in meanings if spelling(known) == spelling(component)]
    if not matches:
        labels = dict.fromkeys(map(label_of, itertools.chain.from_iterable(meanings.values())))
        raise InputError(
            f"terms names {component!r}, which is not in this model; the selection may have left it out. "
            f"{suggest(component, labels)}"
        )
    # A spelling ignores spaces, in which the names of two variables may differ.
    if any(meanings[match] != meanings[matches[0]] for match in matches):
        raise InputError(f"terms names {component!r}, which could be any of {listing(matches)}. Write one of those.")
    return meanings[matches[0]]
