"""How a family of generalised linear models is described."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from regsubsets._notes import Note, capitalised
from regsubsets.engine.criteria import CRITERIA
from regsubsets.fitted.record import ReportedFit
from regsubsets.losses.wording import Wording

_QUASI_TEST = "the fall in deviance for each degree of freedom over the dispersion, compared with F"


@dataclass(frozen=True, kw_only=True)
class GLMWording(Wording):
    """The words that all families share, and the few that each must give."""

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

    def completed(self, record: ReportedFit, fitted: Any) -> ReportedFit:
        measures = self.measures_of(fitted) | self.criteria_of(fitted)
        kind = capitalised(self.label)
        return replace(record, kind=kind, measures={key: float(value) for key, value in measures.items()})

    def measures_of(self, fitted: Any) -> dict[str, float]:
        """Give the measures of fit of statsmodels' results, besides the criteria."""
        return {"rsquared": fitted.pseudo_rsquared("mcf"), "deviance": fitted.deviance, "llf": fitted.llf}

    def criteria_of(self, fitted: Any) -> dict[str, float]:
        """Give the AIC and the BIC of statsmodels' results."""
        return {"aic": fitted.aic, "bic": fitted.bic_llf}
