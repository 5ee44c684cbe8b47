"""The one driver of every exact search. It seeds the search, pauses it, hands it to a kernel, and reruns it."""

import contextlib
import contextvars
import itertools
import math
from collections.abc import Iterator

import numpy as np

from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.compiling.loading import Kernel
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.scheduling.parallel import one_blas_thread
from regsubsets.engine.scheduling.schedule import Node, Scheduler, Task, Tree
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches import lattice
from regsubsets.engine.searches.branch_and_bound import BranchAndBound
from regsubsets.engine.searches.enumeration import enumerate_models
from regsubsets.engine.searches.greedy import run_greedy

#: The seconds between two looks at whether a kernel is worth having, or is ready.
_LOOK_SECONDS = 0.25
#: The seconds of search before the first pause to improve the incumbents.
_FIRST_STRETCH = 1.0
#: Each stretch between two pauses is this many times as long as the last.
_STRETCH_GROWTH = 4
#: No stretch is cut below this many seconds, however near the time limit is.
_SHORTEST_STRETCH = 0.05
#: About what it takes to import the compiler and to load a kernel from disk.
_LOADING_SECONDS = 1.0
#: About what even the shortest search takes with a kernel.
_SECONDS_OF_SETUP = 0.002
#: After so many seconds of searches in NumPy, the next one asks for its kernel at once.
_SECONDS_OF_HABIT = 0.75
#: A search that has done less than this share by its first look is taken to be a long one,
_HARDLY_BEGUN = 0.02
#: unless it has at most so many terms. Those often end soon after a slow start.
_FEW_TERMS = 30
#: So few models are fitted without a search.
_FEW_MODELS = 4

_searches_to_come = contextvars.ContextVar("searches_to_come", default=0)


@contextlib.contextmanager
def repeated(count: int) -> Iterator[None]:
    """Announce that about so many searches like the next are coming, as in a bootstrap."""
    token = _searches_to_come.set(count)
    try:
        yield
    finally:
        _searches_to_come.reset(token)


def kernel_is_worth_it(spent: float, share_done: float, left: float, n_terms: int) -> bool:
    """Tell whether a search that has run in NumPy for ``spent`` seconds should ask for its kernel.

    That is so once the kernel would save more time than loading it takes, and the time limit allows for that. The share
    that is done is a rough figure, so it counts only where it is very small. Otherwise we guess that a kernel would
    save half of the time spent in the rest of this search, and all but the set-up of each that is to come.
    """
    seconds_to_judge = _LOADING_SECONDS if n_terms <= _FEW_TERMS else _LOOK_SECONDS
    if share_done >= 1:
        saving_now = 0.0
    elif spent >= seconds_to_judge and share_done < _HARDLY_BEGUN:
        saving_now = math.inf
    else:
        saving_now = spent / 2
    saving_later = _searches_to_come.get() * max(spent - _SECONDS_OF_SETUP, 0.0)
    has_time = left > 3 * _LOADING_SECONDS
    return has_time and saving_now + saving_later >= _LOADING_SECONDS


@contextlib.contextmanager
def counted_toward(kernel: Kernel, left: float) -> Iterator[None]:
    """Time some work that a kernel would make quicker. A process that has spent a while on such is likely to go on."""
    if kernel.seconds_without >= _SECONDS_OF_HABIT and left > 3 * _LOADING_SECONDS:
        kernel.ask(kernel.seconds_without, left)
    since_start = Timer()
    yield
    kernel.seconds_without += since_start.spent


class Strategy:
    """How one loss searches. By default, that is by branch and bound on a relaxation, and there is no kernel."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation = relaxation

    @property
    def guide(self) -> Objective:
        """What the greedy methods run on."""
        return self.relaxation

    def is_small(self, goal: Goal) -> bool:
        """Tell whether fitting every model is quicker than setting up a search."""
        n_models = self.relaxation.space.counts[list(goal.sizes)].sum()
        return bool(n_models <= _FEW_MODELS)

    def search_few_terms(self, goal: Goal, timer: Timer) -> Outcome | None:
        """Fill the goal without a tree, or else give None. The goal keeps any incumbents that were found."""
        return lattice.search(self.relaxation, goal, timer)

    def tree(self, goal: Goal) -> Tree:
        """Give the fastest way to search that is ready."""
        return BranchAndBound(self.relaxation, goal)

    # The kernel

    def kernel_for(self, goal: Goal) -> Kernel | None:
        """Give the kernel that can search for a goal, if there is one. It may not be loaded yet."""
        return None

    def take_over(self, tree: Tree, tasks: list[Task], goal: Goal) -> tuple[Tree, list[Task]]:
        """Give the kernel's tree, and the tasks with which it goes on from those that are open."""
        return tree, tasks

    # The incumbents

    def seconds_for_forward(self, left: float) -> float:
        """Give the time for forward selection, whose models come before any search."""
        return left / 4

    @property
    def seconds_before_improving(self) -> float:
        """How long the search goes on, after its first nodes, before ``improve`` is first called."""
        return _FIRST_STRETCH

    def improve(self, goal: Goal, timer: Timer, seconds: float) -> None:
        """Look for better incumbents, in a pause after so many seconds of search. The pause is short beside those."""
        run_greedy(self.guide, goal, timer, min(seconds / 16, timer.left / 2), "local")

    def settle_exact_fits(self, goal: Goal, timer: Timer) -> bool:
        """Make the perfect fits that are listed independent of how they were found. Tell whether that was possible."""
        return False


def search(strategy: Strategy, goal: Goal, timer: Timer, n_jobs: int | None) -> Outcome:
    """Fill the goal, or as much of it as the time allows. The exact loss fits each model that it ends with."""
    kernel = strategy.kernel_for(goal)
    if kernel is None or kernel.is_loaded:
        return _search(strategy, goal, timer, n_jobs)

    since_start = Timer()
    with counted_toward(kernel, timer.left):
        outcome = _search(strategy, goal, timer, n_jobs)
    spent = since_start.spent

    # This search is over, but the kernel may still pay in those that are to come.
    if not kernel.is_loaded and kernel_is_worth_it(spent, 1.0, math.inf, len(strategy.guide.space.free)):
        kernel.ask(spent, timer.left)
    return outcome


def _search(strategy: Strategy, goal: Goal, timer: Timer, n_jobs: int | None) -> Outcome:
    exact = strategy.relaxation.exact
    if strategy.is_small(goal):
        return enumerate_models(exact, goal, timer)
    with one_blas_thread():
        outcome = strategy.search_few_terms(goal, timer) or _search_tree(strategy, goal, timer, n_jobs)
        if strategy.guide is not exact and goal.shows_losses:
            _refit(goal, exact)
    return outcome


def _search_tree(strategy: Strategy, goal: Goal, timer: Timer, n_jobs: int | None) -> Outcome:
    run = _Run(strategy, goal, timer, n_jobs)
    outcome = run.to_the_end()

    # Perfect fits tie in vast numbers, so the first that are found stand. That must not depend on the workers.
    is_proven = not outcome.lower_bounds
    if goal.ranks and is_proven and any(entry.loss == 0 for entry in goal.entries()):
        are_settled = strategy.settle_exact_fits(goal, timer)
        if not are_settled and run.workers > 1:
            goal.clear()
            return _search_tree(strategy, goal, timer, n_jobs=1)
    return outcome


def seed(strategy: Strategy, tree: Tree, goal: Goal, timer: Timer) -> float:
    """Find incumbents to prune with, and to return if the time runs out. Give a lower bound on every model."""
    guide = strategy.guide
    _offer_guesses(guide, goal)
    needs_incumbents = goal.ranks and (not goal.entries() or guide.span.is_wide)
    if not needs_incumbents:  # and the lower bound matters only if the search may be stopped
        return 0.0 if timer.left == math.inf else tree.seed(goal, Timer(0.0, timer.report), entered=[])

    # The tree's own seeds start from the full model. That may take too long, or leave no residual.
    needs_forward = timer.left < math.inf or guide.span.is_wide
    entered: list[int] = []
    if needs_forward:
        path = run_greedy(guide, goal, timer, strategy.seconds_for_forward(timer.left), "forward")
        entered = list(dict.fromkeys(itertools.chain(*path)))
    return tree.seed(goal, Timer(timer.left / 2, timer.report), entered)


def _offer_guesses(guide: Objective, goal: Goal) -> None:
    """Use the guesses up. One that fits perfectly is left to the search, which decides among its ties."""
    for model in goal.guesses:
        size = guide.space.size(model)
        if size in goal.sizes and guide.space.redundant_term(model) is None and guide.value(model) > 0:
            goal.add(size, [model], np.array([guide.value(model)]))
    goal.guesses = ()


def _refit(goal: Goal, exact: Objective) -> None:
    """Replace the losses that a relaxation settled by those of the exact fits."""
    entries = goal.entries()
    goal.clear()
    for entry in entries:
        goal.add(entry.size, [entry.model], np.array([exact.value(entry.model)]))


class _Run:
    """One search, from its first incumbents to its proof."""

    def __init__(self, strategy: Strategy, goal: Goal, timer: Timer, n_jobs: int | None) -> None:
        self._strategy = strategy
        self._goal = goal
        self._timer = timer
        self._since_start = Timer()
        self._n_terms = len(strategy.guide.space.free)
        kernel = strategy.kernel_for(goal)
        self._awaited = None if kernel is None or kernel.is_loaded else kernel
        self._tree = strategy.tree(goal)
        lower_bound = seed(strategy, self._tree, goal, timer)
        self._root = Node(strategy.guide.space.root, dict.fromkeys(goal.sizes, lower_bound), share=1.0)
        self._scheduler = Scheduler(self._tree, [self._root], goal, timer, n_jobs)
        self.workers = self._scheduler.workers

    def to_the_end(self) -> Outcome:
        """Search until all is proven or the time is up."""
        timer = self._timer
        # Most searches end here. One worker goes alone, since its depth-first order finds good incumbents soonest.
        outcome = self._scheduler.run(self._tree.first_nodes(self.workers), timer.left / 8)

        stretch = min(_FIRST_STRETCH, timer.left / 4)
        next_pause = Timer(min(stretch, self._strategy.seconds_before_improving))
        while outcome.lower_bounds and timer.left > 0:
            if self._awaited is not None:
                self._consider(self._awaited)
            if next_pause.left <= 0:
                self._pause(outcome, stretch)
                stretch *= _STRETCH_GROWTH
                next_pause = Timer(min(stretch, max(timer.left / 2, _SHORTEST_STRETCH)))
            next_look = math.inf if self._awaited is None else _LOOK_SECONDS
            outcome = self._scheduler.run(seconds=min(next_pause.left, next_look))
        return outcome

    def _consider(self, kernel: Kernel) -> None:
        """Ask for the kernel if it is worth having, and let it take over if it is ready."""
        spent = self._since_start.spent
        if kernel_is_worth_it(spent, self._scheduler.share_done, self._timer.left, self._n_terms):
            kernel.ask(spent, self._timer.left)
        if not kernel.is_loaded:
            return
        self._awaited = None
        self._tree, tasks = self._strategy.take_over(self._tree, self._scheduler.tasks, self._goal)
        self._scheduler.replace(self._tree, tasks)

    def _pause(self, outcome: Outcome, stretch: float) -> None:
        """Improve the incumbents. Under a time limit, improve the lower bounds too, which give the gap."""
        if self._goal.ranks:
            self._strategy.improve(self._goal, self._timer, stretch)
        if self._timer.left < math.inf:
            open_root = self._root._replace(lower_bounds=outcome.lower_bounds)
            better_root = self._tree.survey(open_root, self._goal, self._timer)
            if better_root is not None:
                self._scheduler.replace(self._tree, [better_root])
