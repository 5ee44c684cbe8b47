"""How a Cox model is described."""

import math
from dataclasses import dataclass
from typing import Any

from regsubsets._typing import FloatArray
from regsubsets.losses.cox.concordance import concordance
from regsubsets.losses.cox.follow_up import FollowUp
from regsubsets.losses.wording import FitDescription, Wording


@dataclass(frozen=True, kw_only=True)
class CoxWording(Wording):
    """The words for Cox's model, and its measures of fit in a table of regressions."""

    def recognise(self, fitted: Any) -> FitDescription | None:
        model = getattr(fitted, "model", None)
        # Going by the name of the class saves importing statsmodels. A penalised fit has no standard errors to show.
        if type(model).__name__ != "PHReg" or not hasattr(fitted, "bse"):
            return None
        assert model is not None
        if hasattr(model, "outline"):  # a chosen model
            rows = model.outline
            harrells_c = fitted.concordance
            cov_type = fitted.cov_type
        else:
            # statsmodels' likelihood has a row at risk at its entry. The concordance is R's all the same.
            rows = FollowUp(model, at_risk_at_entry=True).outline
            harrells_c = FollowUp(model).concordance(fitted.params)
            cov_type = "nonrobust" if getattr(fitted, "groups", model.groups) is None else "cluster"

        llf = float(fitted.llf)
        n_params = getattr(fitted, "effective_df", len(fitted.params))
        coder = getattr(model.data, "coder", None)
        return FitDescription(
            kind=self.kind_of(model.ties, rows.n_strata),
            cov_type=cov_type,
            response=str(model.endog_names),
            names=list(model.exog_names),
            terms=None if coder is None else coder.terms,
            candidates={} if coder is None else coder.candidates,
            statistics={
                "events": float(rows.n_events),
                "concordance": harrells_c,
                "llf": llf,
                "aic": -2 * llf + 2 * n_params,
                "bic": -2 * llf + math.log(rows.n_events) * n_params,
            },
            notes=getattr(model, "notes", ()),
            ratios=self.ratios,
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
