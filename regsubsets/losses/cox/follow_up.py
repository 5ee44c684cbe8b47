"""The rows of a fitted ``PHReg`` model, ours or statsmodels' own, in the form that our likelihood needs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._typing import FloatArray
from regsubsets.losses.cox.baseline import Baseline
from regsubsets.losses.cox.concordance import concordance
from regsubsets.losses.cox.evaluation import Evaluation
from regsubsets.losses.cox.likelihood import PartialLikelihood
from regsubsets.losses.cox.response import SurvivalResponse
from regsubsets.sampling.scheme import Sampling


class Outline(NamedTuple):
    """A few facts of a model's rows, which outlast ``remove_data()``."""

    n_events: int
    n_strata: int
    stratum_labels: list[Any] | None  #: None if the model has no strata
    n_late: int  #: the rows that enter after time 0
    llf_of_equal_risks: float  #: see the record of a fit


class FollowUp:
    """A model's rows. Its columns and its offset are centred within each stratum, which changes no likelihood."""

    def __init__(self, model: Any, *, at_risk_at_entry: bool = False) -> None:
        n_rows = len(model.endog)
        self.is_stratified = model.strata is not None
        labels = model.strata if self.is_stratified else np.zeros(n_rows, dtype=int)
        strata, distinct_labels = pd.factorize(labels, sort=True)
        self.stratum_labels: list[Any] = distinct_labels.tolist()
        starts = None if model.entry is None else np.asarray(model.entry, dtype=float)
        if at_risk_at_entry and starts is not None:
            starts = np.nextafter(starts, -np.inf)
        weights = getattr(model, "weights", None)
        # The response makes its arrays read-only, so it gets copies.
        self.response = SurvivalResponse(
            name="",
            factors=(),
            y=np.array(model.endog, dtype=float),
            sampling=Sampling(n_rows, None if weights is None else np.array(weights, dtype=float)),
            offset=None,
            offset_factors=(),
            events=np.asarray(model.status) == 1,
            starts=starts,
            strata=strata,
            strata_factors=(),
            strata_values=np.zeros((len(distinct_labels), 0)),
            event_name="",
        )
        self.likelihood = PartialLikelihood(self.response, model.ties)

        offset = np.zeros(n_rows) if model.offset is None else model.offset
        columns = np.column_stack([model.exog, offset]).astype(float)
        centres = pd.DataFrame(columns).groupby(strata).median().to_numpy()
        centred = columns - centres[strata]
        self.X = centred[:, :-1]
        self.offset = centred[:, -1]
        self.centres = centres[:, :-1]  #: of the columns, by stratum
        self._centres_of_offset = centres[:, -1]

    def at(self, params: Any, ties: str | None = None) -> Evaluation:
        """Evaluate the likelihood at some coefficients, with the model's rule for ties unless another is given."""
        likelihood = self.likelihood if ties is None else PartialLikelihood(self.response, ties)
        return Evaluation(likelihood, self.X @ _as_vector(params) + self.offset, self.X)

    def baseline(self, params: Any) -> Baseline:
        """Estimate the baseline hazard at some coefficients."""
        return Baseline(self.at(params), self.centres @ _as_vector(params) + self._centres_of_offset)

    def concordance(self, params: Any) -> float:
        """Give Harrell's concordance at some coefficients."""
        return concordance(self.response.risk_sets, self.likelihood.weights, self.X @ _as_vector(params) + self.offset)

    @property
    def outline(self) -> Outline:
        """What summaries and comparisons say of these rows."""
        starts = self.response.starts
        return Outline(
            n_events=int(self.response.events.sum()),
            n_strata=len(self.stratum_labels),
            stratum_labels=self.stratum_labels if self.is_stratified else None,
            n_late=0 if starts is None else int(np.sum(starts > 0)),
            llf_of_equal_risks=llf_of_equal_risks(self.response, self.likelihood),
        )


def llf_of_equal_risks(response: SurvivalResponse, likelihood: PartialLikelihood) -> float:
    """Give the partial log-likelihood if all rows have one risk."""
    deviance = float(likelihood.expand(np.zeros(len(response.y))).deviance)
    return -(deviance + likelihood.least) / 2


def _as_vector(params: Any) -> FloatArray:
    return np.asarray(params, dtype=float).reshape(-1)
