"""How a mixed model is described."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from regsubsets._notes import Note, warning
from regsubsets._typing import FloatArray
from regsubsets.losses.wording import FitDescription, Wording

_ON_REML = warning(
    "it was fitted by REML, whose likelihood cannot compare models with different fixed terms, so that and the "
    "criteria are left out."
).with_advice("Use fit(reml=False).")
_ON_CRITERIA = Note(
    "The criteria of a mixed model count both its variances as parameters; those of least squares count none."
)


@dataclass(frozen=True, kw_only=True)
class MixedWording(Wording):
    """The words for a mixed model, and its measures of fit in a table of regressions."""

    def recognise(self, fitted: Any) -> FitDescription | None:
        # Going by the attributes saves importing statsmodels.
        if not all(hasattr(fitted, name) for name in ("fe_params", "cov_re", "reml")):
            return None
        model = fitted.model
        statistics = {"groups": float(model.n_groups)}
        if _has_only_random_intercept(model):
            statistics["group_sd"] = math.sqrt(np.asarray(fitted.cov_re).item())
        statistics["residual_sd"] = math.sqrt(fitted.scale)
        notes = list(getattr(model, "notes", ()))
        if fitted.reml:
            notes.append(_ON_REML)
        else:
            statistics |= {key: float(getattr(fitted, key)) for key in ("llf", "aic", "bic")}

        coder = getattr(model.data, "coder", None)
        return FitDescription(
            kind="Mixed (REML)" if fitted.reml else "Mixed",
            cov_type=getattr(fitted, "cov_type", "nonrobust"),
            response=str(model.endog_names),
            names=list(model.exog_names),
            terms=None if coder is None else coder.terms,
            candidates={} if coder is None else coder.candidates,
            statistics=statistics,
            notes=notes,
        )

    def measures_of_predictor(self, response: Any, fitted: FloatArray) -> dict[str, float]:
        return {"groups": float(len(response.groups.labels))}


def _has_only_random_intercept(model: Any) -> bool:
    """Tell whether one standard deviation describes the groups. A user's own model may have random slopes."""
    if model.k_re != 1 or model.k_vc > 0:
        return False
    is_chosen = hasattr(model.data, "coder")
    return is_chosen or bool(np.all(model.exog_re == 1))


WORDING = MixedWording(
    label="mixed",
    measures=("group_sd", "residual_sd", "llf", "aic", "bic"),
    headings={"llf": "Log-lik.", "group_sd": "Group SD", "residual_sd": "Residual SD"},
    error_label="Mean squared error",
    diagnosed_fit="least-squares fit",
    step_columns=("group_sd",),
    comparison_notes=(_ON_CRITERIA,),
)
