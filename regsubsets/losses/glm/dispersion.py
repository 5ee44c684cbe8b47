"""Responses that vary more than their family allows: measuring that, and the option that allows for it."""

import math
import numbers
from typing import Any, NamedTuple

from scipy.special import chdtrc

from regsubsets._errors import InputError
from regsubsets._notes import Note, warning
from regsubsets.losses.glm.wording import GLMWording

ESTIMATE = "estimate"
UNCHECKED = Note("The dispersion is taken as 1. Only the full model could check that, and there was no time to fit it.")
#: From this dispersion on, AIC takes a useless term in one sample of five, not one of six.
_OVERDISPERSED = 1.2
_SIGNIFICANCE_LEVEL = 0.05


def check_dispersion(value: Any) -> float | str:
    """Require ``"estimate"``, or a number from 1 up."""
    if isinstance(value, str) and value == ESTIMATE:
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 1 <= float(value) < math.inf:
        return float(value)
    raise InputError(f'dispersion must be "{ESTIMATE}", or a number of 1 or more, not {value!r}.')


class Pearson(NamedTuple):
    """Pearson's statistic of a fit, with its residual degrees of freedom."""

    statistic: float
    df: int

    @property
    def ratio(self) -> float:
        """The estimate of the dispersion."""
        return self.statistic / self.df

    @property
    def is_overdispersed(self) -> bool:
        """Whether that estimate is both large and significantly above 1."""
        return bool(self.ratio > _OVERDISPERSED and chdtrc(self.df, self.statistic) < _SIGNIFICANCE_LEVEL)

    def note_on_search(self, wording: GLMWording) -> Note:
        """Say what this statistic of the full model means for a search that took the dispersion as 1."""
        if self.df == 0:
            return Note("The full model is saturated, so nothing shows whether the dispersion is 1, as is assumed.")
        finding = Note(
            "The dispersion of the full model is {ratio:.3g}; {usual}.",
            ratio=self.ratio,
            usual=wording.usual_dispersion,
        )
        if not self.is_overdispersed:
            return finding
        return warning(
            "the {responses} are overdispersed. {finding} So the tests and criteria choose too many terms. To allow "
            "for it, give the search {cure}.",
            responses=wording.observed_noun,
            finding=finding,
            cure=wording.cure_for_dispersion,
        )

    def note_on_fit(self, wording: GLMWording) -> Note:
        """Say what this statistic means for standard errors that take the dispersion as 1."""
        usual = wording.usual_dispersion
        finding = Note("The dispersion is {ratio:.3g}, where {usual}.", ratio=self.ratio, usual=usual)
        if not self.is_overdispersed:
            return finding
        return warning(
            "the {responses} are overdispersed. {finding} The usual standard errors are therefore too small; give the "
            "search {cure}.",
            responses=wording.observed_noun,
            finding=finding,
            cure=wording.cure_for_dispersion,
        )


class Dispersion(NamedTuple):
    """The one dispersion of a quasi-likelihood, which every model of a search shares."""

    value: float
    df: int  #: the residual degrees of freedom of the full model, on which its tests are made
    estimate: float | None  #: Pearson's, before it was raised to 1; None if the user gave the value

    def note(self) -> Note:
        """Say where it comes from, and what it does."""
        if self.estimate is not None and self.estimate < 1:
            return Note("The dispersion of the full model is {ratio:.3g}, which counts as 1.", ratio=self.estimate)
        source = "as given" if self.estimate is None else f"from the full model, on {self.df:,} degrees of freedom"
        return Note(
            "The criteria, tests and standard errors allow for a dispersion of {value:.3g}, {source}.",
            value=self.value,
            source=source,
        )


class Scale(NamedTuple):
    """What multiplies the covariance of a fit's coefficients."""

    value: float
    df: int  #: the degrees of freedom of its t tests, or 0 for normal tests
