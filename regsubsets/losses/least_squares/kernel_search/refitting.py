"""Fitting again, by QR, the models that a kernel proposes. No RSS from a kernel ever reaches the goal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.goals.goal import Goal
from regsubsets.engine.models.space import DROPPED, FORCED
from regsubsets.engine.scheduling.schedule import Node
from regsubsets.losses.least_squares.kernel_search.subproblem import Subproblem
from regsubsets.losses.least_squares.kernels.log import HITS, Log

#: The multiplications allowed for the QR fits that follow one slice of a kernel's work.
_BUDGET = 300_000_000


class Proposals(NamedTuple):
    """The logged models of one size, best first."""

    entries: list[int]  #: their positions in the log
    lower_bounds: list[float]  #: their RSS from the kernel, less its allowance for rounding


def read_proposals(log: Log, n_forced: int, allowance_at: Callable[[FloatArray], FloatArray]) -> dict[int, Proposals]:
    """Give, by size, the logged models that are still within their limits."""
    n_logged = log.counts[HITS]
    entries = np.flatnonzero(log.model_rss[:n_logged] <= log.limit[log.model_sizes[:n_logged]])
    entries = entries[np.argsort(log.model_rss[entries])]
    rss = log.model_rss[entries]
    lower_bounds = rss - allowance_at(rss)
    sizes = log.model_sizes[entries] + n_forced
    by_size: dict[int, Proposals] = {}
    for size, entry, lower_bound in zip(sizes.tolist(), entries.tolist(), lower_bounds.tolist(), strict=True):
        if size not in by_size:
            by_size[size] = Proposals([], [])
        by_size[size].entries.append(entry)
        by_size[size].lower_bounds.append(lower_bound)
    return by_size


def refit(problem: Subproblem, columns: IntArray, log: Log, by_size: dict[int, Proposals], goal: Goal) -> list[Node]:
    """Fit the proposed models, best first, and add them to the goal. ``columns`` are the kernel's, in the design.

    Each fit may lower the cutoff, and so spare the later ones. Those that are left when the budget runs out are
    returned as nodes of one model each, with the best last.
    """
    reduction = problem.reduction
    budget = _BUDGET
    postponed = []
    for size in sorted(by_size, key=lambda size: goal.merit(size, by_size[size].lower_bounds[0])):
        entries, lower_bounds = by_size[size]
        cost_of_fit = len(reduction.span.factor) * (size + 1) ** 2
        n_done = 0
        while n_done < len(entries) and reduction.matters(goal, size, lower_bounds[n_done]):
            # The first batch is enough to fill the goal. Batches then double, as far as the budget allows.
            batch_size = max(1, min(goal.nbest + n_done, budget // cost_of_fit))
            batch = entries[n_done : n_done + batch_size]
            models = problem.models_of(columns, log.models[batch].view(bool))
            if budget < 0:
                postponed.append(_node_of(problem, models[0], size, lower_bounds[n_done]))
            else:
                _add_to_goal(problem, models, size, goal)
            budget -= cost_of_fit * len(batch)
            n_done += len(batch)
    return postponed[::-1]


def _add_to_goal(problem: Subproblem, models: list[Model], size: int, goal: Goal) -> None:
    """Fit some models, and add them to the goal. One whose whole terms make it another size is left out."""
    if not problem.space.simple:
        models = [model for model in models if problem.space.size(model) == size]
    if models:
        goal.add(size, models, problem.reduction.values(models))


def _node_of(problem: Subproblem, model: Model, size: int, lower_bound: float) -> Node:
    """Make a node that holds just one model."""
    state = np.full(len(problem.state), DROPPED, dtype=np.int8)
    state[list(model)] = FORCED
    return Node(state, {size: lower_bound})
