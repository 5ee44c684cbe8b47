"""Sharing the open nodes of one branch-and-bound search among threads, or among the machines of a cluster.

Threads share one goal and one stack of tasks. Other processes cannot, so they work in *waves*: each job gets some
nodes and a copy of the goal, searches for a while, and sends back what it found and what it left.
"""

import functools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import NamedTuple, Protocol

import numpy as np

from regsubsets._typing import IntArray, Model
from regsubsets.engine.goals.goal import Entry, Goal, Outcome
from regsubsets.engine.models.space import FREE
from regsubsets.engine.scheduling.parallel import count_workers, one_blas_thread, run_jobs
from regsubsets.engine.scheduling.timer import Timer

#: In a wave, each worker gets about this many jobs, so that one that ends early leaves it something to do.
_JOBS_PER_WORKER = 3
#: The jobs of the first wave run for this many seconds, which is short so as to break the tree into enough parts.
_SHORTEST_JOB = 0.125
#: No job runs for more seconds than this, since it learns of the other jobs' incumbents only in the next wave.
_LONGEST_JOB = 8.0
#: While threads search, progress is reported after every so many seconds.
_REPORT_SECONDS = 0.1


class Node(NamedTuple):
    """The models that agree with ``state``. A node is only data, so it can go to another machine."""

    state: IntArray  #: FREE, FORCED or DROPPED for each term
    lower_bounds: dict[int, float]  #: for each size that is still open, a lower bound on the loss of these models
    share: float = 0.0  #: an estimate of its part of the whole search


class SubtreeSearch(Protocol):
    """A search of the subtree under one node, which is under way and can be resumed. It stays in its process."""

    @property
    def share(self) -> float:
        """An estimate of the part of the whole search that is left here."""

    @property
    def lower_bounds(self) -> dict[int, float]:
        """For each size that is still open, a lower bound on the loss of the models that are left here."""

    def advance(self, goal: Goal) -> tuple[list["Task"], int]:
        """Work for a few milliseconds. Return the tasks that are left, and the number of nodes visited."""

    def open_nodes(self) -> list[Node]:
        """Describe all that is left as nodes."""

    def give_away(self) -> list[Node]:
        """Cut off a large part of what is left, if that is possible, and return it for another worker."""


#: A piece of a search: a node that is not yet opened, or the search of one that is.
Task = Node | SubtreeSearch


class Tree(Protocol):
    """How a loss branches and bounds. It must survive pickling."""

    @property
    def failed_fits(self) -> set[Model]:
        """The loss's own set of the models that could not be fitted, to which other processes add theirs."""

    def seed(self, goal: Goal, timer: Timer, entered: Sequence[int]) -> float:
        """Offer the goal its first incumbents, and give a lower bound on the loss of every model.

        ``entered`` has the terms in the order of forward selection, if that was run.
        """

    def first_nodes(self, workers: int) -> float:
        """Give the number of nodes that one worker should visit alone, before anything else is tried."""

    def survey(self, root: Node, goal: Goal, timer: Timer) -> Node | None:
        """Give the root with better lower bounds, if it pays to start again from there before the time is up."""

    def open(self, node: Node, goal: Goal) -> list[Task]:
        """Give the tasks that take a node's place: none if it is settled, its branches, or searches of its subtree."""

    def matters(self, goal: Goal, size: int, lower_bound: float) -> bool:
        """Tell whether the goal could still want a model of this size whose loss is at least ``lower_bound``."""


def nodes_of(tasks: Iterable[Task]) -> list[Node]:
    """Describe all that is left of some tasks as nodes."""
    nodes = []
    for task in tasks:
        if isinstance(task, Node):
            nodes.append(task)
        else:
            nodes += task.open_nodes()
    return nodes


def enclosing_node(nodes: Sequence[Node]) -> Node:
    """Give the smallest one node that holds some nodes. It keeps each decision on which they all agree."""
    states = np.array([node.state for node in nodes])
    all_agree = np.all(states == states[0], axis=0)
    state = np.where(all_agree, states[0], FREE).astype(states.dtype)
    share = sum(node.share for node in nodes)
    return Node(state, least_lower_bounds(nodes), share)


def least_lower_bounds(tasks: Iterable[Task]) -> dict[int, float]:
    """Give the least lower bound of any task, for each size that is open in one."""
    least: dict[int, float] = {}
    for task in tasks:
        for size, lower_bound in task.lower_bounds.items():
            least[size] = min(least.get(size, math.inf), lower_bound)
    return least


def _share_done(tasks_left: Iterable[Task]) -> float:
    return max(0.0, 1 - sum(task.share for task in tasks_left))


class _JobResult(NamedTuple):
    """What one job of a wave sends back."""

    entries: list[Entry]
    open_nodes: list[Node]
    n_visited: int
    failed_fits: set[Model]


class Scheduler:
    """A stack of open tasks, and the ways to work it off.

    Every model that the goal may still want lies in a task on the stack, or in one that a thread is working on.
    """

    def __init__(self, tree: Tree, tasks: Iterable[Task], goal: Goal, timer: Timer, n_jobs: int | None) -> None:
        self._tree = tree
        self._goal = goal
        self._timer = timer
        self.workers, self._workers_are_threads = count_workers(n_jobs)

        # The current run ends after so many nodes in all, or when this timer runs out.
        self._most_nodes = math.inf
        self._run_timer = timer

        # While threads run, they change the attributes below only under this lock, and wait on it for tasks.
        self._changed = threading.Condition()
        self._tasks = list(tasks)
        self._task_of_thread: dict[int, Task] = {}
        self._n_visited = 0
        self._n_waiting = 0
        self._is_stopped = False

    @property
    def tasks(self) -> list[Task]:
        """What is left, between two runs."""
        return list(self._tasks)

    @property
    def share_done(self) -> float:
        """A rough estimate of how much of the search is done, between two runs."""
        return _share_done(self._tasks)

    def replace(self, tree: Tree, tasks: Iterable[Task]) -> None:
        """Go on from another description of what is left."""
        self._tree = tree
        self._tasks = list(tasks)

    def run(self, nodes: float = math.inf, seconds: float = math.inf) -> Outcome:
        """Search until all is proven or the time is up, or pause after some more nodes or seconds.

        Under a limit on the nodes, one worker searches alone, since its depth-first order finds good incumbents far
        sooner than several workers do.
        """
        self._most_nodes = self._n_visited + nodes
        self._run_timer = Timer(min(seconds, self._timer.left))
        self._is_stopped = False
        if self.workers == 1 or nodes < math.inf:
            self._work(report=self._report)
        elif self._workers_are_threads:
            self._run_threads()
        else:
            self._run_waves()
        return Outcome(self._lower_bounds(self._tasks), self._n_visited)

    @property
    def _run_is_over(self) -> bool:
        return self._run_timer.left <= 0 or self._n_visited >= self._most_nodes

    def _lower_bounds(self, tasks: Iterable[Task]) -> dict[int, float]:
        """Give the least lower bound of any task, for each size at which the goal could still want a model."""
        least = least_lower_bounds(tasks)
        return {size: bound for size, bound in least.items() if self._tree.matters(self._goal, size, bound)}

    def _advance(self, task: Task) -> tuple[list[Task], int]:
        """Do one slice of a task. Return the tasks that take its place, and the number of nodes visited."""
        if isinstance(task, Node):
            return self._tree.open(task, self._goal), 1
        return task.advance(self._goal)

    def _report(self) -> None:
        with self._changed:
            tasks = [*self._tasks, *self._task_of_thread.values()]

        def gap() -> float:  # other threads may be changing these tasks, so it is good only for display
            gaps = self._goal.gaps(self._lower_bounds(tasks))
            return max(gaps.values(), default=0.0)

        self._timer.report(_share_done(tasks), self._n_visited, gap)

    # In this process

    def _work(self, report: Callable[[], None] | None = None) -> None:
        """Take tasks and advance them, until none is left anywhere or the run is over."""
        successors: list[Task] = []
        n_visited = 0
        while True:
            # The lock is kept from handing in to taking, so that a thread goes on with the last of its own successors.
            with self._changed:
                self._hand_in(successors, n_visited)
                task = self._take_task()
            if task is None:
                return
            successors, n_visited = self._advance(task)
            # A search of a subtree that has just ended is still listed as running, but has no state left to report.
            has_ended = not isinstance(task, Node) and not successors
            if report is not None and not has_ended:
                report()

    def _hand_in(self, successors: list[Task], n_visited: int) -> None:
        """Put what is left of this thread's task on the stack. The caller has the lock."""
        self._n_visited += n_visited
        self._task_of_thread.pop(threading.get_ident(), None)
        # If this thread would take back the only task, it first splits that for the threads that are waiting.
        if self._n_waiting and not self._tasks and len(successors) == 1:
            only_task = successors[0]
            if not isinstance(only_task, Node):
                self._tasks += only_task.give_away()
        self._tasks += successors
        if self._n_waiting:
            self._changed.notify_all()

    def _take_task(self) -> Task | None:
        """Take the top task, or stop all threads and give None if the run is over. The caller has the lock."""
        # An empty stack is not the end while another thread is working, since that may hand in more tasks.
        while not self._tasks and self._task_of_thread and not self._is_stopped:
            self._n_waiting += 1
            self._changed.wait()
            self._n_waiting -= 1
        if not self._tasks or self._is_stopped or self._run_is_over:
            self._stop_threads()
            return None
        task = self._tasks.pop()
        self._task_of_thread[threading.get_ident()] = task
        return task

    def _stop_threads(self) -> None:
        with self._changed:  # the lock is reentrant
            self._is_stopped = True
            self._changed.notify_all()

    def _run_threads(self) -> None:
        """Let threads do the work, while this one reports. An error in any of them, or Ctrl-C here, stops them all."""
        with ThreadPoolExecutor(self.workers) as executor:
            try:
                running = {executor.submit(self._work) for _ in range(self.workers)}
                n_reported = self._n_visited
                while running:
                    finished, running = wait(running, timeout=_REPORT_SECONDS, return_when=FIRST_EXCEPTION)
                    for future in finished:
                        future.result()  # raises the thread's error, if it had one
                    if self._n_visited > n_reported:  # as on one thread, a wait for the compiler passes in silence
                        n_reported = self._n_visited
                        self._report()
            finally:
                self._stop_threads()

    # In other processes

    def _run_waves(self) -> None:
        """Run one wave after another, and adapt the length of their jobs.

        A job that is cut short leaves dozens of nodes to open afresh. So the jobs grow longer while enough of them use
        all their time to keep every worker busy, and shorter otherwise.
        """
        seconds = _SHORTEST_JOB
        while self._tasks and not self._run_is_over:
            seconds = min(seconds, self._run_timer.left / _JOBS_PER_WORKER)
            n_cut_short = self._run_wave(seconds)
            all_were_busy = n_cut_short >= self.workers
            seconds = min(2 * seconds, _LONGEST_JOB) if all_were_busy else max(seconds / 2, _SHORTEST_JOB)
            self._report()

    def _run_wave(self, seconds: float) -> int:
        """Deal the open nodes out to jobs of some seconds, and gather the results. Count the jobs that left work."""
        nodes = nodes_of(self._tasks)
        n_jobs = min(len(nodes), _JOBS_PER_WORKER * self.workers)
        jobs = [
            functools.partial(Scheduler._work_remotely, self._tree, self._goal, seconds, nodes[first::n_jobs])
            for first in range(n_jobs)
        ]
        # All the results are awaited before any is merged, since the goal must not change while it is being sent.
        results = list(run_jobs(jobs, self.workers))
        self._tasks = []
        for result in results:
            self._goal.merge(result.entries)
            self._tasks += result.open_nodes
            self._n_visited += result.n_visited
            self._tree.failed_fits.update(result.failed_fits)
        return sum(1 for result in results if result.open_nodes)

    @staticmethod
    def _work_remotely(tree: Tree, goal: Goal, seconds: float, nodes: list[Node]) -> _JobResult:
        """Run one job of a wave, on its own copies of the tree and the goal."""
        scheduler = Scheduler(tree, nodes, goal, Timer(seconds), n_jobs=1)
        with one_blas_thread():
            # Loading a kernel may use up the seconds. Some nodes are visited regardless, so that every wave gains.
            n_assured = 2 * len(nodes) + 2
            while scheduler._tasks and scheduler._n_visited < n_assured:
                successors, n_visited = scheduler._advance(scheduler._tasks.pop())
                scheduler._tasks += successors
                scheduler._n_visited += n_visited
            scheduler._work()
        return _JobResult(goal.entries(), nodes_of(scheduler._tasks), scheduler._n_visited, tree.failed_fits)
