"""The scale on which a comparison shows the coefficients: as they are, standardised, or as ratios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets.fitted.record import Record
from regsubsets.procedures.comparison.columns import Column

_BY_BOTH = "multiplied by the standard deviation of its column and divided by that of the response"
_BY_COLUMN = "multiplied by the standard deviation of its column, and stays on the scale of the link"


def estimates_of(column: Column, *, standardize: bool, exponentiate: bool) -> pd.DataFrame:
    """Tabulate a column's ``params`` and their tests. Thresholds and the like keep their own scale."""
    record = column.record
    every = pd.DataFrame({"params": record.params, **record.tests._asdict()})
    coefficients = every.iloc[column.places].set_axis(column.names)
    if standardize:
        assert record.deviations is not None
        multipliers = record.deviations.multipliers[column.places]
        for key in ("params", "bse", "lower", "upper"):
            coefficients[key] *= multipliers
        coefficients = coefficients[~np.isnan(multipliers)].copy()
    if exponentiate:
        with np.errstate(over="ignore"):  # Under separation, a ratio may be infinite.
            for key in ("params", "lower", "upper"):
                coefficients[key] = np.exp(coefficients[key])
        coefficients["bse"] *= coefficients["params"]  # This is the delta method, since exp is its own derivative.
    if not column.constants:
        return coefficients
    constants = every.iloc[list(column.constants.values())].set_axis(list(column.constants))
    # That a threshold is 0 is of no interest, and 0 is often the end of a shape's range, where Wald's test fails.
    has_test = [record.parameters[place].role == "coefficient" for place in column.constants.values()]
    return pd.concat([coefficients, constants.assign(pvalues=constants["pvalues"].where(has_test))])


def note_on_ratios(records: Mapping[str, Record]) -> Note:
    """Say what the exponentiated coefficients are, or refuse a model for which they would mean nothing."""
    for name, record in records.items():
        if not record.ratios:
            raise InputError(
                f"exponentiate=True is for models with a log or a logit link, which {name!r} is not. Leave "
                "out one or the other."
            )
    distinct_ratios = dict.fromkeys(record.ratios for record in records.values())
    return Note("The coefficients are shown as {ratios}, so 1 means no effect.", ratios=" and ".join(distinct_ratios))


def notes_on_standardising(records: Mapping[str, Record]) -> list[Note]:
    """Say how the coefficients are standardised, or refuse a model whose standard deviations are not known."""
    names_by_scaling: dict[str, list[str]] = {}
    for name, record in records.items():
        if record.deviations is None:
            raise InputError(
                f"standardize=True needs the standard deviations of the columns of {name!r}. A file from save() does "
                "not hold them, nor does a statsmodels fit after remove_data(): fit the model again. If it is of a "
                "kind whose parameters are not those of its columns, fit it to standardised variables."
            )
        scaling = _BY_COLUMN if record.deviations.response is None else _BY_BOTH
        names_by_scaling.setdefault(scaling, []).append(name)
    notes = []
    for scaling, names in names_by_scaling.items():
        where = "" if len(names_by_scaling) == 1 else f" of {', '.join(names)}"
        notes.append(Note("The coefficients{where} are standardised: each is {scaling}.", where=where, scaling=scaling))
    return notes
