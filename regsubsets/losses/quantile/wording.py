"""How quantile regression and LAD are described."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from regsubsets._notes import Note
from regsubsets.losses.quantile.results import (
    FALLING_RSQUARED,
    SANDWICH_NOTES,
    LADResults,
    QuantileResults,
    assumption_of,
)
from regsubsets.losses.quantile.tau import THIN_TAIL, UNDEFINED_TAU
from regsubsets.losses.wording import Untestable, Wording


@dataclass(frozen=True, kw_only=True)
class QuantileWording(Wording):
    """The wording of LAD or of a quantile, with the class of the results that its fits have."""

    fit_class: type[LADResults | QuantileResults]
    on_measures: Note  #: what a comparison says of the measures of fit
    on_default_errors: Note  #: what it says if all these fits have McKean and Schrader's standard errors

    def notes_for_comparison(self, cov_types: Collection[str], measures: Collection[str]) -> list[Note]:
        on_sandwiches = [note for cov_type, note in SANDWICH_NOTES.items() if cov_type in cov_types]
        if set(cov_types) == {"McKean-Schrader"}:
            return [self.on_measures.followed_by(self.on_default_errors)]
        if "McKean-Schrader" in cov_types:
            return [self.on_measures, assumption_of("McKean and Schrader"), *on_sandwiches]
        return [self.on_measures, *on_sandwiches]


_QUANTILE_IN_COMPARISON = Note(
    "For a quantile, {R_squared} is McKean and Sievers' {R_2}, and AIC and BIC come from the asymmetric Laplace "
    "likelihood. Fits at different quantiles cannot be compared by them."
)
_LAD_IN_COMPARISON = Note(
    "For LAD, {R_squared} is McKean and Sievers' {R_2}, and AIC and BIC come from the Laplace likelihood."
)

QUANTILE_WORDING = QuantileWording(
    label="quantile",
    classical_errors="McKean-Schrader",
    headings={"rho": "Check loss", "tau": Note("{tau}")},
    error_label="Mean check loss",
    test_label=Note("McKean and Schrader's, compared with {chi_squared}"),
    diagnosed_fit="least-squares fit",
    step_columns=("tau",),
    untestable=Untestable("undefined_tau", Note("{ties}; or else {thin}", ties=UNDEFINED_TAU, thin=THIN_TAIL)),
    no_lack_of_fit=Note("There is no lack-of-fit test: its large-sample theory fails with a few rows in each cell."),
    table_notes=(FALLING_RSQUARED,),
    on_measures=_QUANTILE_IN_COMPARISON,
    on_default_errors=assumption_of("a quantile fit"),
    fit_class=QuantileResults,
    measures=("rsquared", "rho", "tau", "aic", "bic"),
)
LAD_WORDING = replace(
    QUANTILE_WORDING,
    label="LAD",
    headings={"sae": "SAE", "tau": Note("{tau}")},
    error_label="Mean absolute error",
    untestable=Untestable("undefined_tau", UNDEFINED_TAU),
    on_measures=_LAD_IN_COMPARISON,
    on_default_errors=assumption_of("LAD"),
    fit_class=LADResults,
    measures=("rsquared", "sae", "tau", "aic", "bic"),
)
