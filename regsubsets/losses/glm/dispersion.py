"""Counts that vary more than their family allows: measuring that, and the option that allows for it."""

import math
import numbers
from typing import Any, NamedTuple

from scipy.special import chdtrc

from regsubsets._errors import InputError

ESTIMATE = "estimate"
#: From this dispersion on, AIC takes a useless term in one sample of five, not one of six.
_OVERDISPERSED = 1.2


def check_dispersion(value: Any) -> float | str:
    """Require ``"estimate"``, or a number from 1 up."""
    if isinstance(value, str) and value == ESTIMATE:
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 1 <= float(value) < math.inf:
        return float(value)
    raise InputError(f'dispersion must be "{ESTIMATE}", or a number of 1 or more, not {value!r}.')


class Pearson(NamedTuple):
    """Pearson's statistic of a fit."""

    statistic: float
    df: int

    @property
    def ratio(self) -> float:
        """The estimate of the dispersion."""
        return self.statistic / self.df

    @property
    def is_overdispersed(self) -> bool:
        """Whether that is both large and significant."""
        return bool(self.ratio > _OVERDISPERSED and chdtrc(self.df, self.statistic) < 0.05)


class Dispersion(NamedTuple):
    """The one dispersion of a quasi-likelihood, which every model of a search shares."""

    value: float
    df: int  #: the residual degrees of freedom of the full model, on which its tests are made
    estimate: float | None  #: Pearson's, before it was raised to 1; None if the user gave the value

    def note(self) -> str:
        """Say where it comes from, and what it does."""
        if self.estimate is not None and self.estimate < 1:
            return f"The dispersion of the full model is {self.estimate:.3g}, which counts as 1."
        source = "as given" if self.estimate is None else f"from the full model, on {self.df:,} degrees of freedom"
        return f"The criteria, tests and standard errors allow for a dispersion of {self.value:.3g}, {source}."
