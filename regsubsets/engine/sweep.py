"""A short cut through the easy sizes of a small search, where a walk's bookkeeping costs more than its work."""

import math

import numpy as np

from regsubsets.engine.goal import Entry, Goal, tie_key
from regsubsets.engine.kernels import gram
from regsubsets.engine.kernels.common import BLOCKED, DEPTH, NODES, START
from regsubsets.engine.kernels.compiled import load
from regsubsets.engine.subproblem import Subproblem

_MOST_COLUMNS = 64
_WORK = 3_000_000  # multiplications for one size


def sweep(problem: Subproblem, goal: Goal, sizes: list[int]) -> tuple[int, int]:
    """Settle the sizes in order, for as long as each is quickly done and has a clear winner.

    The sizes must suit the Gram kernel. Return how many were settled, and the nodes visited.
    """
    simple = goal.nbest == 1 and goal.penalty is None and goal.caps is None
    if not (simple and len(problem.free) <= _MOST_COLUMNS and problem.regular):
        return 0, 0
    tree, advance = gram.plant(problem.factor, *problem.spectrum, problem.implies), load(gram.advance)
    log, best = tree.log, np.empty(1)
    entries, nodes = [], 0
    for size in sizes:
        log.counts[DEPTH : BLOCKED + 1] = START, 0, 0, _WORK, 0
        log.limit[0] = best[0] = math.inf
        advance(tree, size - problem.n_forced, best, problem.slack)
        depth, hits, visited = log.counts[DEPTH : NODES + 1].tolist()
        (close,) = (log.values[:hits] <= log.limit[0]).nonzero()
        if depth > 0 or len(close) != 1:
            break
        model = problem.model_of(problem.free[log.models[close[0]].view(bool)])
        rss = problem.reduction.rss_of(problem.space.basis(model))
        entries.append(Entry(tie_key(rss), size, model, rss))
        nodes += visited
    goal.merge(entries)
    return len(entries), nodes
