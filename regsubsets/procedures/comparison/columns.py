"""The columns of a comparison: one for each equation that has terms, in each model."""

from collections.abc import Mapping
from typing import NamedTuple

from regsubsets._errors import InputError
from regsubsets.design.parameters import Parameter
from regsubsets.fitted.record import Record


class Column(NamedTuple):
    """One column of the table."""

    name: str
    record: Record
    is_first: bool  #: whether it is its model's first, which also has the thresholds and the measures of fit
    places: list[int]  #: of its coefficients among the record's parameters
    names: list[str]  #: of their rows
    constants: dict[str, int]  #: the places of its thresholds and the like, by the names of their rows
    candidates: Mapping[str, bool]


def columns_of(records: Mapping[str, Record]) -> list[Column]:
    """Lay out the columns of some named models."""
    columns = [column for name, record in records.items() for column in _columns_of_model(name, record)]
    if len({column.name for column in columns}) < len(columns):
        raise InputError("A model has the name of another model's equation. Give it a name of its own.")
    # A variable may be called alpha, as the negative binomial's dispersion is.
    taken = {name for column in columns for name in column.names}
    return [column._replace(constants=_apart_from(taken, column.constants)) for column in columns]


def _columns_of_model(name: str, record: Record) -> list[Column]:
    parameters = record.parameters
    places_by_equation: dict[str, list[int]] = {}
    for place, parameter in enumerate(parameters):
        if _is_of_a_column(parameter):
            places_by_equation.setdefault(parameter.equation, []).append(place)
    equations = sorted(places_by_equation, key=bool) or [""]  # the main equation has no name, and comes first

    columns = []
    for equation in equations:
        places = places_by_equation.get(equation, [])
        constants = {}
        for place, parameter in enumerate(parameters):
            home = parameter.equation if parameter.equation in equations else equations[0]
            if home == equation and not _is_of_a_column(parameter):
                constants[_name_of_constant(parameter)] = place
        heading = f"{name}: {equation}" if equation and len(equations) > 1 else name
        names = [parameters[place].name for place in places]
        columns.append(Column(heading, record, equation == equations[0], places, names, constants, record.candidates))
    return columns


def _is_of_a_column(parameter: Parameter) -> bool:
    """An equation that has no terms is one constant, under the equation's own name."""
    is_whole_equation = parameter.name == parameter.equation and not parameter.term
    return parameter.role == "coefficient" and not is_whole_equation


def _name_of_constant(parameter: Parameter) -> str:
    return f"Threshold {parameter.name}" if parameter.role == "threshold" else parameter.name


def _apart_from(taken: set[str], constants: dict[str, int]) -> dict[str, int]:
    return {f"{name} (parameter)" if name in taken else name: place for name, place in constants.items()}
