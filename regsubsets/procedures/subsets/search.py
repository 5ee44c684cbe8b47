"""From the arguments of ``fit`` and ``all_subsets`` to a goal for the engine, and from that to the results."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_integer, check_jobs, check_number, warn
from regsubsets._notes import Note, braced, warning
from regsubsets._typing import Model, ProgressMode
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Key
from regsubsets.engine.goals.goal import AllUnder, BestOfEachSize, Entry, Goal, Outcome
from regsubsets.engine.scheduling.parallel import one_blas_thread
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.enumeration import enumerate_models
from regsubsets.engine.searches.greedy import Greedy, run_greedy
from regsubsets.losses import check_criterion, loss_of
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import result_fields
from regsubsets.procedures.checks import (
    MAX_MODELS,
    best_overall,
    check_backward,
    check_searchable,
    check_sizes,
    competing_sizes,
    penalty_of,
    smallest_size,
)
from regsubsets.procedures.independence import note_on_criteria
from regsubsets.procedures.model_table import tabulate, with_criterion
from regsubsets.procedures.run_options import RunOptions
from regsubsets.procedures.subsets.results import SubsetResults
from regsubsets.report.progress import Progress

METHODS = ("exhaustive", "forward", "backward", "seqrep")
#: An iterative fit takes a second or more for each so many products in one of its steps.
_PRODUCTS_PER_SECOND = 2e9
_SLOW_SEARCH_HINT = (
    "This exact search may take very long: its time can double with every few columns. To bound it, pass "
    'max_size= (small models only), criterion="bic" (one best model, far quicker) or time_limit= (the best so far).'
)


@dataclass(frozen=True, kw_only=True)
class Request(RunOptions):
    """The arguments of ``fit``. The defaults suit a search within another procedure: silent, and on one worker."""

    nbest: int = 1
    min_size: int | None = None
    max_size: int | None = None
    method: str = "exhaustive"
    criterion: Key | None = None
    time_limit: float | None = None
    sigma2: float | None = None
    n_jobs: int | None = 1
    # These two are those of the ``Goal``.
    guesses: tuple[Model, ...] = ()
    shows_losses: bool = True


class FinishedSearch(NamedTuple):
    """What a search found, and what it proved."""

    goal: Goal  #: its entries are the models that were found
    outcome: Outcome | None  #: None after a greedy method, which proves nothing


def fit(design: Design, request: Request) -> SubsetResults:
    """Search for the best subsets, and tabulate them."""
    loss = loss_of(design, request.sigma2)
    if request.criterion is not None:
        key = check_criterion("criterion", request.criterion, design.loss, guiding=True)
        request = replace(request, criterion=key)
    since_start = Timer()
    search = run(loss, request)
    with one_blas_thread():  # more threads only get in each other's way on fits of this size
        return _results(loss, request, search, since_start)


def _fit_by(design: Design, request: Request, criterion: Key | None) -> SubsetResults:
    """Repeat a search for the one best model by another criterion, or with None for the best of each size."""
    return fit(design, replace(request, criterion=criterion, nbest=1))


def _search_by_usual_criteria(
    loss: Loss, request: Request, listed: list[Entry], table: pd.DataFrame, since_start: Timer
) -> list[FinishedSearch]:
    """After an exact search by size, find the choice of each criterion that has a column, if that may be unlisted.

    It may be where they count effective degrees of freedom, since those differ between the models of one size.
    They are slow to count, so each search starts from just the best of the ``listed`` models, which the table shows.
    """
    if request.criterion is not None or request.method != "exhaustive" or loss.counting.effective_df is None:
        return []
    timer = Timer(None if request.time_limit is None else request.time_limit - since_start.spent)
    searches = []
    for key, criterion in loss.criteria.items():
        if criterion.value is None or criterion.penalty is None:
            continue
        sizes = competing_sizes(loss, request.min_size, request.max_size, penalty_of(loss, key))
        by_criterion = best_overall(loss, key, sizes, 1)
        values = criterion.sign * table.loc[table["size"].isin(sizes), key].dropna()
        if len(values):
            best = listed[int(values.idxmin())]
            by_criterion.add(best.size, [best.model], np.array([best.loss]))
        with Progress(request.progress, Note("Best by {criterion}", criterion=criterion.label), "nodes") as bar:
            outcome = _search(loss, by_criterion, Timer(max(timer.left, 0.0), bar), request.n_jobs)
            bar.finish(timer.left > 0)
        searches.append(FinishedSearch(by_criterion, outcome))
    return searches


def all_subsets(design: Design, max_size: int | None, sigma2: float | None, progress: ProgressMode) -> SubsetResults:
    """Fit every model, and tabulate them."""
    sizes = check_sizes(design, 0, max_size)
    loss = loss_of(design, sigma2)
    n_models = design.space.counts[sizes].sum()
    _check_listable(loss, n_models, "Use fit(nbest=...) for the best of each size, or pass max_size=.")

    no_caps = dict.fromkeys(sizes, math.inf)
    goal = AllUnder(no_caps, MAX_MODELS)
    with Progress(progress, "All subsets", "models") as bar:
        outcome = enumerate_models(loss, goal, Timer(None, bar), loss.batch)
    return _results(loss, Request(min_size=0, method="all", sigma2=sigma2), FinishedSearch(goal, outcome), Timer())


def run(loss: Loss, request: Request) -> FinishedSearch:
    """Check a request and search, without making a table. At least one model is found, or an error is raised."""
    method = check_choice("method", request.method, METHODS)
    n_jobs = check_jobs(request.n_jobs)
    seconds = None if request.time_limit is None else check_number("time_limit", request.time_limit)
    bar = _progress_bar(request)
    timer = Timer(seconds, bar)
    if seconds is not None and _full_fit_takes_over(loss, seconds):
        loss.has_time_for_full_fit = False

    goal = _goal_of(loss, request)
    goal.guesses = request.guesses
    goal.shows_losses = request.shows_losses
    if method == "exhaustive":
        check_searchable(loss, list(goal.sizes), has_time_limit=seconds is not None)
    if method == "backward":
        check_backward(loss)

    outcome = None
    with bar:
        if method == "exhaustive":
            outcome = _search(loss, goal, timer, n_jobs)
        else:
            ran_to_its_end = Greedy(loss, goal, timer).run(method)
            if not ran_to_its_end:
                warn(f"The time limit ended the {method} search early, so some sizes are missing. Raise time_limit=.")
        bar.finish(timer.left > 0)

    if not goal.entries():
        raise _nothing_found(goal, ran_out_of_time=timer.left <= 0)
    return FinishedSearch(goal, outcome)


def _search(loss: Loss, goal: Goal, timer: Timer, n_jobs: int | None) -> Outcome:
    """Search exactly. But with no time for the full model, find good models greedily, and prove nothing."""
    if loss.has_time_for_full_fit:
        return loss.search(goal, timer, n_jobs)
    if not goal.entries():
        run_greedy(loss, goal, timer, timer.left, "forward")
    run_greedy(loss, goal, timer, timer.left, "local")
    return Outcome(dict.fromkeys(goal.sizes, 0.0), nodes=0)


def _full_fit_takes_over(loss: Loss, seconds: float) -> bool:
    """Tell whether one fit of the full model, with which every proof starts, would by itself overrun a time limit."""
    return loss.span.df_resid > 0 and loss.work_of_full_fit > _PRODUCTS_PER_SECOND * (seconds + 1)


def _progress_bar(request: Request) -> Progress:
    """Make the bar of a search, with the advice that it gives if the search goes on and on."""
    is_exact = request.method == "exhaustive"
    has_time_limit = request.time_limit is not None

    shortcuts = []
    if request.criterion != "bic":
        shortcuts.append('criterion="bic"')
    shortcuts.append("a smaller max_size=")
    if not has_time_limit:
        shortcuts.append("time_limit=")

    return Progress(
        request.progress,
        label=f"{request.method.capitalize()} search",
        unit="nodes" if is_exact else "fits",
        hint=_SLOW_SEARCH_HINT if is_exact and not has_time_limit else None,
        cure="try " + " or ".join(shortcuts),
    )


def _goal_of(loss: Loss, request: Request) -> Goal:
    """State which models are wanted: the best of each size, or with a criterion the best of all sizes together."""
    sizes = check_sizes(loss.design, request.min_size, request.max_size)
    nbest = check_integer("nbest", request.nbest, 1, MAX_MODELS)
    counts = loss.space.counts

    if request.criterion is None:
        n_listed = np.minimum(counts[sizes], nbest).sum()
        _check_listable(loss, n_listed, "Lower nbest, or narrow the sizes.")
        return BestOfEachSize(sizes, nbest)

    penalty = penalty_of(loss, request.criterion)
    sizes = competing_sizes(loss, request.min_size, request.max_size, penalty)
    n_listed = min(counts[sizes].sum(), nbest)
    _check_listable(loss, n_listed, "Lower nbest.")
    return best_overall(loss, request.criterion, sizes, nbest)


def _check_listable(loss: Loss, n_models: float, cure: str) -> None:
    """Refuse to list more models than the loss can fit and describe in a reasonable time."""
    if n_models > loss.most_models:
        raise InputError(f"That would list {n_models:.3g} models, and the limit is {loss.most_models:,}. {cure}")


def _nothing_found(goal: Goal, *, ran_out_of_time: bool) -> InputError:
    if ran_out_of_time:
        cure = "Raise time_limit=."
    else:
        cure = "Terms may overlap or conflict, or the size be off this method's path: widen the sizes."
    return InputError(f"No model of a size from {goal.sizes[0]} to {goal.sizes[-1]} was found. {cure}")


def _results(loss: Loss, request: Request, search: FinishedSearch, since_start: Timer) -> SubsetResults:
    """Tabulate what a search found, and what any further ones find for the choices of the criteria."""
    design = loss.design
    goal = search.goal
    listed = goal.entries()
    unlisted = _unlisted_smallest_model(loss, request, listed)
    table = tabulate(loss, unlisted + listed, overall=request.criterion is not None)
    table = with_criterion(table, type(loss), request.criterion, loss.counting.sample)
    models = table.iloc[len(unlisted) :].reset_index(drop=True)
    by_criteria = _search_by_usual_criteria(loss, request, listed, models, since_start)
    choices = _unlisted_choices(by_criteria, unlisted + listed)

    notes = loss.remarks([entry.model for entry in listed + choices])
    outcome = None if loss.failed_fits else search.outcome
    outcomes = [outcome, *(further.outcome for further in by_criteria)]
    return SubsetResults(
        **result_fields(loss, *_warning_of_failed_fits(loss), *notes, *note_on_criteria(loss)),
        models=models,
        candidates=design.all_terms,
        method=request.method,
        criterion=request.criterion,
        optimal=all(each is not None and not each.lower_bounds for each in outcomes),
        gap=_gaps_by_size(goal, listed, outcome),
        nodes=0 if search.outcome is None else search.outcome.nodes,
        _smallest=table.iloc[: len(unlisted)],
        _other_choices=tabulate(loss, choices).assign(rank=0) if choices else None,
        _intercept=design.intercept,
        _sample=tuple(loss.counting.sample),
        _sizes=tuple(entry.size for entry in unlisted) + goal.sizes,
        _sigma2=request.sigma2,
        _search_by=functools.partial(_fit_by, design, request),
    )


def _unlisted_choices(by_criteria: list[FinishedSearch], tabulated: list[Entry]) -> list[Entry]:
    """Give those choices of some criteria that a table lacks, by size and then by loss."""
    choices = {entry.model: entry for search in by_criteria for entry in search.goal.entries()}
    for entry in tabulated:
        choices.pop(entry.model, None)
    return sorted(choices.values(), key=lambda entry: (entry.size, entry.loss))


def _warning_of_failed_fits(loss: Loss) -> list[Note]:
    if not loss.failed_fits:
        return []
    note = warning(
        "the fit of {model} did not converge, so models may have been ruled out wrongly. Rescale or leave out extreme "
        "values.",
        model=braced(loss.design.names(min(loss.failed_fits))),
    )
    return [note]


def _unlisted_smallest_model(loss: Loss, request: Request, listed: list[Entry]) -> list[Entry]:
    """Give the model of only the forced terms, if it must compete without being listed; otherwise an empty list.

    By default the list starts at size 1, but a criterion may still prefer the model with no term. A search by a
    criterion has weighed that model already, and a ``min_size`` rules it out.
    """
    size = smallest_size(loss.design)
    is_listed = listed[0].size <= size
    if is_listed or request.min_size is not None or request.criterion is not None:
        return []
    model = loss.space.forced
    return [Entry(0.0, size, model, loss.value(model))]


def _gaps_by_size(goal: Goal, listed: list[Entry], outcome: Outcome | None) -> pd.Series:
    """Give each size's optimality gap: 0 where its search was finished, and NaN after a method that proves nothing."""
    sizes = sorted({entry.size for entry in listed})
    if outcome is None:
        gaps = [math.nan] * len(sizes)
    else:
        if outcome.lower_bounds:  # the search was stopped, so a size with no listed model may have a gap too
            sizes = list(goal.sizes)
        open_gaps = goal.gaps(outcome.lower_bounds)
        gaps = [open_gaps.get(size, 0.0) for size in sizes]
    return pd.Series(gaps, pd.Index(sizes, name="size"), name="gap")
