"""How a mixed model is described."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regsubsets._notes import Note, warning
from regsubsets._typing import FloatArray
from regsubsets.fitted.record import ReportedFit
from regsubsets.losses.wording import Wording

_ON_REML = warning(
    "it was fitted by REML, whose likelihood cannot compare models with different fixed terms, so that and the "
    "criteria are left out."
).with_advice("Use fit(reml=False).")
_ON_CRITERIA = Note(
    "The criteria of a mixed model count both its variances as parameters; those of least squares count none."
)
_ON_CRITERIA_OF_MANY = Note(
    "The criteria of a mixed model count each of its variances and correlations as a parameter; those of least "
    "squares count none."
)
_SD_OF = "SD of "
_CORRELATION_OF = "Corr. of "


@dataclass(frozen=True, kw_only=True)
class MixedWording(Wording):
    """The words for a mixed model, and its measures of fit in a table of regressions."""

    def completed(self, record: ReportedFit, fitted: Any) -> ReportedFit:
        measures = {"groups": float(fitted.model.n_groups), **_random_effects(fitted)}
        measures["residual_sd"] = math.sqrt(fitted.scale)
        if fitted.reml:
            return replace(record, kind="Mixed (REML)", measures=measures, notes=(_ON_REML, *record.notes))
        measures |= {key: float(getattr(fitted, key)) for key in ("llf", "aic", "bic")}
        return replace(record, kind="Mixed", measures=measures)

    def notes_for_comparison(self, cov_types: Collection[str], measures: Collection[str]) -> list[Note]:
        if "aic" not in measures:
            return []
        has_further_effects = any(key.startswith((_SD_OF, _CORRELATION_OF)) for key in measures)
        return [_ON_CRITERIA_OF_MANY if has_further_effects else _ON_CRITERIA]

    def measures_of_predictor(self, response: Any, fitted: FloatArray) -> dict[str, float]:
        return {"groups": float(len(response.groups.labels))}


def _random_effects(fitted: Any) -> dict[str, float]:
    """Give the standard deviation of each random effect and variance component, and the effects' correlations."""
    model = fitted.model
    covariance = np.asarray(fitted.cov_re)
    deviations = np.sqrt(np.diag(covariance))
    names = list(model.data.exog_re_names or ())
    is_intercept = [bool(np.all(model.exog_re[:, effect] == 1)) for effect in range(model.k_re)]

    measures = {}
    for effect in range(model.k_re):
        measures["group_sd" if is_intercept[effect] else _SD_OF + names[effect]] = float(deviations[effect])
    for pair in itertools.combinations(range(model.k_re), 2):
        of_pair = " and ".join("intercept" if is_intercept[effect] else names[effect] for effect in pair)
        product = float(deviations[list(pair)].prod())
        measures[_CORRELATION_OF + of_pair] = float(covariance[pair]) / product if product else math.nan
    for name, variance in zip(model.exog_vc.names, fitted.vcomp, strict=True):
        measures[f"{_SD_OF}component {name}"] = math.sqrt(variance)
    return measures


WORDING = MixedWording(
    label="mixed",
    measures=("group_sd", "residual_sd", "llf", "aic", "bic"),
    headings={"llf": "Log-lik.", "group_sd": "Group SD", "residual_sd": "Residual SD"},
    test_label=Note(
        "the likelihood ratio, compared with {chi_squared}; but with few groups, the {p_value} of a term that varies "
        "between them is that of Kenward and Roger's test"
    ),
    error_label="Mean squared error",
    diagnosed_fit="least-squares fit",
    step_columns=("group_sd",),
)
