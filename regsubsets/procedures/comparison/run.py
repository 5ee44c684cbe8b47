"""Gathering the coefficients, the measures of fit and the warnings of several fitted models."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_flag, check_number
from regsubsets._notes import Note, Topic
from regsubsets.engine.criteria import CRITERIA
from regsubsets.losses import LOSSES
from regsubsets.losses.wording import (
    AFTER_SELECTION,
    AFTER_SELECTION_BY_SPLIT,
    SELECTION_NOTE_UNDER_DESIGN_EFFECT,
    FitDescription,
)
from regsubsets.procedures.comparison.omission import omit_terms
from regsubsets.procedures.comparison.recognition import recognise
from regsubsets.procedures.comparison.results import NOTES_ON_BELOW, ComparisonResults
from regsubsets.procedures.comparison.terms import coefficients_in_order
from regsubsets.procedures.stepwise.results import StepwiseResults

_IGNORE_SELECTION = Note("Models that were selected on the same rows have standard errors that ignore the selection;")
_ON_RISK_SETS = Note(
    "The Cox models differ in their risk sets, weights or rule for ties, so their likelihoods and criteria cannot be "
    "compared."
)
#: The intervals are at 95%.
_ALPHA = 0.05


class _Column(NamedTuple):
    """One of the models in the table."""

    name: str
    fit: Any
    loss: str
    description: FitDescription

    @property
    def nobs(self) -> int:
        """The number of its rows. The results of statsmodels' ``PHReg`` leave that to their model."""
        if self.description.nobs is not None:
            return self.description.nobs
        return int(self.fit.nobs if hasattr(self.fit, "nobs") else len(self.fit.model.endog))


def compare(
    models: Any,
    *,
    below: Literal["se", "ci", "p"] = "se",
    stars: bool | float | Sequence[float] = False,
    exponentiate: bool = False,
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
    columns = _read_models(models)
    exponentiate = check_flag("exponentiate", exponentiate)
    stars = _check_stars(stars)
    descriptions = [column.description for column in columns]
    omission = omit_terms(omit, descriptions)
    notes = [*omission.notes, *_notes_on_gaps(columns), *_notes_on_models(columns)]
    if exponentiate:
        notes.insert(0, _note_on_ratios(columns))

    order = coefficients_in_order(descriptions)
    params = _by_coefficient(columns, order, lambda fit: fit.params)
    errors = _by_coefficient(columns, order, _standard_errors)
    lower = _by_coefficient(columns, order, lambda fit: np.asarray(fit.conf_int(_ALPHA))[:, 0])
    upper = _by_coefficient(columns, order, lambda fit: np.asarray(fit.conf_int(_ALPHA))[:, 1])
    if exponentiate:
        with np.errstate(over="ignore"):  # Under separation, a ratio may be infinite.
            params = np.exp(params)
            lower = np.exp(lower)
            upper = np.exp(upper)
        errors = errors * params  # This is the delta method, since exp is its own derivative.

    first = columns[0]
    return ComparisonResults(
        response=first.description.response,
        loss=first.loss,
        nobs=first.nobs,
        notes=tuple(notes),
        _rewording=tuple(_criterion_headings(columns).items()),
        params=params,
        bse=errors,
        pvalues=_by_coefficient(columns, order, lambda fit: fit.pvalues),
        statistics=_statistics(columns),
        losses=tuple(column.loss for column in columns),
        responses=tuple(column.description.response for column in columns),
        kinds=tuple(column.description.kind for column in columns),
        cov_types=tuple(column.description.cov_type for column in columns),
        below=below,
        stars=stars,
        exponentiate=exponentiate,
        _limits=(lower, upper),
        _hidden=omission.hidden,
        _indicators=omission.indicators,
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


def _read_models(models: Any) -> list[_Column]:
    if isinstance(models, StepwiseResults):
        return _columns_of_steps(models)
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise InputError('compare() takes a list or a dict of fitted models, such as {"BIC": results.best("bic")}.')
    if isinstance(models, Mapping):
        fits = {str(name): fit for name, fit in models.items()}
    else:
        fits = {f"({number})": fit for number, fit in enumerate(models, start=1)}
    if len(fits) < len(models) or "" in fits:
        raise InputError("Give each model a name of its own, and none an empty one.")

    columns = []
    for name, fit in fits.items():
        loss, description = recognise(name, fit)
        columns.append(_Column(name, fit, loss, description))
    return [_with_full_response(column, columns) for column in columns]


def _columns_of_steps(run: StepwiseResults) -> list[_Column]:
    """Give a column for the model after each step, with its change in R². A start that has terms gets one too."""
    steps = run.steps
    fits = {f"Step {step}": run.best(step=step) for step in steps.index}
    if run.start or steps.empty:
        fits = {"Start": run.best(step=0), **fits}
    columns = _read_models(fits)
    if "rsquared_change" not in steps or steps.empty:
        return columns

    changes = steps["rsquared_change"].tolist()
    if run.start:
        changes.insert(0, math.nan)
    return [_with_change_in_rsquared(column, change) for column, change in zip(columns, changes, strict=True)]


def _with_change_in_rsquared(column: _Column, change: float) -> _Column:
    """Add the change to a model's measures of fit, right after R² itself."""
    measures = column.description.statistics
    with_change = {"rsquared": measures["rsquared"], "rsquared_change": change} | measures
    return column._replace(description=column.description._replace(statistics=with_change))


def _with_full_response(column: _Column, columns: list[_Column]) -> _Column:
    """Name the response of a user's own Cox fit as a chosen model of the same rows does. It names only the time."""
    if column.description.terms is not None:
        return column
    for other in columns:
        if other.description.terms is not None and _share_risk_sets(column, other):
            return column._replace(description=column.description._replace(response=other.description.response))
    return column


def _share_risk_sets(first: _Column, second: _Column) -> bool:
    """Tell whether two fits have the same partial likelihood, apart from their terms and offsets."""
    first_llf = first.description.llf_of_equal_risks
    second_llf = second.description.llf_of_equal_risks
    return first_llf is not None and second_llf is not None and math.isclose(first_llf, second_llf, rel_tol=1e-11)


def _models_by_note(columns: list[_Column], topic: Topic) -> dict[Note, list[str]]:
    """Gather the models' notes on a topic, each with the names of the models that have it."""
    models_by_note: dict[Note, list[str]] = {}
    for column in columns:
        for note in column.description.notes:
            if note.topic == topic:
                models_by_note.setdefault(note, []).append(column.name)
    return models_by_note


def _notes_on_gaps(columns: list[_Column]) -> list[Note]:
    """Say how many rows were dropped for missing values: once if the models agree, and otherwise under their names."""
    notes = []
    for note, names in _models_by_note(columns, "gaps").items():
        is_of_every_model = len(names) == len(columns)
        notes.append(note if is_of_every_model else Note("{names}: {note}", names=", ".join(names), note=note))
    return notes


def _notes_on_models(columns: list[_Column]) -> list[Note]:
    """Say once that some models were selected, and give each warning once, under the names of its models."""
    on_selection = _models_by_note(columns, "selection")
    cure = AFTER_SELECTION_BY_SPLIT if SELECTION_NOTE_UNDER_DESIGN_EFFECT in on_selection else AFTER_SELECTION
    notes = [_IGNORE_SELECTION.followed_by(cure).about("selection")] if on_selection else []
    for warning, names in _models_by_note(columns, "warning").items():
        notes.append(Note("{names}: {warning}", names=", ".join(names), warning=warning))

    dispersions = set()
    for column in columns:
        statistics = column.description.statistics
        if "aic" in statistics:
            dispersions.add(statistics.get("dispersion", 1.0))
    if len(dispersions) > 1:
        notes.append(Note("The models differ in their dispersion, so their criteria cannot be compared."))
    partial = [column for column in columns if column.description.llf_of_equal_risks is not None]
    if not all(_share_risk_sets(partial[0], column) for column in partial[1:]):
        notes.append(_ON_RISK_SETS)
    return notes


def _note_on_ratios(columns: list[_Column]) -> Note:
    """Say what the exponentiated coefficients are, or refuse a model for which they would mean nothing."""
    for column in columns:
        if not column.description.ratios:
            raise InputError(
                f"exponentiate=True is for models with a log or a logit link, which {column.name!r} is not. Leave "
                "out one or the other."
            )
    distinct_ratios = dict.fromkeys(column.description.ratios for column in columns)
    return Note("The coefficients are shown as {ratios}, so 1 means no effect.", ratios=" and ".join(distinct_ratios))


def _standard_errors(fit: Any) -> Any:
    """Give a fit's standard errors. Selective inference has none."""
    return getattr(fit, "bse", np.full(len(fit.params), math.nan))


def _by_coefficient(columns: list[_Column], order: list[str], values_of: Callable[[Any], Any]) -> pd.DataFrame:
    """Tabulate a value for each coefficient of each fit, with the coefficients in some order."""
    values = {}
    for column in columns:
        names = column.description.names
        of_all_params = np.asarray(values_of(column.fit))  # a mixed model's end with its variances
        values[column.name] = pd.Series(of_all_params[: len(names)], index=names)
    return pd.DataFrame(values).reindex(order)


def _statistics(columns: list[_Column]) -> pd.DataFrame:
    """Tabulate the numbers of rows and clusters, then each loss's measures, and last the criteria."""
    losses_in_order = [*LOSSES, *(column.loss for column in columns)]
    keys: dict[str, None] = {}
    for column in sorted(columns, key=lambda column: losses_in_order.index(column.loss)):
        keys |= dict.fromkeys(column.description.statistics)
    criteria_last = sorted(keys, key=lambda key: key in CRITERIA)

    by_model = {column.name: {"nobs": float(column.nobs), **column.description.statistics} for column in columns}
    for column in columns:
        if column.description.n_clusters is not None:
            by_model[column.name]["clusters"] = float(column.description.n_clusters)
    has_clusters = any("clusters" in measures for measures in by_model.values())
    counts = ["nobs", "clusters"] if has_clusters else ["nobs"]
    return pd.DataFrame(by_model).reindex([*counts, *criteria_last])


def _criterion_headings(columns: list[_Column]) -> dict[str, str]:
    """Head the rows of the criteria that some models have another form of, as in "AIC or QAIC"."""
    headings = {}
    for key, criterion in CRITERIA.items():
        forms = set()
        for column in columns:
            if key in column.description.statistics:
                forms.add(column.description.rewording.get(key, criterion.label))
        if forms - {criterion.label}:
            headings[key] = " or ".join(sorted(forms))
    return headings
