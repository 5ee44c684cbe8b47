"""The greedy methods: forward selection, backward elimination, sequential replacement and a local search.

Miller (1984) reviews methods of this kind. They prove nothing, but they are quick, and their models are good
incumbents for an exact search.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.goals.goal import TIE_TOLERANCE, BestOfEachSize, Goal
from regsubsets.engine.models.space import NONE, Space, after_move
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.moves import Move, Pairs, additions, best_moves, exchanges, removals, widest

#: A function that lists the moves of one kind from a model.
_KindOfMove = Callable[[Space, Model], Pairs]


class _OutOfTimeError(Exception):
    """The time is up. This unwinds a method from wherever it is; the goal keeps what was found."""


class Greedy:
    """Runs one greedy method, and offers the goal the best models that it meets."""

    def __init__(self, loss: Objective, goal: Goal, timer: Timer, *, must_find_model: bool = True) -> None:
        self._loss = loss
        self._space = loss.space
        self._goal = goal
        self._timer = timer
        self._sizes = set(goal.sizes)
        self._additions = functools.partial(additions, max_size=max(self._sizes))
        self._share_done = 0.0
        self._n_fits = 0
        #: Whether the first step goes on, however late, while there is no model to return.
        self._must_find_model = must_find_model
        self._is_local = False
        self._known_moves: dict[tuple[Model, _KindOfMove], list[Move]] = {}
        #: The models that the method has stood at, in order.
        self.path: list[Model] = []

    def run(self, method: str) -> bool:
        """Run ``"forward"``, ``"backward"``, ``"seqrep"`` or ``"local"``. Tell whether it finished in time."""
        methods: dict[str, Callable[[], None]] = {
            "forward": self._forward,
            "backward": self._backward,
            "seqrep": self._sequential_replacement,
            "local": self._local_search,
        }
        try:
            methods[method]()
        except _OutOfTimeError:
            return False
        return True

    def offer_any_addition(self) -> None:
        """Fit just one model that adds a term to the forced ones, for a search that had no time to compare them."""
        forced = self._space.forced
        pairs = self._additions(self._space, forced)
        if not pairs:
            return
        _, entering = pairs[0]
        model = self._space.shortest(after_move(forced, NONE, entering))
        self._offer(model, self._loss.value(model))

    # The methods

    def _forward(self, *, replacing: bool = False) -> None:
        """Add the most significant term at each step. With ``replacing``, then exchange terms while that helps."""
        model = self._space.forced
        self._start_at(model)
        largest_size = max(self._sizes)
        while True:
            moves = self._explore(model, self._additions)
            if not moves:
                break
            move = self._choose_by_test(model, moves)
            model = move.model
            if replacing:
                model = self._exchange_while_better(model, move.loss)
            self.path.append(model)
            self._share_done = move.size / largest_size

    def _backward(self) -> None:
        """Drop the least significant term at each step."""
        model = self._space.shortest(widest(self._loss, self._before_fit))
        self._start_at(model)
        first_size = self._space.size(model)
        smallest_size = min(self._sizes)
        while self._space.size(model) > smallest_size:
            moves = self._explore(model, removals)
            if not moves:
                break
            move = self._choose_by_test(model, moves)
            model = move.model
            self.path.append(model)
            self._share_done = 1 - move.size / first_size

    def _sequential_replacement(self) -> None:
        """Go forward with exchanges after each step, and also try exchanges from the models of forward selection.

        The two paths can part, so forward selection is run too. The result is then never worse than its result.
        """
        self._forward()
        forward_entries = self._goal.entries()
        self._forward(replacing=True)
        for entry in forward_entries:
            if entry.model in self._goal:
                self._exchange_while_better(entry.model, entry.loss)

    def _local_search(self) -> None:
        """Search around the goal's best model of each size, and then around each new one that this finds.

        The runners-up are mostly neighbours of those. To search around them too would cost more than it saves.
        """
        self._is_local = True  # it has no first step to finish, since the goal has models already
        seen: set[Model] = set()
        while True:
            starts = [model for model in self._goal.best_of_each_size().values() if model not in seen]
            if not starts:
                break
            seen.update(starts)
            for start in starts:
                if start in self._goal:  # a better model may have pushed it out meanwhile
                    self._search_around(start)

    def _search_around(self, model: Model) -> None:
        """Try exchanges from a model, from its best additions, and from its best removals."""
        self.path.append(model)
        self._exchange_while_better(model, self._loss.value(model))
        for kind in (self._additions, removals):
            for move in self._explore(model, kind):
                self._exchange_while_better(move.model, move.loss)

    # Their steps

    def _start_at(self, model: Model) -> None:
        self.path.append(model)
        self._offer(model, self._loss.value(model))

    def _exchange_while_better(self, model: Model, value: float) -> Model:
        """Make the best exchange of one term for another, until none lowers the loss from ``value``."""
        size = self._space.size(model)
        while value > 0:
            # An exchange is of use if it improves on this model, or if the goal wants it as a runner-up.
            goal_cutoff = self._goal.cutoff(size) if size in self._sizes else 0.0
            moves = self._explore(model, exchanges, cutoff=max(value, goal_cutoff))
            if not moves or moves[0].loss >= value * (1 - TIE_TOLERANCE):
                break
            model = moves[0].model
            value = moves[0].loss
        return model

    def _explore(self, model: Model, kind: _KindOfMove, cutoff: float = math.inf) -> list[Move]:
        """Offer the goal the best moves of one kind from a model. Return the best move to each size."""
        if (model, kind) in self._known_moves:
            return self._known_moves[model, kind]
        self._stop_if_out_of_time()
        pairs = kind(self._space, model)
        moves = best_moves(self._loss, model, pairs, keep=self._goal.nbest, tick=self._before_fit, cutoff=cutoff)
        best_by_size: dict[int, Move] = {}
        for move in moves:
            listed = self._space.shortest(move.model)
            # The shorter form has the same fit but other columns, so its loss can differ in the last digits.
            listed_loss = move.loss if listed == move.model else self._loss.value(listed)
            self._offer(listed, listed_loss)
            if move.size not in best_by_size:
                best_by_size[move.size] = move._replace(model=listed)
        self._known_moves[model, kind] = list(best_by_size.values())
        return self._known_moves[model, kind]

    def _choose_by_test(self, model: Model, moves: list[Move]) -> Move:
        """Choose among moves to different sizes, whose losses cannot be compared, by their p-values.

        That is the addition with the smallest, or the removal with the largest. A move that has no test comes last.
        """
        if len(moves) == 1:
            return moves[0]

        def rank(move: Move) -> float:
            if move.entering == NONE:
                key = -self._loss.test(move.model, model).log_pvalue
            else:
                key = self._loss.test(model, move.model).log_pvalue
            return math.inf if math.isnan(key) else key

        return min(moves, key=rank)

    def _offer(self, model: Model, value: float) -> None:
        size = self._space.size(model)
        if size in self._sizes:
            self._goal.add(size, [model], np.array([value]))

    def _before_fit(self) -> None:
        self._n_fits += 1
        self._timer.report(self._share_done, self._n_fits)
        self._stop_if_out_of_time()

    def _stop_if_out_of_time(self) -> None:
        if self._timer.left > 0:
            return
        is_first_step = len(self.path) <= 1 and not self._is_local
        may_go_on = not self._timer.is_overrun or (self._must_find_model and not self._goal.entries())
        if not (is_first_step and may_go_on):
            raise _OutOfTimeError


def run_greedy(loss: Objective, goal: Goal, timer: Timer, seconds: float, method: str) -> list[Model]:
    """Run a greedy method for some seconds of an exact search, and offer its models to the goal. Return its path.

    The local search starts from the goal's own models. Each other method runs as it would alone, on a fresh goal with
    every size, so that a search that is cut short is no worse than that method.
    """

    def keep_bar_alive(share_done: float, n_fits: int) -> None:
        timer.report(0.0, 0)  # the greedy method's progress is no progress of the proof

    greedy_goal = goal if method == "local" else BestOfEachSize(goal.sizes, goal.nbest)
    greedy = Greedy(loss, greedy_goal, Timer(seconds, keep_bar_alive), must_find_model=False)
    greedy.run(method)
    if not goal.entries() and not greedy_goal.entries():
        greedy.offer_any_addition()
    for entry in greedy_goal.entries():
        goal.add(entry.size, [entry.model], np.array([entry.loss]))
        if goal.has_cutoffs_by_node and timer.is_overrun and goal.entries():
            break  # the models come by size, and the price of a large one is slow to count
    return greedy.path
