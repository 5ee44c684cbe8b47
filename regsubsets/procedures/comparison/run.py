"""Gathering the coefficients, the measures of fit and the warnings of several fitted models."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_flag, check_number
from regsubsets._notes import Note, Topic
from regsubsets.engine.criteria import CRITERIA
from regsubsets.fitted.record import FittedModel, Record
from regsubsets.losses import LOSSES
from regsubsets.losses.wording import AFTER_SELECTION, AFTER_SELECTION_BY_SPLIT, SELECTION_NOTE_UNDER_DESIGN_EFFECT
from regsubsets.procedures.comparison.columns import Column, columns_of
from regsubsets.procedures.comparison.omission import omit_terms
from regsubsets.procedures.comparison.recognition import record_of
from regsubsets.procedures.comparison.results import NOTES_ON_BELOW, ComparisonResults
from regsubsets.procedures.comparison.scales import estimates_of, note_on_ratios, notes_on_standardising
from regsubsets.procedures.comparison.spelling import align, codings_together
from regsubsets.procedures.comparison.terms import coefficients_in_order
from regsubsets.procedures.independence import note_on_tests
from regsubsets.procedures.stepwise.results import StepwiseResults

_IGNORE_SELECTION = Note("Models that were selected on the same rows have standard errors that ignore the selection;")
_ON_RISK_SETS = Note(
    "The Cox models differ in their risk sets, weights or rule for ties, so their likelihoods and criteria cannot be "
    "compared."
)


def compare(
    models: Any,
    *,
    below: Literal["se", "ci", "p"] = "se",
    stars: bool | float | Sequence[float] = False,
    exponentiate: bool = False,
    standardize: bool = False,
    omit: str | Sequence[str] | Mapping[str, str | None] | None = None,
) -> ComparisonResults:
    """Make the regression table of a journal, with a column for each fitted model.

    Parameters
    ----------
    models : dict or list or StepwiseResults
        What ``best()``, ``average()``, ``inference()`` or ``LAD.fit()`` returned, or other statsmodels results.
        A dict's keys head the columns, and a list's models are numbered. A stepwise run gives a column for each step.
    below : {"se", "ci", "p"}
        What stands under each coefficient: its standard error, its 95% confidence interval, or its p-value.
    stars : bool or sequence of float
        Thresholds such as ``(0.1, 0.05, 0.01)``. A coefficient gets a star for each that its p-value is below. True
        stands for 0.05, 0.01 and 0.001.
    exponentiate : bool
        Whether to show the odds ratios of logistic models, the hazard ratios of Cox models, and the ratios of rates or
        means of those with a log link, in place of their coefficients. The intervals are exponentiated too, and the
        standard errors follow by the delta method.
    standardize : bool
        Whether to multiply each coefficient, with its error and its interval, by the standard deviation of its column.
        A model without a link is also divided by that of the response. The tests stay, and the intercept has no row.
    omit : str or list of str or dict, optional
        Terms whose coefficients the table leaves out, such as ``["C(state)", "Intercept"]``. Each becomes one row of
        "Yes" and "No", though the intercept gets none unless the models differ in it. A dict gives each term the
        heading of its row, or None for no row; terms with the same heading share a row. ``params`` keeps them all.

    Returns
    -------
    ComparisonResults
        The table. Its ``summary()`` exports it.

    Examples
    --------
    >>> from regsubsets import SubsetSearch, datasets
    >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
    >>> from regsubsets import compare
    >>> results = search.fit()
    >>> compare({"BIC": results.best("bic"), "AIC": results.best("aic")}, stars=True).params.shape
    (4, 2)
    """
    check_choice("below", below, NOTES_ON_BELOW)
    records = _read_models(models)
    exponentiate = check_flag("exponentiate", exponentiate)
    standardize = check_flag("standardize", standardize)
    stars = _check_stars(stars)
    aligned = align(columns_of(records))
    columns = aligned.columns
    omission = omit_terms(aligned.respelt(omit), columns)
    constants = tuple(dict.fromkeys(name for column in columns for name in column.constants))

    notes = [note_on_ratios(records)] if exponentiate else []
    if standardize:
        notes += notes_on_standardising(records)
    if notes and constants:
        notes.append(Note("Shown as estimated: {names}.", names=", ".join(constants)))
    notes += [*aligned.notes, *omission.notes, *_notes_on("levels", records), *_notes_on("gaps", records)]
    notes += [*_notes_on("prior", records), *_notes_on_models(records)]
    if isinstance(models, StepwiseResults) and models.blocks:
        notes += [models._note_on_block_tests, *note_on_tests(models._data("compare()"))]

    estimates = {
        column.name: estimates_of(column, standardize=standardize, exponentiate=exponentiate) for column in columns
    }
    in_some_column = set().union(*(frame.index for frame in estimates.values()))
    coefficients = codings_together(coefficients_in_order(columns))
    order = [name for name in [*coefficients, *constants] if name in in_some_column]

    def table_of(key: str) -> pd.DataFrame:
        return pd.DataFrame({name: frame[key] for name, frame in estimates.items()}).reindex(order)

    first = columns[0].record
    return ComparisonResults(
        response=first.response,
        loss=first.loss,
        nobs=first.nobs,
        notes=tuple(notes),
        _rewording=tuple(_criterion_headings(records).items()),
        params=table_of("params"),
        bse=table_of("bse"),
        pvalues=table_of("pvalues"),
        statistics=_statistics(columns),
        losses=tuple(column.record.loss for column in columns),
        responses=tuple(column.record.response for column in columns),
        kinds=tuple(column.record.kind for column in columns),
        cov_types=tuple(_name_of_errors(column.record) for column in columns),
        below=below,
        stars=stars,
        exponentiate=exponentiate,
        _limits=(table_of("lower"), table_of("upper")),
        _hidden=omission.hidden,
        _indicators=omission.indicators,
        _constants=constants,
    )


def _check_stars(stars: Any) -> bool | tuple[float, ...]:
    """Require True, False, or some thresholds, which are returned from the largest to the smallest."""
    if isinstance(stars, bool | np.bool_):
        return bool(stars)
    given = [stars] if isinstance(stars, float) else stars
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"stars must be True, False, or thresholds such as (0.1, 0.05, 0.01), not {stars!r}.")
    thresholds = [check_number("Each threshold of stars", threshold, 1) for threshold in given]
    if len(set(thresholds)) < len(thresholds):
        raise InputError(f"stars has a threshold twice, in {stars!r}. Give each once, as in (0.1, 0.05, 0.01).")
    return tuple(sorted(thresholds, reverse=True))


def _read_models(models: Any) -> dict[str, Record]:
    if isinstance(models, StepwiseResults):
        return _records_of_steps(models)
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise InputError('compare() takes a list or a dict of fitted models, such as {"BIC": results.best("bic")}.')
    if isinstance(models, Mapping):
        fits = {str(name): fit for name, fit in models.items()}
    else:
        fits = {f"({number})": fit for number, fit in enumerate(models, start=1)}
    if len(fits) < len(models) or "" in fits:
        raise InputError("Give each model a name of its own, and none an empty one.")

    records = {name: record_of(name, fit) for name, fit in fits.items()}
    return {name: _with_full_response(record, records.values()) for name, record in records.items()}


def _records_of_steps(run: StepwiseResults) -> dict[str, Record]:
    """Give the model after each step or block, with the change that it made. A start that has terms is given too."""
    steps = run.steps
    names = run.blocks or [f"Step {step}" for step in steps.index]
    records = {}
    if run.start or steps.empty:
        start = "Start" if "Start" not in names else "Before the blocks"
        records[start] = record_of(start, run.best(step=0))
    for name, step in zip(names, steps.index, strict=True):
        records[name] = record_of(name, run.best(step=step))

    for name, (_, step) in zip(names, steps.iterrows(), strict=True):
        changes = {"rsquared_change": step["rsquared_change"]} if "rsquared_change" in steps else {}
        if run.blocks:  # The tests of a selection ignore it, so they stay out of a table for a paper.
            changes |= {f"{key}_of_change": step[key] for key in ("statistic", "df", "pvalue")}
        records[name] = replace(records[name], measures={**records[name].measures, **changes})
    return records


def _with_full_response(record: Record, others: Iterable[Record]) -> Record:
    """Name the response of a user's own Cox fit as a chosen model of the same rows does. It names only the time."""
    if isinstance(record, FittedModel):
        return record
    for other in others:
        if isinstance(other, FittedModel) and _share_risk_sets(record, other):
            return replace(record, response=other.response)
    return record


def _share_risk_sets(first: Record, second: Record) -> bool:
    """Tell whether two fits have the same partial likelihood, apart from their terms and offsets."""
    first_llf = first.llf_of_equal_risks
    second_llf = second.llf_of_equal_risks
    return first_llf is not None and second_llf is not None and math.isclose(first_llf, second_llf, rel_tol=1e-11)


def _name_of_errors(record: Record) -> str:
    if record.cov_type == "nonrobust" and record.loss in LOSSES:
        return LOSSES[record.loss].wording.classical_errors
    return record.cov_type


def _models_by_note(records: Mapping[str, Record], topic: Topic) -> dict[Note, list[str]]:
    """Gather the models' notes on a topic, each with the names of the models that have it."""
    models_by_note: dict[Note, list[str]] = {}
    for name, record in records.items():
        for note in record.notes:
            if note.topic == topic:
                models_by_note.setdefault(note, []).append(name)
    return models_by_note


def _notes_on(topic: Topic, records: Mapping[str, Record]) -> list[Note]:
    """Give the models' notes on a topic: once if the models agree, and otherwise under their names."""
    notes = []
    for note, names in _models_by_note(records, topic).items():
        is_of_every_model = len(names) == len(records)
        notes.append(note if is_of_every_model else Note("{names}: {note}", names=", ".join(names), note=note))
    return notes


def _notes_on_models(records: Mapping[str, Record]) -> list[Note]:
    """Say once that some models were selected, and give each warning once, under the names of its models."""
    on_selection = _models_by_note(records, "selection")
    cure = AFTER_SELECTION_BY_SPLIT if SELECTION_NOTE_UNDER_DESIGN_EFFECT in on_selection else AFTER_SELECTION
    notes = [_IGNORE_SELECTION.followed_by(cure).about("selection")] if on_selection else []
    for warning, names in _models_by_note(records, "warning").items():
        notes.append(Note("{names}: {warning}", names=", ".join(names), warning=warning))

    dispersions = {record.measures.get("dispersion", 1.0) for record in records.values() if "aic" in record.measures}
    if len(dispersions) > 1:
        notes.append(Note("The models differ in their dispersion, so their criteria cannot be compared."))
    partial = [record for record in records.values() if record.llf_of_equal_risks is not None]
    if not all(_share_risk_sets(partial[0], record) for record in partial[1:]):
        notes.append(_ON_RISK_SETS)
    return notes


def _statistics(columns: list[Column]) -> pd.DataFrame:
    """Tabulate the numbers of rows and clusters, then each loss's measures, and last the criteria."""
    records = [column.record for column in columns]
    losses_in_order = [*LOSSES, *(record.loss for record in records)]
    keys: dict[str, None] = {}
    for record in sorted(records, key=lambda record: losses_in_order.index(record.loss)):
        keys |= dict.fromkeys(record.measures)
    ordered = sorted(keys, key=lambda key: key in CRITERIA)
    if "rsquared" in keys:  # the changes of a run follow R² itself
        changes = [key for key in ordered if key.endswith("_change")]
        ordered = _moved(ordered, changes, after="rsquared")
    if "residual_sd" in keys and "groups" in keys:  # the random effects of all the models stand together
        effects = [key for key in ordered if " " in key or key == "group_sd"]
        ordered = _moved(ordered, effects, after="groups")

    by_column = {}
    for column in columns:
        record = column.record
        by_column[column.name] = {"nobs": float(record.nobs), **(record.measures if column.is_first else {})}
        if record.n_clusters is not None:
            by_column[column.name]["clusters"] = float(record.n_clusters)
    has_clusters = any(record.n_clusters is not None for record in records)
    counts = ["nobs", "clusters"] if has_clusters else ["nobs"]
    return pd.DataFrame(by_column).reindex([*counts, *ordered])


def _moved(keys: list[str], moving: list[str], *, after: str) -> list[str]:
    others = [key for key in keys if key not in moving]
    place = others.index(after) + 1
    return [*others[:place], *moving, *others[place:]]


def _criterion_headings(records: Mapping[str, Record]) -> dict[str, str]:
    """Head the rows of the criteria that some models have another form of, as in "AIC or QAIC"."""
    headings = {}
    for key, criterion in CRITERIA.items():
        forms = {_rewording(record).get(key, criterion.label) for record in records.values() if key in record.measures}
        if forms - {criterion.label}:
            headings[key] = " or ".join(sorted(forms))
    return headings


def _rewording(record: Record) -> dict[str, str]:
    if record.loss not in LOSSES:
        return {}
    return LOSSES[record.loss].wording.rewording({"dispersion": record.measures.get("dispersion")})
