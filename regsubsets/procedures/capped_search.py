"""Exact searches for every model whose loss is under a cap. Confidence sets, screening and averaging rest on them."""

from dataclasses import replace

from regsubsets._errors import InputError
from regsubsets.engine.goals.goal import AllUnder, BestOfEachSize, Entry, Goal, TooManyModelsError
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.greedy import Greedy
from regsubsets.losses.base import Loss
from regsubsets.procedures.checks import check_searchable
from regsubsets.procedures.run_options import RunOptions
from regsubsets.report.progress import Progress

#: The most models that may lie under the caps. Each is kept in memory, and a confidence set compares them in pairs.
MAX_CONTENDERS = 200_000
#: The warning for a search that goes on and on, unless the caller knows a better cure.
SLOW_SEARCH_HINT = "This search may take very long. A smaller size, or fewer candidate terms, shortens it."


def search_to_the_end(loss: Loss, goal: Goal, options: RunOptions, label: str, hint: str = SLOW_SEARCH_HINT) -> None:
    """Fill a goal by an exact search with no time limit, under a progress bar with this label."""
    with Progress(options.progress, label, "nodes", hint) as bar:
        loss.search(goal, Timer(None, bar), options.n_jobs)
        bar.finish()


def models_under(
    loss: Loss, caps: dict[int, float], options: RunOptions, cure: str, hint: str = SLOW_SEARCH_HINT
) -> list[Entry]:
    """Find every model whose loss is at most the cap of its size. They come by size, and then by loss.

    If they are too many, the error ends with ``cure``, which tells the user how to ask for fewer.
    """
    check_searchable(loss, list(caps))
    if _has_too_many_supersets(loss, caps):
        raise _too_many(cure)
    return contenders(loss, AllUnder(caps, MAX_CONTENDERS), options, cure, hint)


def contenders(loss: Loss, goal: Goal, options: RunOptions, cure: str, hint: str) -> list[Entry]:
    """Fill a goal that keeps at most ``MAX_CONTENDERS`` models, and refuse if there are more."""
    try:
        search_to_the_end(loss, goal, options, "Candidates", hint)
    except TooManyModelsError:
        raise _too_many(cure) from None
    return goal.entries()


def _too_many(cure: str) -> InputError:
    return InputError(f"More than {MAX_CONTENDERS:,} models are in contention, which is the limit. {cure}")


def _has_too_many_supersets(loss: Loss, caps: dict[int, float]) -> bool:
    """Try to prove, without an exact search, that too many models lie under the caps.

    Adding terms never raises the loss. So if a model is under the cap of some size, then so is every model of that
    size that holds it, and those can be counted without being fitted. The models of forward selection are tried.
    """
    space = loss.space
    if space.counts[list(caps)].sum() <= MAX_CONTENDERS:
        return False
    # Under constraints or dependent columns a count may be only an upper bound, which would prove nothing.
    if any(space.parents) or any(space.conflicts) or not loss.span.full_rank:
        return False

    forward_selection = Greedy(loss, BestOfEachSize(caps, 1), Timer())
    forward_selection.run("forward")
    for model in forward_selection.path:
        value = loss.value(model)
        sizes_under_cap = [size for size, cap in caps.items() if value <= cap]
        supersets = replace(space, forced=model)
        if sizes_under_cap and supersets.counts[sizes_under_cap].sum() > MAX_CONTENDERS:
            return True
    return False
