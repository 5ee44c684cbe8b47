"""Many chains at once, by the tempered Gibbs sampler of Zanella and Roberts (2019), with jumps between modes.

A chain flips one term at each step, chosen in proportion to its *rate*: the chance that the term has its other state,
given all the rest, times a fixed emphasis. The chain so lingers nowhere, and a model counts by 1 over the sum of its
rates.

Single flips cannot cross from a column to its twin, or between two good models that are far apart. So the chains first
climb to their modes from scattered starts. Now and then each tries to flip at once all the terms in which two modes
differ, or to exchange two terms.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.chains.surrogate import Surrogate
from regsubsets.engine.chains.sweeps import SweptGrams

#: The rate of staying. It gives a finite weight to a model from which every flip is hopeless.
_STAYING_RATE = 0.01
#: The matrices are swept afresh after so many steps, before rounding errors can pile up.
_STEPS_ON_ONE_MATRIX = 400
#: Of the steps, every so-manyth is kept. The number is odd, since a model's number of terms is odd and even in turn.
_THINNING = 5
#: A mode whose log weight is further below the best is left.
_DEPTH_OF_MODES = 15.0
#: The steps between two jumps where those mostly fail, and where more than some share of them succeed.
_STEPS_BETWEEN_RARE_JUMPS = 100
_STEPS_BETWEEN_JUMPS = 6
_USEFUL_SHARE_OF_JUMPS = 0.15
_TRIAL_JUMPS = 4
_LEAST_EMPHASIS = 0.2
#: The exponential of this is still finite.
_LARGEST_EXPONENT = 700.0


class Visits(NamedTuple):
    """What some chains have seen. The first axis of each array runs over the chains."""

    included: BoolArray  #: the models of the steps that were kept
    log_weights: FloatArray  #: theirs under the surrogate
    times: FloatArray  #: how much each of those steps counts
    time_with_term: FloatArray  #: summed over every step: its time, by the chance of each term given all the others
    total_time: FloatArray

    @property
    def inclusion(self) -> FloatArray:
        """The estimate of each term's chance under the surrogate."""
        return self.time_with_term.sum(axis=0) / self.total_time.sum()

    @property
    def influences(self) -> FloatArray:
        """What each chain adds to the error of that."""
        return (self.time_with_term - np.outer(self.total_time, self.inclusion)) / self.total_time.sum()

    def followed_by(self, later: "Visits") -> "Visits":
        """Join these to later visits of the same chains."""
        return Visits(
            included=np.concatenate([self.included, later.included], axis=1),
            log_weights=np.concatenate([self.log_weights, later.log_weights], axis=1),
            times=np.concatenate([self.times, later.times], axis=1),
            time_with_term=self.time_with_term + later.time_with_term,
            total_time=self.total_time + later.total_time,
        )


class Chains:
    """Some independent chains."""

    def __init__(self, surrogate: Surrogate, n_chains: int, rng: np.random.Generator, known: BoolArray) -> None:
        self.surrogate = surrogate
        self.rng = rng
        self._each = np.arange(n_chains)
        self._steps_between_jumps = _STEPS_BETWEEN_JUMPS
        self._n_steps = 0
        self._emphasis = np.ones(len(surrogate.widths))
        self.restart(known)

    def restart(self, known: BoolArray) -> None:
        """Climb from scattered starts and from some ``known`` good models, and share the chains among the modes."""
        starts = self._scattered_starts()
        n_known = min(len(known), len(starts) // 4)
        starts[:n_known] = known[:n_known]
        self.move_to(starts)
        self._climb()

        modes, first_chains = np.unique(self._included, axis=0, return_index=True)
        heights = self.surrogate.weigh(self._grams, self._included)[0][first_chains]
        best_first = np.argsort(-heights, kind="stable")
        high = best_first[heights[best_first] >= heights.max() - _DEPTH_OF_MODES]
        #: The highest models that the climbs have reached, the best first.
        self.modes: BoolArray = modes[high]
        self._jumps = self._differences_to_try()
        self.move_to(self.modes[self.rng.choice(len(high), len(starts), p=softmax(heights[high] / 2))])

        success = np.mean([self._jump() for _ in range(_TRIAL_JUMPS)])
        are_useful = success > _USEFUL_SHARE_OF_JUMPS
        self._steps_between_jumps = _STEPS_BETWEEN_JUMPS if are_useful else _STEPS_BETWEEN_RARE_JUMPS

    def run(self, n_steps: int) -> Visits:
        """Take some steps."""
        kept = []
        time_with_term = np.zeros(self._included.shape)
        total_time = np.zeros(len(self._each))
        for _ in range(n_steps):
            self._n_steps += 1
            if self._n_steps % _STEPS_ON_ONE_MATRIX == 0:
                self.move_to(self._included)
            if self._n_steps % self._steps_between_jumps == 0:
                self._jump()
            log_weights, gains = self.surrogate.weigh(self._grams, self._included)
            chances = _chances(gains)
            cumulative_rates = np.cumsum(chances * self._emphasis, axis=1)
            times = 1 / (cumulative_rates[:, -1] + _STAYING_RATE)

            time_with_term += times[:, None] * np.abs(self._included - chances)
            total_time += times
            if self._n_steps % _THINNING == 0:
                kept.append((self._included.copy(), log_weights, times))
            is_past = cumulative_rates > (self.rng.random(len(times)) / times)[:, None]
            self._flip(is_past.argmax(axis=1), is_moving=is_past[:, -1])
        included, log_weights, times = (np.stack(arrays, axis=1) for arrays in zip(*kept, strict=True))
        return Visits(included, log_weights, times, time_with_term, total_time)

    def settle(self, n_steps: int) -> None:
        """Take some steps that do not count, and from then on flip the terms more often the more they are in doubt."""
        inclusion = self.run(n_steps).inclusion
        self._emphasis = np.maximum(4 * inclusion * (1 - inclusion), _LEAST_EMPHASIS)

    def tilt(self, by_term: FloatArray) -> None:
        """Add something for each of its terms to every model's log weight."""
        self.surrogate = replace(self.surrogate, by_term=self.surrogate.by_term + by_term)

    def weigh(self, included: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Give the log weight of each of some models, and by how much flipping each term raises it."""
        parts = np.array_split(included, math.ceil(len(included) / len(self._each)))  # which bounds the memory
        log_weights, gains = zip(*(self.surrogate.weigh(self._swept(part), part) for part in parts), strict=True)
        return np.concatenate(log_weights), np.concatenate(gains)

    def _flip(self, terms: IntArray, is_moving: BoolArray) -> None:
        self._grams.flip(terms, is_moving)
        self._included[self._each, terms] ^= is_moving

    def _swept(self, included: BoolArray) -> SweptGrams:
        grams = SweptGrams(self.surrogate.gram, self.surrogate.widths, len(included))
        grams.flip_all(included)
        return grams

    def move_to(self, included: BoolArray) -> None:
        """Put each chain at a model."""
        self._grams = self._swept(included)
        self._included = included.copy()

    # Modes

    def _scattered_starts(self) -> BoolArray:
        """Add random terms to the forced ones, from none for the first chain to all that may enter for the last."""
        space = self.surrogate.space
        included = np.repeat(space.masks([space.forced]), len(self._each), axis=0)
        most_terms = min(len(space.free), self.surrogate.most_columns)
        # Most starts are large, since only a model that has all the terms of a narrow mode can descend to it.
        n_terms = most_terms * np.sqrt(np.linspace(0, 1, len(self._each)))
        for n_added in range(most_terms):
            lots = self.rng.random(included.shape) * (self.surrogate.may_flip(included) & ~included)
            included[self._each, lots.argmax(axis=1)] |= lots.any(axis=1) & (n_added < n_terms)
        return included

    def _climb(self) -> None:
        """Take good flips until none gains. Some noise lets each of two twins be dropped first in some chains."""
        for _ in range(2 * len(self.surrogate.widths)):
            _, gains = self.surrogate.weigh(self._grams, self._included)
            is_rising = gains.max(axis=1) > 0
            if not is_rising.any():
                return
            self._flip(np.argmax(gains * self.rng.uniform(0.5, 1, gains.shape), axis=1), is_rising)

    def _differences_to_try(self) -> BoolArray:
        """List the sets of terms that a jump may flip: those in which a mode differs from the best, and rival pairs."""
        space = self.surrogate.space
        is_free = self.surrogate.widths > 0
        rivals = space.masks(np.argwhere(np.triu(space.excludes) & is_free & is_free[:, None]).tolist())
        return np.concatenate([self.modes[1:] ^ self.modes[0], rivals])

    def _jump(self) -> float:
        """Try one Metropolis step in each chain, and give the share that succeed. Each is as likely as its reverse."""
        changes = self._exchanges()
        if len(self._jumps):
            takes_listed = self.rng.random(len(changes)) < 0.7
            changes[takes_listed] = self.rng.choice(self._jumps, takes_listed.sum())
        changes[~self.surrogate.admits(self._included ^ changes)] = False
        trying = np.flatnonzero(changes.any(axis=1))
        current = self._included[trying]
        proposed = current ^ changes[trying]
        grams = self._grams.of_models(trying)
        log_odds = -self._log_visits(grams, current)
        grams.flip_all(current & ~proposed)  # leaving first keeps twins from meeting
        grams.flip_all(proposed & ~current)
        log_odds += self._log_visits(grams, proposed)

        succeeding = np.flatnonzero(log_odds > -self.rng.exponential(size=len(trying)))
        self._grams.assign(trying[succeeding], grams.of_models(succeeding))
        self._included[trying[succeeding]] = proposed[succeeding]
        return len(succeeding) / len(changes)

    def _exchanges(self) -> BoolArray:
        """Mark in each chain one random free term that it has and one that it lacks, if there are both."""
        lots = self.rng.random(self._included.shape) * (self.surrogate.widths > 0)
        changes = np.zeros_like(self._included)
        for side in (self._included, ~self._included):
            changes[self._each, np.argmax(lots * side, axis=1)] = True
        has_both = np.any(lots * self._included, axis=1) & np.any(lots * ~self._included, axis=1)
        return changes & has_both[:, None]

    def _log_visits(self, grams: SweptGrams, included: BoolArray) -> FloatArray:
        """Give the logarithm of how often a chain is at each model, which is its weight times the sum of its rates."""
        log_weights, gains = self.surrogate.weigh(grams, included)
        return log_weights + np.log(_chances(gains) @ self._emphasis + _STAYING_RATE)


def _chances(log_odds: FloatArray) -> FloatArray:
    """Do as SciPy's ``expit``, in a third of the time."""
    odds = np.exp(np.minimum(log_odds, _LARGEST_EXPONENT))
    return odds / (1 + odds)
