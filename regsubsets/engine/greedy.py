"""Forward, backward and sequential-replacement paths through the sizes."""

import contextlib
import math

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.goal import Goal, Watch
from regsubsets.engine.moves import Move, additions, best_moves, exchanges, removals
from regsubsets.engine.objective import Objective
from regsubsets.engine.space import NONE


class _OutOfTimeError(Exception):
    pass


class Greedy:
    """Follows one path, and offers the goal the best models that it meets."""

    def __init__(self, loss: Objective, goal: Goal, watch: Watch) -> None:
        self._loss, self._goal, self._watch = loss, goal, watch
        self._space, self._sizes = loss.space, set(goal.sizes)
        self._share, self._fits = 0.0, 0
        self.path: list[Model] = []

    def run(self, method: str) -> bool:
        """Follow ``"forward"``, ``"backward"`` or ``"seqrep"``; tell whether the time sufficed."""
        with contextlib.suppress(_OutOfTimeError):
            {"forward": self._forward, "backward": self._backward, "seqrep": self._replace, "wander": lambda: None}[
                method
            ]()
            return True
        return False

    def _tick(self) -> None:
        self._fits += 1
        self._watch.report(self._share, self._fits)
        if self._watch.left <= 0 and len(self.path) > 1:
            raise _OutOfTimeError

    def _offer(self, model: Model, value: float) -> None:
        size = self._space.size(model)
        if size in self._sizes:
            self._goal.add(size, [model], np.array([value]))

    def _explore(self, model: Model, pairs: list[tuple[int, int]]) -> list[Move]:
        """Offer the best moves to each size, and return the leader of each."""
        leaders: dict[int, Move] = {}
        for move in best_moves(self._loss, model, pairs, self._goal.nbest, tick=self._tick):
            move = move._replace(model=self._space.shortest(move.model))
            self._offer(move.model, move.loss)
            leaders.setdefault(move.size, move)
        return list(leaders.values())

    def _choose(self, model: Model, moves: list[Move]) -> Move:
        """Compare terms of different widths by their tests; a term with no test comes last."""
        if len(moves) == 1:
            return moves[0]

        def weakness(move: Move) -> float:
            grows = move.into != NONE
            test = self._loss.test(*((model, move.model) if grows else (move.model, model)))
            return math.inf if math.isnan(test.log_pvalue) else test.log_pvalue * (1 if grows else -1)

        return min(moves, key=weakness)

    def _start(self, model: Model) -> Model:
        self.path.append(model)
        self._offer(model, self._loss.value(model))
        return model

    def _forward(self, *, replacing: bool = False) -> None:
        model, top = self._start(self._space.forced), max(self._sizes)
        while moves := self._explore(model, additions(self._space, model, top)):
            move = self._choose(model, moves)
            model = self._polish(move.model, move.loss) if replacing else move.model
            self.path.append(model)
            self._share = move.size / top

    def _backward(self) -> None:
        model = self._start(self._space.shortest(self._space.full))
        top, bottom = self._space.size(model), min(self._sizes)
        while self._space.size(model) > bottom and (moves := self._explore(model, removals(self._space, model))):
            move = self._choose(model, moves)
            model = move.model
            self.path.append(model)
            self._share = 1 - move.size / top

    def _polish(self, model: Model, value: float) -> Model:
        while value > 0 and (moves := self._explore(model, exchanges(self._space, model))):
            if moves[0].loss >= value * (1 - 1e-10):
                break
            model, value = moves[0].model, moves[0].loss
        return model

    def _replace(self) -> None:
        """Replace along a path of its own, and from each of forward selection's models."""
        self._forward()
        forward = self._goal.entries()
        self._forward(replacing=True)
        for entry in forward:
            if entry.model in self._goal:
                self._polish(entry.model, entry.loss)
