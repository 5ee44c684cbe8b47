"""The stepwise loop, for any loss.

The four rules are those of Christensen's chapter on variable selection:

- "add" enters the most significant term, if it passes the threshold for entry;
- "drop" removes the least significant term, unless it passes the threshold for staying;
- "swap" exchanges one term for another, if that lowers the loss at the same size;
- "backtrack" removes a term, if the result beats every model of that size that the run has visited.

With a criterion in place of the thresholds, additions and removals compete for each move, as in R's ``step``.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.engine.criteria import Penalty
from regsubsets.engine.goals.effective_goals import EffectivePenalty
from regsubsets.engine.goals.goal import tie_key
from regsubsets.engine.models.space import NONE
from regsubsets.engine.searches.moves import Move, Pairs, additions, best_by_merit, best_moves, exchanges, removals
from regsubsets.losses.base import Loss

RULES = ("add", "drop", "swap", "backtrack")
#: A swap or a backtrack must lower the loss by this share of it, so that rounding error cannot cause a move.
_LEAST_IMPROVEMENT = 1e-10


class Threshold(NamedTuple):
    """What makes a term significant: a p-value below ``alpha``, or, if it is given, a statistic above ``statistic``."""

    alpha: float
    statistic: float | None = None

    def is_passed_by(self, test: NestedTest) -> bool:
        """Tell whether a test is significant."""
        if self.statistic is None:
            return test.log_pvalue < math.log(self.alpha)
        return test.statistic > self.statistic


class Plan(NamedTuple):
    """The checked options of a run."""

    rules: tuple[str, ...]
    enter: Threshold
    remove: Threshold
    penalty: Penalty | None  #: that of a criterion, which takes the place of the thresholds
    effective_penalty: EffectivePenalty | None  #: takes the place of ``penalty``, if there is one
    tolerance: float  #: a term never enters if 1 - R² of one of its columns on the model is this small
    max_steps: float


class Step(NamedTuple):
    """A move, and the test of the term that it adds or drops."""

    move: Move
    test: NestedTest
    drops_redundant_term: bool = False  #: whether the term added nothing to the rank, and so had no test

    @property
    def action(self) -> str:
        """``"add"``, ``"drop"`` or ``"swap"``."""
        if self.move.leaving == NONE:
            return "add"
        if self.move.entering == NONE:
            return "drop"
        return "swap"

    @property
    def has_test(self) -> bool:
        """Whether the loss could compute the statistic."""
        return not math.isnan(self.test.statistic)


def _strongest_first(step: Step) -> tuple[float, ...]:
    """Order additions by their p-values, which are comparable between terms with different numbers of columns."""
    return tie_key(step.test.log_pvalue), -tie_key(step.test.statistic), step.move.size, step.move.entering


def _weakest_first(step: Step) -> tuple[float, ...]:
    """Order removals by their p-values, the largest first. Ties go to the smaller model, then the earlier term."""
    return -tie_key(step.test.log_pvalue), tie_key(step.test.statistic), step.move.size, step.move.leaving


def _is_clearly_lower(new_loss: float, old_loss: float) -> bool:
    return new_loss < old_loss * (1 - _LEAST_IMPROVEMENT)


class Stepper:
    """Applies the rules in order, round after round, until a round changes nothing.

    In a round, "add" moves at most once, and every other rule as often as it can. No model is visited twice, so
    the run always ends.

    Each ``_propose`` method gives the step that its rule would take from the current model. If there is none, it
    gives None and records the obstacle. The obstacles of the last round explain why the run stopped.
    """

    def __init__(self, loss: Loss, plan: Plan, start: Model, report: Callable[[float, int], None]) -> None:
        self._loss = loss
        self._space = loss.space
        self._plan = plan
        self._report = report

        self.model = start
        self.steps: list[Step] = []
        self.declined: dict[str, Step] = {}  #: by action, the move from the current model that came closest
        self.untested: set[int] = set()  #: the terms that were passed over because their tests were undefined

        self._current_loss = loss.value(start)
        self._visited = {start}
        self._least_loss_by_size = {self._space.size(start): self._current_loss}
        self._obstacles: list[str] = []  #: reasons for stopping, the most telling first
        self._n_fits = 0
        #: Under a design effect, the move with the least loss of its size need not be the best of them.
        self._n_per_size = math.inf if loss.design.sampling.needs_effective_df else 1

    def run(self) -> str:
        """Step until the end, and return the reason for stopping."""
        while True:
            n_steps_before = len(self.steps)
            self._obstacles = []
            for rule in self._plan.rules:
                stop_reason = self._apply(rule)
                if stop_reason is not None:
                    return stop_reason
            if len(self.steps) == n_steps_before:
                return self._obstacles[0] if self._obstacles else "exhausted"

    def _apply(self, rule: str) -> str | None:
        """Take the steps of one rule in one round. Return a reason if the whole run must stop at once."""
        while (step := self._propose(rule)) is not None:
            if step.move.model in self._visited:
                self._obstacles.insert(0, "cycle")
                break
            if len(self.steps) >= self._plan.max_steps:
                self.declined = {step.action: step}
                return "max_steps"
            self._take(step)
            if rule == "add" and not step.drops_redundant_term:
                break
        return None

    def _take(self, step: Step) -> None:
        move = step.move
        self.steps.append(step)
        self.model = move.model
        self.declined = {}
        self._current_loss = move.loss
        self._visited.add(move.model)
        least_so_far = self._least_loss_by_size.get(move.size, math.inf)
        self._least_loss_by_size[move.size] = min(move.loss, least_so_far)

    def _propose(self, rule: str) -> Step | None:
        """Give a rule's next step. Whatever the rule, a redundant term leaves first."""
        redundant_drop = self._propose_redundant_drop()
        if redundant_drop is not None:
            return redundant_drop
        if rule == "swap":
            return self._propose_swap()
        if rule == "backtrack":
            return self._propose_backtrack()
        if self._plan.penalty is not None:
            return self._propose_by_criterion(self._plan.penalty)
        if rule == "add":
            return self._propose_addition()
        return self._propose_removal()

    def _propose_redundant_drop(self) -> Step | None:
        """If terms may leave, drop one that adds nothing to the span of the others. The fit stays as it is."""
        if not self._has_any_rule("drop", "backtrack"):
            return None
        redundant = self._space.redundant_term(self.model)
        if redundant is None:
            return None
        rest = tuple(term for term in self.model if term != redundant)
        move = Move(redundant, NONE, rest, self._space.size(rest), self._current_loss)
        return Step(move, NestedTest(math.nan, math.nan), drops_redundant_term=True)

    def _propose_addition(self) -> Step | None:
        """Add the most significant term, if it passes the threshold for entry."""
        # For most losses, the smallest loss of a size has the largest statistic, so only that one needs a test.
        n_per_size = self._n_per_size if self._loss.stepping.tests_follow_loss else math.inf
        steps = [self._with_test(move) for move in self._best_additions(n_per_size)]
        if not steps:
            return None

        # If the best fit cannot be tested, it would mislead to enter a worse one in its place.
        best_fit = min(steps, key=lambda step: step.move.loss)
        if not best_fit.has_test:
            self._decline_as_untestable(best_fit)
            return None
        self.untested.update(step.move.entering for step in steps if not step.has_test)

        tested = sorted((step for step in steps if step.has_test), key=_strongest_first)
        for step in tested:
            if self._plan.enter.is_passed_by(step.test):
                return step
        self._decline(tested[0], "threshold")
        return None

    def _propose_removal(self) -> Step | None:
        """Drop the least significant term, unless it passes the threshold for staying."""
        pairs = removals(self._space, self.model)
        if self._has_any_rule("add") and self._loss.stepping.spares_newest:
            newest = self._newest_term()
            pairs = [(out, into) for out, into in pairs if out != newest and len(self.model) >= 3]
        steps = [self._with_test(move) for move in self._best_moves(pairs, self._n_per_size)]
        if not steps:
            return None

        tested = sorted((step for step in steps if step.has_test), key=_weakest_first)
        if not tested:
            self._decline_as_untestable(steps[0])
            return None
        for step in tested:
            if not self._plan.remove.is_passed_by(step.test):
                return step
        self._decline(tested[0], "threshold")
        return None

    def _propose_swap(self) -> Step | None:
        """Make the exchange that lowers the loss most."""
        if self._current_loss > 0:
            moves = self._best_moves(exchanges(self._space, self.model))  # all have one size, so at most one is left
            if moves and _is_clearly_lower(moves[0].loss, self._current_loss):
                return self._with_test(moves[0])
        self._record_no_improvement()
        return None

    def _propose_backtrack(self) -> Step | None:
        """Drop a term if the smaller model beats every model of its size so far. An unvisited size does not count."""
        record_breakers = []
        for move in self._best_moves(removals(self._space, self.model)):
            record = self._least_loss_by_size.get(move.size)
            if record is not None and _is_clearly_lower(move.loss, record):
                record_breakers.append(move)
        if record_breakers:
            return self._with_test(min(record_breakers, key=lambda move: move.loss))
        self._record_no_improvement()
        return None

    def _propose_by_criterion(self, penalty: Penalty) -> Step | None:
        """Make the addition or the removal that improves the criterion most. A tie goes to the smaller model."""

        def merits_of(models: Sequence[Model], losses: FloatArray) -> FloatArray:
            if self._plan.effective_penalty is not None:
                return self._plan.effective_penalty.merits(models, losses)
            pairs = zip(map(self._space.size, models), losses.tolist(), strict=True)
            return np.array([penalty.merit(size, loss) for size, loss in pairs])

        def best_of(pairs: Pairs, to_beat: float) -> tuple[float, Move] | None:
            tolerance = self._plan.tolerance
            return best_by_merit(self._loss, self.model, pairs, merits_of, to_beat, tolerance, self._count_fit)

        addition = None
        if self._has_any_rule("add"):
            pairs = additions(self._space, self.model, self._loss.largest_size())
            addition = best_of(pairs, math.inf) if self._current_loss > 0 else None
            if addition is None:
                self._record_why_none_enters(pairs)
        removal = None
        if self._has_any_rule("drop"):
            removal = best_of(removals(self._space, self.model), math.inf if addition is None else addition[0])
        found = [each for each in (removal, addition) if each is not None]
        if not found:
            return None

        merit, best = min(found, key=lambda each: each[0])
        step = self._with_test(best)
        current_merit = tie_key(merits_of([self.model], np.array([self._current_loss]))[0])
        if (merit, best.size) < (current_merit, self._space.size(self.model)):
            return step
        self._decline(step, "no_improvement")
        return None

    def _best_additions(self, n_per_size: float) -> list[Move]:
        """Find the additions with the least loss at each size. If terms are waiting but none can enter, record why."""
        pairs = additions(self._space, self.model, self._loss.largest_size())
        moves = self._best_moves(pairs, n_per_size) if self._current_loss > 0 else []
        if not moves:
            self._record_why_none_enters(pairs)
        return moves

    def _record_why_none_enters(self, pairs: Pairs) -> None:
        if not self._space.addable(self.model):
            return
        if self._current_loss == 0:
            self._obstacles.append("exact_fit")
        elif pairs:
            self._obstacles.append("tolerance")
        else:
            self._obstacles.append("degrees_of_freedom")

    def _best_moves(self, pairs: list[tuple[int, int]], n_per_size: float = 1) -> list[Move]:
        """Of some pairs of a leaving and an entering term, find those with the least loss at each resulting size."""
        return best_moves(self._loss, self.model, pairs, n_per_size, self._plan.tolerance, self._count_fit)

    def _count_fit(self) -> None:
        """Report progress. The length of a run is unknown, so one step for each term is taken as the whole."""
        self._n_fits += 1
        step_limit = max(self._plan.max_steps, 1)
        expected_steps = min(step_limit, len(self._space.widths))
        self._report(min(1.0, len(self.steps) / expected_steps), self._n_fits)

    def _with_test(self, move: Move) -> Step:
        """Test the term that leaves in the current model, or else the term that enters in the new model."""
        if move.entering == NONE:
            return Step(move, self._loss.test(move.model, self.model))
        without_new_term = tuple(term for term in move.model if term != move.entering)
        return Step(move, self._loss.test(without_new_term, move.model))

    def _newest_term(self) -> int:
        """Give the term that entered last, or ``NONE`` if none has."""
        for step in reversed(self.steps):
            if step.move.entering != NONE:
                return step.move.entering
        return NONE

    def _has_any_rule(self, *rules: str) -> bool:
        return any(rule in self._plan.rules for rule in rules)

    def _decline(self, step: Step, obstacle: str) -> None:
        self.declined[step.action] = step
        self._obstacles.append(obstacle)

    def _decline_as_untestable(self, step: Step) -> None:
        """Record an undefined test ahead of the other obstacles, since it may have ended the run too early."""
        self.declined[step.action] = step
        self._obstacles.insert(0, self._loss.wording.untestable.stop_reason)

    def _record_no_improvement(self) -> None:
        """Record that a swap or a backtrack failed, unless "add" or "drop" is there to give a more telling reason."""
        if not self._has_any_rule("add", "drop"):
            self._obstacles.append("no_improvement")
