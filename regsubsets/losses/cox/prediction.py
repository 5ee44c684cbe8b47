"""Predicting from a Cox model: relative hazards, cumulative hazards and survival curves."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, counted
from regsubsets._notes import listing
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.data import arrays
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.new_rows import evaluate_rows, has_variables
from regsubsets.fitted import specification
from regsubsets.fitted.links import IDENTITY, LOG, Link
from regsubsets.fitted.record import FittedModel, LinkPrediction
from regsubsets.fitted.record import Prediction as RecordPrediction
from regsubsets.losses.cox.baseline import Baseline
from regsubsets.losses.cox.covariance import Sandwich
from regsubsets.sampling.covariance import Covariance

_RELATIVE_TYPES = ("lhr", "hr")
#: The stratum of a row that lacks a value of ``strata()``.
_MISSING = -1
#: Curves with more values than this would take gigabytes.
_MOST_VALUES = 10**8


def _log_hazard_of(survival: FloatArray) -> FloatArray:
    return np.log(-np.log(survival))


def _survival_of(log_hazard: FloatArray) -> FloatArray:
    return np.exp(-LOG.mean_of(log_hazard))


#: For each kind of prediction, the scale on which its interval is symmetric.
_LINKS = {"lhr": IDENTITY, "hr": LOG, "cumhaz": LOG, "surv": Link(_log_hazard_of, _survival_of)}


class Prediction:
    """What ``predict`` returns, with the two fields that statsmodels gives it."""

    def __init__(self, predicted_values: Any, errors: Callable[[], Any] | None) -> None:
        self.predicted_values = predicted_values
        self._errors = errors

    @cached_property
    def standard_errors(self) -> Any:
        """They are worked out when first wanted, since a sandwich for many different times is slow."""
        if self._errors is None:
            return None
        errors = self._errors()
        is_named = isinstance(self.predicted_values, pd.Series)
        return pd.Series(errors, self.predicted_values.index) if is_named else errors

    def named(self, index: pd.Index) -> "Prediction":
        """Give the same prediction as Series."""
        return Prediction(pd.Series(self.predicted_values, index), self._errors)

    def __repr__(self) -> str:
        return f"Prediction(predicted_values={self.predicted_values!r}, standard_errors={self.standard_errors!r})"


class Errors(NamedTuple):
    """Where the standard errors of predictions come from."""

    covariance: Covariance  #: of the coefficients
    sandwich: Sandwich | None = None  #: None if the baseline hazard has its classical variance

    def of_log_hazards(self, baseline: Baseline, centred: FloatArray, steps: IntArray) -> FloatArray:
        """Give those of the logarithms of some rows' cumulative hazards."""
        if self.sandwich is None:
            return baseline.relative_errors(centred, self.covariance, steps)
        return baseline.robust_relative_errors(centred, self.sandwich, steps)


class Rows(NamedTuple):
    """The rows to predict, with where their times and strata may be found."""

    coded: specification.Rows
    is_fitted: bool  #: whether they are the model's own
    data: Any  #: new rows as they were given, unless that was as rows of the design matrix

    @classmethod
    def read(cls, model: Any, exog: Any, transform: bool, offset: Any) -> "Rows":
        """Read the arguments of statsmodels' ``predict``."""
        return cls(model.rows_to_predict(exog, transform, offset), exog is None, exog if transform else None)


def holds_rows(first_argument: Any, pred_type: Any) -> bool:
    """Tell whether the first argument of ``predict`` is new rows, as for other models, and not statsmodels' times."""
    if _checked_type(pred_type) in _RELATIVE_TYPES or isinstance(first_argument, Mapping):
        return True
    is_list_of_records = isinstance(first_argument, list) and any(isinstance(row, Mapping) for row in first_argument)
    is_one_row = isinstance(first_argument, pd.Series) and first_argument.dtype == object
    return is_list_of_records or is_one_row or np.ndim(first_argument) == 2


def predict(
    model: Any, params: FloatArray, errors: Errors | None, rows: Rows, endog: Any, strata: Any, pred_type: Any
) -> Prediction:
    """Give any of statsmodels' kinds of prediction, with standard errors if they have a source."""
    pred_type = _checked_type(pred_type)
    if pred_type in _RELATIVE_TYPES:
        _refuse_new_strata(model, rows, strata)
        return _relative_hazards(rows, params, errors, pred_type)
    return _at_times(model, params, errors, rows, endog, strata, pred_type)


def _checked_type(pred_type: Any) -> str:
    """Give the kind of prediction, which statsmodels takes in any case."""
    return check_choice("pred_type", pred_type.lower() if isinstance(pred_type, str) else pred_type, tuple(_LINKS))


def with_intervals(
    model: Any, record: FittedModel, errors: Errors, rows: Rows, endog: Any, strata: Any, pred_type: Any
) -> LinkPrediction:
    """Give any kind of prediction with intervals, which are formed for the logarithm of a ratio or of a hazard."""
    pred_type = _checked_type(pred_type)
    link = _LINKS[pred_type]
    if pred_type in _RELATIVE_TYPES:
        _refuse_new_strata(model, rows, strata)
        on_this_scale = replace(record, specification=replace(record.specification, link=link))
        return RecordPrediction(on_this_scale, rows.coded)

    hazards = _at_times(model, record.params, errors, rows, endog, strata, "cumhaz")
    values = hazards.predicted_values
    with np.errstate(divide="ignore", invalid="ignore"):  # before the first event, the hazard is 0 and has no error
        centres = np.log(values)
        relative_errors = np.where(values == 0, 0.0, hazards.standard_errors / values)
    n_clusters = errors.covariance.n_clusters
    df = errors.covariance.df if errors.sandwich is None or n_clusters is None else n_clusters - 1
    return LinkPrediction(link, centres, relative_errors, np.full(len(values), float(df)), rows.coded.labels)


def _relative_hazards(rows: Rows, params: FloatArray, errors: Errors | None, pred_type: str) -> Prediction:
    """Give the hazard ratios, or their logarithms, against a row of the same stratum whose columns and offset are 0."""
    linear = rows.coded.exog @ params + rows.coded.offset
    with np.errstate(over="ignore"):
        values = linear if pred_type == "lhr" else np.exp(linear)
    if errors is None:
        return Prediction(values, None)
    slopes = np.ones(len(values)) if pred_type == "lhr" else values
    return Prediction(values, partial(_by_delta_method, slopes, errors.covariance.standard_errors, rows.coded.exog))


def _by_delta_method(slopes: FloatArray, errors_of_logs: Callable[..., FloatArray], *arguments: Any) -> FloatArray:
    return slopes * errors_of_logs(*arguments)


def _at_times(
    model: Any, params: FloatArray, errors: Errors | None, rows: Rows, endog: Any, strata: Any, pred_type: str
) -> Prediction:
    """Give each row's cumulative hazard, or its probability of survival, from the origin up to a time of its own."""
    times = _times_of(model, rows, endog)
    numbers = _strata_of(model, rows, strata)
    baseline = model.follow_up.baseline(params)
    hazards = baseline.cumulative_hazards(_linear_predictor(rows, params, numbers), numbers, times)
    values = hazards if pred_type == "cumhaz" else np.exp(-hazards)
    if errors is None:
        return Prediction(values, None)
    centred = rows.coded.exog - model.follow_up.centres[numbers]
    with np.errstate(invalid="ignore"):  # an infinite hazard leaves no survival, and no error
        slopes = hazards if pred_type == "cumhaz" else np.where(values == 0, 0.0, values * hazards)
    steps = baseline.steps(numbers, times)
    return Prediction(values, partial(_by_delta_method, slopes, errors.of_log_hazards, baseline, centred, steps))


def survival_curves(model: Any, params: FloatArray, rows: Rows, times: Any) -> pd.DataFrame:
    """Give the probability of survival, with a row for each time and a column for each of the rows to predict."""
    numbers = _strata_of(model, rows, strata=None)
    baseline: Baseline = model.follow_up.baseline(params)
    if times is None:
        times = np.unique(baseline.times[np.isin(baseline.strata, numbers)])
    times = _read_times(pd.Series(np.ravel(times)), "times")
    if len(times) * len(numbers) > _MOST_VALUES:
        raise InputError(
            f"Curves for {counted(len(numbers), 'row')} at {counted(len(times), 'time')} are too many to hold. Pass a "
            "few times=, or fewer rows."
        )
    hazards = baseline.cumulative_hazards(_linear_predictor(rows, params, numbers), numbers, times[:, None])
    return pd.DataFrame(np.exp(-hazards), pd.Index(times, name="time"), rows.coded.labels)


def _linear_predictor(rows: Rows, params: FloatArray, strata: IntArray) -> FloatArray:
    return np.where(strata == _MISSING, np.nan, rows.coded.exog @ params + rows.coded.offset)


def _read_times(given: Any, option: str) -> FloatArray:
    times = arrays.read_numbers(given, option)
    if np.any(times < 0):
        raise InputError(f"{option}= has negative times. Count them from the same origin as the model's.")
    return times


def _times_of(model: Any, rows: Rows, endog: Any) -> FloatArray:
    """Give each row's time: the one given, or else that at which its follow-up stops."""
    if isinstance(endog, str):
        raise InputError(f"endog= takes the times themselves, such as 365 or new[{endog!r}], and not a name.")
    if endog is not None:
        values = np.full(len(rows.coded.labels), endog) if np.ndim(endog) == 0 else endog
        return _read_times(arrays.aligned(values, rows.coded.labels, "endog"), "endog")
    if rows.is_fitted:
        return model.follow_up.response.y
    if rows.data is None or model.time_factor is None or not has_variables([model.time_factor], rows.data):
        raise InputError(
            "This prediction needs a time for each row. Pass endog=, as one time or one for each row, or call "
            "predict_survival() for whole curves."
        )
    _, complete, values = evaluate_rows([model.time_factor], rows.data, positions=None)
    times = np.full(len(complete), np.nan)
    if complete.any():
        times[complete] = values[model.time_factor][:, 0]
    return times


def _strata_of(model: Any, rows: Rows, strata: Any) -> IntArray:
    """Number each row's stratum: the one given, or else the one that its variables name."""
    if model.outline.stratum_labels is None:
        if strata is not None:
            raise InputError("The model has no strata, so leave strata= out.")
        return np.zeros(len(rows.coded.labels), dtype=np.intp)
    if strata is not None:
        is_one_label = isinstance(strata, tuple) or not pd.api.types.is_list_like(strata)
        labels = [strata] * len(rows.coded.labels) if is_one_label else strata
        if not isinstance(labels, pd.Series):
            labels = _as_objects(list(labels))
        return _number_strata(model, list(arrays.aligned(labels, rows.coded.labels, "strata")))
    if rows.is_fitted:
        return model.follow_up.response.strata
    if rows.data is None or not model.strata_factors:
        raise InputError("Rows of the design matrix do not hold their strata. Pass strata=.")

    _, complete, values = evaluate_rows(model.strata_factors, rows.data, positions=None)
    numbers = np.full(len(complete), _MISSING)
    if complete.any():
        codes = np.column_stack([values[factor] for factor in model.strata_factors])
        numbers[complete] = _number_strata(model, stratum_labels(model.strata_factors, codes).tolist())
    return numbers


def _refuse_new_strata(model: Any, rows: Rows, strata: Any) -> None:
    """Check the strata that rows name. A ratio within a stratum needs none, so the rows may also leave them out."""
    names_strata = rows.data is not None and has_variables(model.strata_factors, rows.data)
    if model.outline.stratum_labels is not None and (strata is not None or (names_strata and model.strata_factors)):
        _strata_of(model, rows, strata)


def _number_strata(model: Any, labels: list[Any]) -> IntArray:
    number_of = {label: number for number, label in enumerate(model.outline.stratum_labels)}
    unknown = [label for label in dict.fromkeys(labels) if label not in number_of and pd.isna(label) is not True]
    if unknown:
        raise InputError(
            f"No fitted row is in the stratum {unknown[0]!r}, so it has no baseline hazard. The strata are "
            f"{listing(list(number_of), 6)}. For hazard ratios among the rows of one new stratum, leave it unnamed."
        )
    return np.array([number_of.get(label, _MISSING) for label in labels], dtype=np.intp)


def stratum_labels(factors: tuple[Factor, ...], codes: FloatArray) -> Any:
    """Label the strata that have some numbers or level codes: by the value of one variable, or a tuple of several."""
    columns = iter(codes.T)
    variables = []
    for factor in factors:
        if factor.levels is None:
            variables += [next(columns).tolist() for _ in range(factor.width)]
        else:
            variables.append([factor.levels[int(code)] for code in next(columns)])
    return _as_objects(variables[0] if len(variables) == 1 else list(zip(*variables, strict=True)))


def _as_objects(labels: list[Any]) -> Any:
    """Make a vector of labels, in which a tuple stays one element."""
    return np.fromiter(labels, dtype=object, count=len(labels))
