"""Sharing the open subproblems of one search among threads, or among the machines of a cluster."""

import functools
import math
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from regsubsets.engine.goal import Entry, Goal, Outcome, Watch
from regsubsets.engine.kernels import gram, orthogonal
from regsubsets.engine.kernels.common import FORCED, FREE
from regsubsets.engine.kernels.compiled import compile_seconds
from regsubsets.engine.parallel import count_workers, one_blas_thread, run_jobs
from regsubsets.engine.reduction import Reduction
from regsubsets.engine.space import Space
from regsubsets.engine.subproblem import Node, Subproblem, root_node
from regsubsets.engine.sweep import sweep
from regsubsets.engine.walk import GramWalk, OrthogonalWalk, Walk

Task = Node | Walk
#: In a wave, each worker gets about this many jobs, each of at most this many seconds.
_JOBS_PER_WORKER, _JOB_SECONDS = 3, 0.5


def _nodes_of(tasks: list[Task]) -> list[Node]:
    return [node for task in tasks for node in ([task] if isinstance(task, Node) else task.open_nodes())]


class Scheduler:
    """A stack of open tasks, and the ways to work it off."""

    def __init__(self, reduction: Reduction, space: Space, goal: Goal, watch: Watch, n_jobs: int | None) -> None:
        self._reduction, self._space, self._goal, self._watch = reduction, space, goal, watch
        self.workers, self._threads = count_workers(n_jobs)
        self._tasks: list[Task] = []
        self._busy: dict[int, Task] = {}
        self._changed = threading.Condition()
        self._nodes, self._waiting, self._stopped = 0, 0, False

    def run(self) -> Outcome:
        """Search until all is proven, or the time is up."""
        goal = self._goal
        if self._watch.left <= 0:
            return Outcome(dict.fromkeys(goal.sizes, self._reduction.full_rss), 0)
        # The smallest trees first; but when sizes compete, the most promising, whose best model prunes the rest.
        self._tasks = self._open(root_node(self._space, tuple(sorted(goal.sizes, key=self._space.counts.__getitem__))))
        if goal.penalty is not None:
            self._tasks.sort(key=self._promise)
        if self._watch.left < math.inf:
            self._watch.deadline += compile_seconds(gram.advance)
            if not all(isinstance(task, GramWalk) for task in self._tasks):
                self._watch.deadline += compile_seconds(orthogonal.advance)
            self._survey()
        elif self._tasks and all(isinstance(task, GramWalk) for task in self._tasks):
            self._sweep()
        if self.workers == 1:
            self._work(self._report)
        elif self._threads:
            self._run_threads()
        else:
            self._run_waves()
        floors: dict[int, float] = {}
        for node in self._open_nodes():
            for size in node.sizes:
                floors[size] = min(floors.get(size, math.inf), node.floor)
        return Outcome({size: floor for size, floor in floors.items() if self._matters(size, floor)}, self._nodes)

    def _sweep(self) -> None:
        top = self._tasks[-1]
        assert isinstance(top, GramWalk)
        settled, self._nodes = sweep(top.problem, self._goal, [task.sizes[0] for task in reversed(self._tasks)])
        del self._tasks[len(self._tasks) - settled :]

    def _promise(self, task: Task) -> float:
        size = task.sizes[0]
        return -math.inf if isinstance(task, Node) else -self._goal.score(size, task.problem.guesses[size])

    def _matters(self, size: int, floor: float) -> bool:
        ceiling = self._goal.ceiling(size)
        return ceiling >= 0 and floor < math.inf and (floor <= ceiling or floor <= self._reduction.widen(ceiling))

    def _open(self, node: Node) -> list[Task]:
        """Factor a node, and give each of its sizes to the kernel that suits it."""
        sizes = [size for size in node.sizes if self._matters(size, node.floor)]
        if not sizes:
            return []
        if not np.any(node.state == FREE):
            model = self._space.shortest(tuple(np.flatnonzero(node.state == FORCED).tolist()))
            if (size := self._space.size(model)) in sizes:
                self._goal.add(size, [model], np.array([self._reduction.rss_of(self._space.basis(model))]))
            return []
        problem = Subproblem(self._reduction, self._space, node.state)
        floors = {size: max(node.floor, problem.floor(size)) for size in reversed(sizes)}
        floors = {size: floor for size, floor in floors.items() if self._matters(size, floor)}
        hard = tuple(size for size in reversed(floors) if not problem.suits_gram(size))
        tasks: list[Task] = []
        if hard:
            tasks += problem.branch(hard) or [OrthogonalWalk(problem, size, floors[size]) for size in reversed(hard)]
        return tasks + [GramWalk(problem, size, floor) for size, floor in floors.items() if size not in hard]

    def _advance(self, task: Task) -> tuple[list[Task], int]:
        return (self._open(task), 1) if isinstance(task, Node) else task.advance(self._goal)

    def _open_nodes(self) -> list[Node]:
        return _nodes_of(self._tasks)

    def _survey(self) -> None:
        """Under a time limit, first give each size one slice: a good model, a bound, often a proof."""
        unproven: list[Task] = []
        while self._tasks and self._watch.left > 0:
            task = self._tasks.pop()
            if isinstance(task, GramWalk):
                left, nodes = self._advance(task)
                self._nodes += nodes
                if parts := _nodes_of(left):
                    unproven.append(GramWalk(task.problem, task.sizes[0], min(part.floor for part in parts)))
            else:
                unproven.append(task)
            self._watch.report(0.0, self._nodes)
        self._tasks += reversed(unproven)

    def _report(self) -> None:
        with self._changed:
            open_sizes = {size for task in (*self._tasks, *self._busy.values()) for size in task.sizes}
        self._watch.report(1 - len(open_sizes) / len(self._goal.sizes), self._nodes)

    def _work(self, tick: Callable[[], None]) -> None:
        """Take tasks until none is left anywhere. A worker stays with the task on top of its own."""
        me = threading.get_ident()
        left: list[Task] = []
        nodes = 0
        while True:
            with self._changed:
                self._nodes += nodes
                self._busy.pop(me, None)
                if self._waiting and not self._tasks and len(left) == 1 and isinstance(left[0], Walk):
                    self._tasks += left[0].give_away()
                self._tasks += left
                if self._waiting:
                    self._changed.notify_all()
                while not self._tasks and self._busy and not self._stopped:
                    self._waiting += 1
                    self._changed.wait()
                    self._waiting -= 1
                if not self._tasks or self._stopped or self._watch.left <= 0:
                    return
                task = self._busy[me] = self._tasks.pop()
            left, nodes = self._advance(task)
            if left == [task] or isinstance(task, Node):
                tick()

    def _run_threads(self) -> None:
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                running = {pool.submit(self._work, lambda: None) for _ in range(self.workers)}
                while running:
                    done, running = wait(running, timeout=0.1, return_when=FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    self._report()
            finally:
                with self._changed:
                    self._stopped = True
                    self._changed.notify_all()

    def _run_waves(self) -> None:
        """Deal the open nodes out, gather what is found and what is left, and deal again."""
        seconds = _JOB_SECONDS / 8  # short at first, to break the tree into enough parts
        while self._tasks and self._watch.left > 0:
            nodes = self._open_nodes()
            count = min(len(nodes), _JOBS_PER_WORKER * self.workers)
            seconds = min(2 * seconds, _JOB_SECONDS, self._watch.left / _JOBS_PER_WORKER)
            job = functools.partial(Scheduler._work_remotely, self._reduction, self._space, self._goal, seconds)
            # The goal must not change while it is still being sent.
            results = list(run_jobs([functools.partial(job, nodes[i::count]) for i in range(count)], self.workers))
            self._tasks = []
            for entries, left, visited in results:
                self._goal.merge(entries)
                self._tasks += left
                self._nodes += visited
            self._report()

    @staticmethod
    def _work_remotely(
        reduction: Reduction, space: Space, goal: Goal, seconds: float, nodes: list[Node]
    ) -> tuple[list[Entry], list[Node], int]:
        watch = Watch(seconds)
        scheduler = Scheduler(reduction, space, goal, watch, 1)
        scheduler._tasks = [*nodes]
        with one_blas_thread():
            # A job always gets somewhere, however long its kernel takes to load.
            while scheduler._tasks and scheduler._nodes < 2 * len(nodes) + 2:
                left, visited = scheduler._advance(scheduler._tasks.pop())
                scheduler._tasks += left
                scheduler._nodes += visited
            scheduler._work(lambda: None)
        return goal.entries(), scheduler._open_nodes(), scheduler._nodes
