"""Best subsets of each size, or by one criterion."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_integer, check_jobs, check_number, warn
from regsubsets._typing import ProgressMode
from regsubsets.design.design import Design
from regsubsets.engine.exact import enumerate_models
from regsubsets.engine.goal import Entry, Goal, Outcome, Watch
from regsubsets.engine.greedy import Greedy
from regsubsets.engine.loss import Loss
from regsubsets.procedures.fitted import ambiguity_notes, loss_of
from regsubsets.procedures.listing import check_criterion, check_sizes, penalty_of, tabulate
from regsubsets.procedures.subsets_results import SubsetResults
from regsubsets.report.progress import Progress
from regsubsets.results.base import common_fields

METHODS = ("exhaustive", "forward", "backward", "seqrep")
#: The most models that one result lists.
MAX_MODELS = {"ols": 2**20, "lad": 2**14}
MAX_EXACT_COLUMNS = 2_000
#: With more columns than rows nothing can be pruned, so a search tries every model.
MAX_UNPRUNED = 1e12
_HINT = (
    "This exact search may take very long: its time can double with every few columns. To bound it, pass "
    'max_size= (small models only), criterion="bic" (one best model, far quicker) or time_limit= (the best so far).'
)


class Request(NamedTuple):
    """The arguments of ``fit``."""

    nbest: int = 1
    min_size: int | None = None
    max_size: int | None = None
    method: str = "exhaustive"
    criterion: str | None = None
    time_limit: float | None = None
    n_jobs: int | None = 1
    progress: ProgressMode = False


def check_searchable(design: Design, sizes: list[int], timed: bool = False) -> None:
    """Refuse an exact search that could not end."""
    data, count = design.reduction, design.space.counts[sizes].sum()
    if data.width > MAX_EXACT_COLUMNS and count > MAX_MODELS["ols"]:
        raise InputError(
            f"An exact search takes at most {MAX_EXACT_COLUMNS:,} columns, not {data.width:,}. "
            'Use method="forward", or stepwise().'
        )
    if data.df_resid == 0 and data.width > data.rank + 2 and count > MAX_UNPRUNED and not timed:
        raise InputError(
            f"With more columns ({data.width:,}) than rows ({data.nobs:,}), an exact search would have to try about "
            f'{count:.0e} models. Pass a smaller max_size= or a time_limit=, or use method="forward".'
        )


def check_backward(design: Design) -> None:
    """Refuse to start from a full model that fits every row."""
    if design.reduction.df_resid == 0:
        raise InputError(
            f"Backward elimination starts from the full model, which has no residual degrees of freedom "
            f"({design.reduction.width:,} columns, {design.nobs:,} rows). Go forward instead, or use fewer terms."
        )


def _check_count(design: Design, count: float, cure: str) -> None:
    if count > MAX_MODELS[design.loss]:
        raise InputError(f"That would list {count:.3g} models, and the limit is {MAX_MODELS[design.loss]:,}. {cure}")


def _goal(design: Design, loss: Loss, request: Request) -> Goal:
    sizes = check_sizes(design, request.min_size, request.max_size)
    nbest = check_integer("nbest", request.nbest, 1, MAX_MODELS["ols"])
    if request.criterion is None:
        _check_count(design, np.minimum(design.space.counts[sizes], nbest).sum(), "Lower nbest, or narrow the sizes.")
        return Goal(sizes, nbest)
    penalty = penalty_of(loss, check_criterion(loss, request.criterion))
    smallest = [design.space.size(design.space.forced)] if request.min_size is None else []
    sizes = [size for size in sorted({*smallest, *sizes}) if size + design.intercept < design.nobs]
    if not sizes:
        raise InputError(
            "Models of these sizes have no residual degrees of freedom, so no criterion applies. Ask for smaller ones."
        )
    _check_count(design, min(design.space.counts[sizes].sum(), nbest), "Lower nbest.")
    return Goal(sizes, nbest, penalty)


def run(design: Design, loss: Loss, request: Request) -> tuple[Goal, Outcome | None]:
    """Check a request and search. A method that proves nothing has no outcome."""
    method, n_jobs = check_choice("method", request.method, METHODS), check_jobs(request.n_jobs)
    seconds = None if request.time_limit is None else check_number("time_limit", request.time_limit)
    exact = method == "exhaustive"
    bar = Progress(
        request.progress,
        f"{method.capitalize()} search",
        "nodes" if exact else "fits",
        _HINT if exact and not seconds else None,
    )
    watch = Watch(seconds, bar)
    goal = _goal(design, loss, request)
    if exact:
        check_searchable(design, list(goal.sizes), seconds is not None)
    if method == "backward":
        check_backward(design)
    with bar:
        outcome = loss.search(goal, watch, n_jobs) if exact else None
        if not exact and not Greedy(loss, goal, watch).run(method):
            warn(f"The time limit ended the {method} search early, so some sizes are missing. Raise time_limit=.")
        bar.finish(watch.left > 0)
    if not goal.entries():
        cure = (
            "Raise time_limit=."
            if watch.left <= 0
            else "Terms may overlap, or the size be off this method's path: widen the sizes."
        )
        raise InputError(f"No model of a size from {goal.sizes[0]} to {goal.sizes[-1]} was found. {cure}")
    return goal, outcome


def fit(design: Design, request: Request, sigma2: float | None) -> SubsetResults:
    """Search for the best subsets."""
    loss = loss_of(design, sigma2)
    goal, outcome = run(design, loss, request)
    return _results(design, loss, request, goal, outcome)


def all_subsets(design: Design, max_size: int | None, sigma2: float | None, progress: ProgressMode) -> SubsetResults:
    """Fit every model."""
    sizes = check_sizes(design, 0, max_size)
    _check_count(
        design, design.space.counts[sizes].sum(), "Use fit(nbest=...) for the best of each size, or pass max_size=."
    )
    loss, goal = loss_of(design, sigma2), Goal(sizes, MAX_MODELS["ols"], caps=dict.fromkeys(sizes, math.inf))
    with Progress(progress, "All subsets", "models") as bar:
        outcome = enumerate_models(loss, goal, Watch(None, bar), 4096 if design.loss == "ols" else 16)
    return _results(design, loss, Request(min_size=0, method="all"), goal, outcome)


def _gap(goal: Goal, outcome: Outcome | None, size: int) -> float:
    if outcome is None:
        return math.nan
    if size not in outcome.floors:
        return 0.0
    # By a criterion, a size's leader is its best listed model, or one that would tie with the best of all.
    listed = [entry.loss for entry in goal.entries() if entry.size == size]
    lead = max(goal.ceiling(size, 1), min(listed, default=0.0))
    return max(0.0, 1 - outcome.floors[size] / lead) if lead > 0 else 0.0


def _results(design: Design, loss: Loss, request: Request, goal: Goal, outcome: Outcome | None) -> SubsetResults:
    entries, forced = goal.entries(), design.space.forced
    smallest = design.space.size(forced)
    # The smallest model is weighed by every criterion, though it is listed only on request.
    unlisted = int(request.min_size is None and request.criterion is None and entries[0].size > smallest)
    table = tabulate(
        design,
        loss,
        [Entry(0.0, smallest, forced, loss.value(forced))] * unlisted + entries,
        overall=bool(request.criterion),
    )
    sizes = goal.sizes if outcome is not None and outcome.floors else sorted({entry.size for entry in entries})
    notes = ambiguity_notes(design, loss, [entry.model for entry in entries])
    return SubsetResults(
        **common_fields(design, *notes),
        models=table.iloc[unlisted:].reset_index(drop=True),
        candidates=design.listed,
        method=request.method,
        criterion=request.criterion,
        optimal=outcome is not None and not outcome.floors,
        gap=pd.Series([_gap(goal, outcome, size) for size in sizes], pd.Index(sizes, name="size"), name="gap"),
        nodes=0 if outcome is None else outcome.nodes,
        _smallest=table.iloc[:unlisted],
        _intercept=design.intercept,
    )
