"""Averaging each term's gain in R² over the orders of entry, on all the rows and on resamples."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_integer, check_jobs, check_seed, counted
from regsubsets._notes import Note, listing
from regsubsets._typing import FloatArray, IntArray, Model, ProgressMode, Seed
from regsubsets.design.design import Design
from regsubsets.losses import loss_of
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import result_fields
from regsubsets.procedures.run_options import RunOptions
from regsubsets.procedures.shares.orders import AllOrders, admissible_subsets, sample_orders
from regsubsets.procedures.shares.results import RelativeImportanceResults
from regsubsets.procedures.shares.rsquared import check_has_rsquared, loss_per_rsquared, note_on_rsquared
from regsubsets.procedures.shares.subset_losses import subset_losses_for
from regsubsets.procedures.validation.bootstrap import MAX_DRAWS
from regsubsets.procedures.validation.resample import resample, tally
from regsubsets.report.progress import Progress

#: The exact shares need a few arrays with a place for every subset, so they are for at most this many terms.
_MOST_EXACT_TERMS = 20
#: Fewer orders would give no reliable standard error, and fewer resamples no 2.5th percentile.
_FEWEST_ORDERS = 40
_FEWEST_DRAWS = 40
_MOST_ORDERS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Request(RunOptions):
    """The arguments of ``relative_importance``."""

    draws: int | None
    orders: int | None
    seed: Seed


class _Shares(NamedTuple):
    values: FloatArray
    errors: FloatArray  #: the standard errors that come from sampling the orders


def relative_importance(design: Design, request: Request) -> RelativeImportanceResults:
    """Check that the full model can be shared out, and give each free term its share."""
    rng = check_seed(request.seed)
    check_jobs(request.n_jobs)
    draws = None if request.draws is None else check_integer("draws", request.draws, _FEWEST_DRAWS, MAX_DRAWS)
    loss = loss_of(design)
    check_has_rsquared(loss)
    _check_full_model(loss)

    space = design.space
    orders = _orders_of(loss, request.orders, rng)
    shares = _shares_of(loss, orders, request.progress)
    names = pd.Index([" + ".join(design.names([term])) for term in sorted(space.free)], name="term")
    notes = [note_on_rsquared(loss), *loss.cautions([space.full, *sorted(loss.failed_fits)])]
    if any(_parents_among_free(loss)):
        notes.append(Note("Only the orders count in which each term follows its margins, and what else it requires."))

    resampled = None
    if draws is not None:
        seeds = rng.integers(2**63, size=draws).tolist()
        resampled, on_resamples = _bootstrap(design, orders, seeds, names, request)
        notes += on_resamples

    unit = loss_per_rsquared(loss)
    return RelativeImportanceResults(
        **result_fields(loss, *notes),
        shares=pd.Series(shares.values, names, name="share"),
        shares_error=pd.Series(shares.errors, names, name="share_error"),
        rsquared=(loss.total - loss.value(space.full)) / unit,
        rsquared_forced=(loss.total - loss.value(space.forced)) / unit,
        forced=design.names(space.forced),
        orders=None if isinstance(orders, AllOrders) else len(orders),
        resampled=resampled,
    )


def _check_full_model(loss: Loss) -> None:
    """Require a full model that the search admits, with residuals, and with a term that is free."""
    space = loss.space
    clashing = [term for term in space.full if space.clashes(term, space.full)]
    if clashing:
        raise InputError(
            "The shares divide the fit of the model with every term, but the constraints do not allow "
            f"{listing(loss.design.names(clashing))} all in one model. Leave some out with force_out=, or drop "
            "exclusive= and max_correlation=."
        )
    if not space.free:
        raise InputError("Every term is forced in, so there is nothing to share out. Take some out of force_in.")
    if space.size(space.full) > loss.largest_size():
        raise InputError(
            "The model with every term has no residual degrees of freedom, so it would fit any response, and its "
            "shares would mean nothing. Use fewer terms."
        )


def _parents_among_free(loss: Loss) -> list[Model]:
    """Number the free terms from 0, and give the parents of each among them."""
    space = loss.space
    number_of = {term: number for number, term in enumerate(sorted(space.free))}
    return [tuple(number_of[parent] for parent in space.parents[term] if parent in number_of) for term in number_of]


def _orders_of(loss: Loss, n_orders: int | None, rng: np.random.Generator) -> AllOrders | IntArray:
    """Take every order if the subsets can be listed and the user asked for no sample. Otherwise draw some."""
    parents = _parents_among_free(loss)
    if n_orders is None and len(parents) <= _MOST_EXACT_TERMS:
        is_admissible = admissible_subsets(parents)
        if is_admissible.sum() <= loss.most_models:
            return AllOrders(is_admissible)
    if n_orders is None:
        n_orders = subset_losses_for(loss).default_orders
    n_orders = check_integer("orders", n_orders, _FEWEST_ORDERS, _MOST_ORDERS)
    return sample_orders(parents, (n_orders + 1) // 2, rng)


def _shares_of(loss: Loss, orders: AllOrders | IntArray, progress: ProgressMode) -> _Shares:
    """Average each free term's gain in R² over some orders. A gain below 0 can only be rounding error."""
    unit = loss_per_rsquared(loss)
    with Progress(progress, "Shares", "fits") as bar:
        losses = subset_losses_for(loss)(loss, bar)
        if isinstance(orders, AllOrders):
            shares = orders.mean_falls(losses.of_subsets(orders.codes)) / unit
            return _Shares(np.maximum(shares, 0.0), np.zeros_like(shares))
        gains_by_place = -np.diff(losses.along(orders), axis=1) / unit

    gains = np.take_along_axis(gains_by_place, np.argsort(orders, axis=1), axis=1)
    n_pairs = len(orders) // 2
    by_pair = (gains[:n_pairs] + gains[n_pairs:]) / 2  # the pairs are independent, though their halves are not
    return _Shares(np.maximum(by_pair.mean(axis=0), 0.0), by_pair.std(axis=0, ddof=1) / np.sqrt(n_pairs))


def _shares_in_resample(orders: AllOrders | IntArray, part: Design, _: int) -> FloatArray:
    return _shares_of(loss_of(part), orders, progress=False).values


def _bootstrap(
    design: Design, orders: AllOrders | IntArray, seeds: list[int], names: pd.Index, options: RunOptions
) -> tuple[pd.DataFrame, list[Note]]:
    """Give the shares in a resample for each seed, over the same orders, and the notes on those resamples."""
    observations = design.response.observations
    trials = resample(
        design,
        seeds,
        part_of=lambda seed: observations.bootstrap(np.random.default_rng(seed)),
        task=functools.partial(_shares_in_resample, orders),
        options=options,
        label="Bootstrap",
    )
    by_draw = {number: trial.value for number, trial in enumerate(trials, start=1) if trial.value is not None}
    resampled = pd.DataFrame(np.array(list(by_draw.values())), pd.Index(list(by_draw), name="draw"), list(names))

    troubles = tally(trials)
    notes = [] if design.response.groups is None else [Note("Whole groups were drawn.")]
    if troubles.n_deficient:
        template = "{resamples} lost a factor level or rank; the shares there are of the columns that were left."
        notes.append(Note(template, resamples=counted(troubles.n_deficient, "resample")))
    if troubles.n_failed:
        template = "Left out {resamples} that could not be fitted. In the first: {error}"
        first_error = next(trial.error for trial in trials if trial.error)
        notes.append(Note(template, resamples=counted(troubles.n_failed, "resample"), error=first_error))
    return resampled, notes
