"""Getting the record of each fit, whether one of our losses made it or the user's own call of statsmodels."""

from dataclasses import replace
from typing import Any

import numpy as np

from regsubsets._errors import InputError
from regsubsets.fitted.record import Record
from regsubsets.losses import LOSSES
from regsubsets.results.base import Results


def record_of(name: str, fit: Any) -> Record:
    """Read a fit, or say that it is none."""
    record = fit._record_for_table() if isinstance(fit, Results) else getattr(fit, "record", None)
    if isinstance(record, Record):
        return record
    is_fitted_model = all(hasattr(fit, attribute) for attribute in ("model", "params", "bse", "conf_int"))
    if is_fitted_model:
        from regsubsets.fitted import reading  # imports statsmodels

        if np.ndim(fit.params) == 1 or isinstance(fit.model, reading.SEVERAL_COLUMNS):
            reported = reading.read(fit)
            if reading.is_of_our_loss(fit.model):
                return LOSSES[reported.loss].wording.completed(reported, fit)
            return replace(reported, measures=reading.usual_measures(fit))
    raise InputError(
        f"The model {name!r} is a {type(fit).__name__}, not a fitted linear model. Call .best() on results first."
    )
