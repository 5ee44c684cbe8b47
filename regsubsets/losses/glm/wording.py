"""How a family of generalised linear models is described."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from regsubsets._notes import Note
from regsubsets.engine.criteria import CRITERIA
from regsubsets.losses.wording import FitDescription, Wording

_QUASI_TEST = "the fall in deviance for each degree of freedom over the dispersion, compared with F"


@dataclass(frozen=True, kw_only=True)
class GLMWording(Wording):
    """The words that all families share, and the few that each must give."""

    statsmodels_names: tuple[str, str]  #: of the classes of its family and its link
    observed_noun: str = "responses"  #: what may be overdispersed, such as "counts"
    usual_dispersion: str = ""  #: a clause such as "Poisson counts have 1"
    cure_for_dispersion: str = 'dispersion="estimate"'  #: what to give a search whose responses are overdispersed

    measures: tuple[str, ...] = ("rsquared", "deviance", "llf", "aic", "bic")
    headings: Mapping[str, str] = field(default_factory=lambda: {"deviance": "Deviance", "llf": "Log-lik."})
    error_label: str = "Mean deviance"
    table_notes: tuple[Note, ...] = (Note("{R_squared} is McFadden's."),)

    def rewording(self, options: Mapping[str, Any]) -> dict[str, str]:
        if options.get("dispersion") is None:
            return {}
        quasi_headings = {key: f"Q{criterion.label}" for key, criterion in CRITERIA.items()}
        return quasi_headings | {"test_label": _QUASI_TEST}

    def recognise(self, fitted: Any) -> FitDescription | None:
        model = getattr(fitted, "model", None)
        if model is None or not self._is_of_this_family(model):
            return None
        coder = getattr(model.data, "coder", None)
        dispersion = getattr(fitted, "dispersion", None)

        statistics = self.measures_of(fitted)
        if dispersion is not None:
            statistics["dispersion"] = dispersion.value
        statistics |= self.criteria_of(fitted)

        capitalised = self.label[0].upper() + self.label[1:]
        response = model.endog_names  # a list, if the response has several columns
        return FitDescription(
            kind=capitalised if dispersion is None else f"Quasi-{self.label}",
            cov_type=fitted.cov_type,
            response=" + ".join(response) if isinstance(response, list) else str(response),
            names=list(model.exog_names),
            terms=None if coder is None else coder.terms,
            candidates={} if coder is None else coder.candidates,
            statistics={key: float(value) for key, value in statistics.items()},
            notes=getattr(model, "notes", ()),
            ratios=self.ratios,
            nobs=int(model.df_resid + model.df_model + 1),  # which counts frequency weights
            rewording=self.rewording({"dispersion": dispersion}),
        )

    def measures_of(self, fitted: Any) -> dict[str, float]:
        """Give the measures of fit of statsmodels' results, besides the criteria."""
        return {"rsquared": fitted.pseudo_rsquared("mcf"), "deviance": fitted.deviance, "llf": fitted.llf}

    def criteria_of(self, fitted: Any) -> dict[str, float]:
        """Give the AIC and the BIC of statsmodels' results."""
        return {"aic": fitted.aic, "bic": fitted.bic_llf}

    def _is_of_this_family(self, model: Any) -> bool:
        """A chosen model says so. For others, go by the names of the classes, so that statsmodels is not imported."""
        if type(model).__name__ != "GLM":
            return False
        if hasattr(model, "family_label"):
            return bool(model.family_label == self.label)
        names = (type(model.family).__name__, type(model.family.link).__name__)
        return names == self.statsmodels_names
