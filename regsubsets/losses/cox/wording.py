"""How a Cox model is described."""

import math
from dataclasses import dataclass, replace
from typing import Any

from regsubsets._typing import FloatArray
from regsubsets.fitted.record import ReportedFit
from regsubsets.losses.cox.concordance import concordance
from regsubsets.losses.cox.follow_up import FollowUp
from regsubsets.losses.wording import Wording


@dataclass(frozen=True, kw_only=True)
class CoxWording(Wording):
    """The words for Cox's model, and its measures of fit in a table of regressions."""

    def completed(self, record: ReportedFit, fitted: Any) -> ReportedFit:
        model = fitted.model
        # statsmodels' likelihood has a row at risk at its entry. The concordance is R's all the same.
        rows = FollowUp(model, at_risk_at_entry=True).outline
        llf = float(fitted.llf)
        n_params = len(record.params)
        return replace(
            record,
            kind=self.kind_of(model.ties, rows.n_strata),
            measures={
                "events": float(rows.n_events),
                "concordance": FollowUp(model).concordance(fitted.params),
                "llf": llf,
                "aic": -2 * llf + 2 * n_params,
                "bic": -2 * llf + math.log(rows.n_events) * n_params,
            },
            llf_of_equal_risks=rows.llf_of_equal_risks,
        )

    def kind_of(self, ties: str, n_strata: int) -> str:
        """Give what heads a fit's column in a table."""
        kind = f"Stratified {self.label}" if n_strata > 1 else self.label
        return f"{kind} (Breslow)" if ties == "breslow" else kind

    def measures_of_predictor(self, response: Any, fitted: FloatArray) -> dict[str, float]:
        return {
            "events": float(response.events.sum()),
            "concordance": concordance(response.risk_sets, response.row_weights, fitted),
        }


WORDING = CoxWording(
    label="Cox",
    measures=("llf", "aic", "bic"),
    ratios="hazard ratios",
    headings={"llf": "Log-lik."},
    error_label="Mean partial deviance",
    diagnosed_fit=(
        "partial likelihood: a row's share of the information, and a one-step distance from its score residuals"
    ),
)
