"""How a model with random intercepts is described."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from regsubsets._notes import Note, braced, named, warning
from regsubsets._typing import FloatArray
from regsubsets.losses.intercepts.laplace import LARGEST_SD
from regsubsets.losses.wording import Wording
from regsubsets.sampling.groups import Groups

#: With several intercepts, the column of each one's standard deviation is this and its name.
SD_OF = "SD of "
#: With fewer groups than this, their variance is poorly estimated.
_FEW_GROUPS = 5
_HEADINGS = {
    "llf": "Log-lik.",
    "group_sd": "Group SD",
    "residual_sd": "Residual SD",
    "theta": Note("{theta}"),
    "rsquared_marginal": Note("Marg. {R_squared}"),
    "rsquared_conditional": Note("Cond. {R_squared}"),
}
_ON_RSQUARED = Note(
    "{R_squared} is Nakagawa's: the marginal one is that of the fixed terms, and the conditional one adds the groups."
)
_ON_CRITERIA = Note("The criteria of a mixed model count the variance of each random intercept as a parameter.")
ON_TYPICAL_GROUP = Note("The scores are those of the fixed terms alone, which predict a typical group.")
ON_QUADRATURE = Note(
    "The likelihood of every model is integrated numerically, since on these data Laplace's approximation can have a "
    "false maximum at too large a variance."
)


@dataclass(frozen=True, kw_only=True)
class InterceptsWording(Wording):
    """The words that all the families share."""

    headings: Mapping[str, str] = field(default_factory=lambda: _HEADINGS)
    error_label: str = "Mean deviance"
    test_label: Note = Note("the likelihood ratio, whose {p_value} allows for the number of groups")
    table_notes: tuple[Note, ...] = (_ON_RSQUARED,)
    comparison_notes: tuple[Note, ...] = (_ON_CRITERIA, _ON_RSQUARED)


def notes_on_variances(intercepts: Sequence[Groups], variances: FloatArray, runaway: float) -> list[Note]:
    """Say which variances are 0, have run away, or rest on few groups. Each of some models has a row of them."""
    notes = []
    where = "this model" if len(variances) == 1 else "some of these models"
    for groups, own in zip(intercepts, variances.T, strict=True):
        name = named(groups.name)
        if np.any(own == 0):
            template = (
                "In {where} the groups of {name} differ no more than the fixed terms and chance would make them, so "
                "their variance is 0. The criteria still count it as a parameter."
            )
            notes.append(Note(template, where=where, name=name))
        if np.any(own > runaway):
            template = (
                "in {where} the variance of {name} has run away, as it does if the response hardly varies within "
                "most groups. The likelihood is then unreliable, and so are the criteria and the errors. If the "
                "response is constant within groups, keep one row of each, and leave that intercept out."
            )
            notes.append(warning(template, where=where, name=name))
        if len(groups.labels) < _FEW_GROUPS:
            template = "The variance of only {count} groups of {name} is poorly estimated."
            notes.append(Note(template, count=len(groups.labels), name=name))
    return notes


def refusal(terms: Sequence[str], largest: Groups, intercepts: Sequence[Groups], is_integrated: bool) -> Note:
    """Say why a model's ``largest`` variance has no estimate, and what can be fitted instead."""
    if is_integrated:
        cause = f"its likelihood still rises at a standard deviation of {LARGEST_SD:g}, and may do so without end"
    else:
        cause = "Laplace's approximation has only a false maximum, far above the likelihood itself"
    if len(intercepts) > 1:
        cure = "Keep just the intercept with the most groups, and force the other groups in as fixed effects"
    else:
        cure = "If smaller models have one, search just those, with max_size= or force_out="
    template = (
        "In the model {model}, the variance of {name} has no estimate: " + cause + ". That happens if the response "
        "hardly varies within groups, or if the terms predict it there. " + cure + ". Or, for effects on whole "
        "populations, write no random intercept, and pass the outermost groups as groups=."
    )
    return Note(template, model=braced(terms), name=named(largest.name))
