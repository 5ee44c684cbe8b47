"""The table of stability of Heinze, Wallisch and Dunkler (2018): each coefficient, with and without the selection."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from regsubsets._notes import Note, listing
from regsubsets._typing import FloatArray
from regsubsets.design.design import Design
from regsubsets.losses.base import Loss
from regsubsets.report.table import Number, Table, heading
from regsubsets.report.words.numbers import POWER_OF_TEN, Style, for_estimate

_PERCENTILES = {"median": 0.5, "lower": 0.025, "upper": 0.975}
#: The columns that are on the scale of a coefficient.
_ESTIMATES = ("full", "selected", *_PERCENTILES)
_SHOWN = ("term", "full", "inclusion", "selected", *_PERCENTILES)
_HEADINGS = {
    "full": "Full model",
    "full_std_error": "Std. error",
    "selected": "Selected model",
    "rmsd_ratio": "RMSD ratio",
    "conditional_bias": "Conditional bias",
}
#: The central 95% of a normal distribution are so many standard deviations wide.
_DEVIATIONS_IN_AN_INTERVAL = 3.92
#: A ratio beyond this, or below its reciprocal, is written with a power of ten.
_LARGEST_PLAIN_RATIO = 1e4


class Stability(NamedTuple):
    """A row for each coefficient, and the notes that its reader needs."""

    frame: pd.DataFrame
    notes: list[Note]


def stability(loss: Loss, selected: FloatArray, params: pd.DataFrame, models: pd.DataFrame) -> Stability:
    """Sum up the resamples' ``params``, beside those of the full model and the ``selected`` ones of all the rows."""
    design = loss.design
    full, errors = _full_model(loss)
    inclusion = _inclusion(design, models)

    n_included = np.round(inclusion * len(params)) - params.isna().sum()  # of the resamples that have an estimate
    mean_where_included = params.sum() / n_included.where(n_included > 0)
    columns = {
        "full": full,
        "full_std_error": errors,
        "inclusion": inclusion,
        "selected": selected,
        **{name: params.quantile(share) for name, share in _PERCENTILES.items()},
        "rmsd_ratio": np.sqrt(((params - full) ** 2).mean()) / np.where(errors > 0, errors, math.nan),
        "conditional_bias": mean_where_included / np.where(full != 0, full, math.nan) - 1,
    }
    frame = pd.DataFrame(columns, pd.Index(design.parameters.labels, name="term"))
    return Stability(frame, _notes_on(loss, params))


def _has_full_model(loss: Loss) -> bool:
    return loss.design.has_residual_df


def _full_model(loss: Loss) -> tuple[FloatArray, FloatArray]:
    """Give the full model's estimates and their standard errors. They are NaN where it has none."""
    design = loss.design
    estimates = np.full(len(design.parameters), math.nan)
    errors = estimates.copy()
    if _has_full_model(loss):
        places = design.places_of(loss.space.full)
        estimates[places] = loss.coefficients(loss.space.full)
        covariance = loss.default_covariance(loss.space.full) or loss.covariance(loss.space.full)
        errors[places] = covariance.standard_errors(np.eye(len(places)))
    return estimates, errors


def _inclusion(design: Design, models: pd.DataFrame) -> FloatArray:
    """Give the share of the resamples whose model has each coefficient."""
    counts = np.zeros(len(design.parameters))
    for terms, count in zip(models["terms"], models["count"], strict=True):
        counts[design.places_of(design.model(terms))] += count
    counts[design.absorbed_places] = math.nan
    return counts / float(models["count"].sum())


def _notes_on(loss: Loss, params: pd.DataFrame) -> list[Note]:
    design = loss.design
    notes = []
    if _has_full_model(loss):
        notes += [note for note in loss.cautions([loss.space.full]) if note.topic == "warning"]
    else:
        notes.append(Note("There are too few rows to fit the full model."))

    is_inestimable = params.drop(columns=params.columns[design.absorbed_places]).isna()
    if is_inestimable.any(axis=None):
        template = (
            "In {count:,} of the resamples, a lost level or rank left some of {names} without an estimate. Their "
            "percentiles are those of the other resamples."
        )
        names = is_inestimable.columns[is_inestimable.any()]
        notes.append(Note(template, count=int(is_inestimable.any(axis=1).sum()), names=listing(names)))
    if _has_optional_interaction(design):
        notes.append(Note("A term's coefficient has another meaning in the models that have an interaction with it."))
    if design.recoded:
        note = Note("Some terms overlap, so a coefficient may have another meaning in each model;")
        notes.append(note.with_advice("best() may code them otherwise."))
    return notes


def _has_optional_interaction(design: Design) -> bool:
    """Tell whether the search may choose a product of variables."""
    free_columns = design.space.columns(design.space.free)
    return any(len(design.columns[column].parts) > 1 for column in free_columns)


def table_of_stability(frame: pd.DataFrame, *, exponentiate: bool) -> Table:
    """Lay the table out, with the most often chosen first. The precision of each row decides its digits."""
    ordered = frame.sort_values("inclusion", ascending=False, kind="stable")
    rows = []
    for term, row in ordered.iterrows():
        cells = _ratio_cells(row) if exponentiate else _coefficient_cells(row)
        cells["inclusion"] = Number(row["inclusion"], Style(3))
        cells["rmsd_ratio"] = Number(row["rmsd_ratio"], Style(2))
        cells["conditional_bias"] = Number(row["conditional_bias"], Style(2))
        rows.append({"term": term, **cells})
    cells_by_column = pd.DataFrame(rows, columns=["term", *frame.columns], dtype=object)
    has_full_model = frame["full"].notna().any()
    shown = [name for name in _SHOWN if name != "full" or has_full_model]
    return Table(cells_by_column, heading=_heading, shown=shown)


def _heading(name: str) -> str:
    return _HEADINGS.get(name) or heading(name)


def _precision(row: pd.Series) -> float:
    """Give a coefficient's standard error in the full model, or what its percentiles imply if that is of no use."""
    from_percentiles = float(row["upper"] - row["lower"]) / _DEVIATIONS_IN_AN_INTERVAL
    usable = [error for error in (float(row["full_std_error"]), from_percentiles) if 0 < error < math.inf]
    return min(usable, default=math.nan)


def _coefficient_cells(row: pd.Series) -> dict[str, Number]:
    """Write a coefficient that was left out as a bare 0, unlike one that is merely small."""
    largest = row[list(_ESTIMATES)].abs().fillna(0.0).max()
    style = for_estimate(largest, _precision(row))
    return {name: Number(row[name], Style(0) if row[name] == 0 else style) for name in (*_ESTIMATES, "full_std_error")}


def _ratio_cells(row: pd.Series) -> dict[str, Number]:
    """Exponentiate the estimates. The standard error follows by the delta method, and one left out is a bare 1."""
    cells = {}
    for name in _ESTIMATES:
        with np.errstate(over="ignore"):  # under separation, a ratio may be infinite
            ratio = float(np.exp(row[name]))
        style = Style(0) if row[name] == 0 else _style_of_ratio(ratio, _precision(row))
        cells[name] = Number(ratio, style)
    error = cells["full"].value * float(row["full_std_error"])
    return cells | {"full_std_error": Number(error, for_estimate(error, error))}


def _style_of_ratio(ratio: float, precision: float) -> Style:
    """Give a ratio three significant digits, or more if the precision of its logarithm calls for them."""
    if not 1 / _LARGEST_PLAIN_RATIO <= ratio < _LARGEST_PLAIN_RATIO:
        return POWER_OF_TEN
    decimals = max(2 - math.floor(math.log10(ratio)), 0)
    if 0.1 <= ratio < 1:
        decimals = 2  # in line with the ratios just above 1
    if precision < 0.1:
        decimals = max(decimals, 1 - math.floor(math.log10(max(ratio, 1.0) * precision)))
    return Style(decimals)
