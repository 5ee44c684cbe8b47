"""The one record of a fitted model, which predictions, plots and tables read, and the predictions made from it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from regsubsets._notes import Note
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design.parameters import Parameter
from regsubsets.fitted.contrasts import Contrast, contrasts_of_coder
from regsubsets.fitted.deviations import Deviations
from regsubsets.fitted.effect_basis import EffectBasis
from regsubsets.fitted.links import Link
from regsubsets.fitted.specification import Rows, Specification
from regsubsets.results import normal_theory

#: The intervals of a table are at 95%.
ALPHA = 0.05
NOT_IN_A_FILE = (
    "plot_effects() needs the data, which a file from save() does not hold. Run the search on the data again. To keep "
    "results that can still predict, pickle them."
)


class Errors(Protocol):
    """How some estimates vary, as a `Covariance` says. A *contrast* is a row with a weight for each estimate."""

    @property
    def cov_type(self) -> str: ...
    @property
    def n_clusters(self) -> int | None: ...
    @property
    def matrix(self) -> FloatArray: ...

    def standard_errors(self, contrasts: FloatArray) -> FloatArray: ...
    def degrees_of_freedom(self, contrasts: FloatArray) -> FloatArray: ...


class Members(Protocol):
    """Several models whose predictions are averaged. That differs from predicting with their averaged estimates."""

    def means(self, rows: Rows) -> FloatArray: ...
    def errors_of_means(self, rows: Rows, means: FloatArray) -> FloatArray: ...


class Tests(NamedTuple):
    """The standard error, the p-value and the 95% interval of each of some estimates."""

    bse: FloatArray
    pvalues: FloatArray
    lower: FloatArray
    upper: FloatArray

    @classmethod
    def of(cls, params: FloatArray, bse: FloatArray, df: Any) -> "Tests":
        """Give Wald's tests, on some degrees of freedom."""
        estimates = pd.Series(params)
        errors = pd.Series(bse)
        pvalues = normal_theory.two_sided_pvalues(estimates / errors, df)
        lower, upper = normal_theory.confidence_intervals(estimates, errors, ALPHA, df).to_numpy().T
        return cls(bse, pvalues.to_numpy(), lower, upper)

    @classmethod
    def reported_by(cls, results: Any, bse: Any) -> "Tests":
        """Take the tests that some results of ours give."""
        lower, upper = results.conf_int(ALPHA).to_numpy().T
        return cls(np.asarray(bse), results.pvalues.to_numpy(), lower, upper)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Fit:
    """What is known of any fit. It holds none of the fitted rows."""

    loss: str  #: the name of its loss
    kind: str  #: what heads its column in a table, such as "OLS"
    response: str
    nobs: int

    params: FloatArray  #: an estimate of each of the ``parameters``
    measures: Mapping[str, float] = field(default_factory=dict)  #: of fit, by the names of our columns
    notes: tuple[Note, ...] = ()
    ratios: str = ""  #: the name for the exponentials of its coefficients, if they have one
    deviations: Deviations | None = None  #: None if they are not known, as in a file
    #: A partial likelihood's value if all rows have one risk. Two fits share it if their risk sets and ties are alike.
    llf_of_equal_risks: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportedFit(_Fit):
    """A fit that is known by what it reports, and cannot predict: another library's, or one from a file."""

    parameters: tuple[Parameter, ...]
    tests: Tests
    cov_type: str
    n_clusters: int | None = None  #: None unless its standard errors are clustered, in one way
    candidates: Mapping[str, bool] = field(default_factory=dict)  #: see ``Coder.candidates``
    contrasts: Mapping[str, Contrast] = field(default_factory=dict)  #: by factor, as far as they are known


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel(_Fit):
    """One model that we fitted, or an average of several. It can predict."""

    specification: Specification
    covariance: Errors
    #: The estimates that take no part in a prediction, such as the variance of a random intercept.
    profiled: Mapping[Parameter, float] = field(default_factory=dict)
    members: Members | None = None
    effect_basis: EffectBasis | None = None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """What each of the ``params`` is."""
        return self.specification.parameters.each

    @property
    def names(self) -> list[str]:
        """The labels of the ``params``."""
        return self.specification.parameters.labels

    @cached_property
    def bse(self) -> FloatArray:
        """The standard errors of the ``params``; NaN where the data determine none."""
        return self.covariance.standard_errors(np.eye(len(self.params)))

    @cached_property
    def df_tests(self) -> FloatArray:
        """The degrees of freedom of their t tests. They are infinite for a normal test."""
        return self.covariance.degrees_of_freedom(np.eye(len(self.params)))

    @property
    def tests(self) -> Tests:
        """The tests and intervals of the ``params``."""
        return Tests.of(self.params, self.bse, self.df_tests)

    @property
    def cov_type(self) -> str:
        """The name of its standard errors."""
        return self.covariance.cov_type

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters, if its standard errors are clustered in one way."""
        return self.covariance.n_clusters

    @property
    def candidates(self) -> Mapping[str, bool]:
        """For each candidate of the search, whether the model includes it."""
        return self.specification.coder.candidates

    @cached_property
    def contrasts(self) -> Mapping[str, Contrast]:
        """The coding of each categorical factor."""
        return contrasts_of_coder(self.specification.coder)

    def means(self, rows: Rows) -> FloatArray:
        """Predict some rows, on the scale of the response."""
        if self.members is not None:
            return self.members.means(rows)
        return self.specification.link.mean_of(self.specification.on_link_scale(self.params, rows))

    def predict(self, rows: Rows) -> Any:
        """Give the same as a Series, or as a frame with a column for each outcome."""
        return self.specification.by_row(self.means(rows), rows.labels)


#: What a table of regressions reads of a fit, whoever made it.
Record = FittedModel | ReportedFit


def nan_unless(is_predicted: BoolArray, values: FloatArray) -> FloatArray:
    """Spread some values over the rows that have a prediction, and give the other rows NaN."""
    in_all_rows = np.full(len(is_predicted), np.nan)
    in_all_rows[is_predicted] = values
    return in_all_rows


class LinkPrediction:
    """Predictions with their errors, under statsmodels' names. It unpacks as ``predicted_mean, se_mean``.

    Errors follow by the delta method. An interval is formed on the scale of the link, so that a probability's stays
    between 0 and 1. It is for the mean or the quantile that the model predicts, and not for a new response.
    """

    def __init__(self, link: Link, centres: FloatArray, errors: FloatArray, df: FloatArray, labels: pd.Index) -> None:
        """The ``centres`` and their ``errors`` are on the scale of the link."""
        self.link = link
        self.centres = centres
        self.errors_of_centres = errors
        self._labels = labels
        #: The degrees of freedom of each interval; infinite for a normal one.
        self.df = df

    @cached_property
    def predicted_mean(self) -> pd.Series:
        """The predictions."""
        return pd.Series(self._means(), self._labels)

    @cached_property
    def se_mean(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(np.where(np.isnan(self.errors_of_centres), np.nan, self._errors_of_means()), self._labels)

    def _means(self) -> FloatArray:
        return self.link.mean_of(self.centres)

    def _errors_of_means(self) -> FloatArray:
        return np.abs(self.link.slope_at(self.centres)) * self.errors_of_centres

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        """Give the two ends of each interval of the level ``1 - alpha``."""
        centres = pd.Series(self.centres)
        on_link_scale = normal_theory.confidence_intervals(centres, pd.Series(self.errors_of_centres), alpha, self.df)
        return np.sort(self.link.mean_of(on_link_scale.to_numpy()), axis=1)  # a link may be decreasing

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions with their standard errors and intervals."""
        lower, upper = self.conf_int(alpha).T
        columns = {"mean": self.predicted_mean.to_numpy(), "mean_se": self.se_mean.to_numpy()}
        return pd.DataFrame(columns | {"mean_ci_lower": lower, "mean_ci_upper": upper}, self._labels)

    def __iter__(self) -> Iterator[pd.Series]:
        return iter((self.predicted_mean, self.se_mean))

    def __getitem__(self, place: int) -> pd.Series:
        return tuple(self)[place]

    def __repr__(self) -> str:
        return repr(self.summary_frame())


class Prediction(LinkPrediction):
    """What a record predicts for some rows."""

    def __init__(self, record: FittedModel, rows: Rows) -> None:
        self._record = record
        self._rows = rows
        specification = record.specification
        centres = specification.on_link_scale(record.params, rows)
        gradients = specification.gradients(record.params, rows)
        is_predicted = ~np.isnan(centres)
        errors = nan_unless(is_predicted, record.covariance.standard_errors(gradients[is_predicted]))
        df = nan_unless(is_predicted, record.covariance.degrees_of_freedom(gradients[is_predicted]))
        super().__init__(specification.link, centres, errors, df, specification.labels_of_predictions(rows))

    def _means(self) -> FloatArray:
        return self._record.means(self._rows)

    def _errors_of_means(self) -> FloatArray:
        members = self._record.members
        if members is None:
            return super()._errors_of_means()
        return members.errors_of_means(self._rows, self.predicted_mean.to_numpy())
