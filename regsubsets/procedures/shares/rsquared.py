"""The R² that is shared out. It is linear in the loss, so every subset has one, and no term can lower it."""

import numpy as np

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets.engine.criteria import Deviance
from regsubsets.losses import as_written
from regsubsets.losses.base import Loss
from regsubsets.procedures.model_table import measures_of_fit


def check_has_rsquared(loss: Loss) -> None:
    """Refuse a loss whose tables have no R²."""
    if "rsquared" not in loss.criteria:
        raise InputError(
            f"relative_importance() shares out R-squared, and a model with {as_written(loss.design.loss)} has none. "
            "enter() tests blocks of terms under any loss, and average() gives each term's importance."
        )


def loss_per_rsquared(loss: Loss) -> float:
    """Give the fall in the loss that would raise R² by 1.

    Where a scale is estimated, that is the whole loss of the model with no terms. Otherwise it is what would bring
    that model's likelihood up to 1, which makes R² McFadden's.
    """
    if isinstance(loss.likelihood, Deviance):
        return loss.total - float(loss.likelihood.loss_at(np.zeros(1))[0])
    return loss.total


def note_on_rsquared(loss: Loss) -> Note:
    """Say which R² it is, and whether the loss's own tables show another."""
    if isinstance(loss.likelihood, Deviance):
        return Note("{R_squared} is McFadden's.")
    note = Note("{R_squared} is 1 less the ratio of a model's loss to that of the model with no terms.")
    full = loss.space.full
    in_tables = measures_of_fit(loss, [full])["rsquared"].item()
    if np.isclose(in_tables, 1 - loss.value(full) / loss.total):
        return note
    return note.followed_by(Note("The {R_squared} of other tables is a different one, which a term can lower."))
