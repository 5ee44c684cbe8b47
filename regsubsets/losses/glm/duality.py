"""Lower bounds on the deviance of many models at once, by Fenchel duality. They only rule models out.

Take any coefficients b, with means m and variances v, and any means a within their range. Then every model whose
columns have ``X'W(a - y) = 0`` has a deviance of at least ``D(b) - 2 KL(a, m) - 2 b'X'W(a - y)``, whether or not b is
near an optimum. A Newton step that changes the predictor by z gives such a *dual point*, ``a = m + v z``, and so does
one that holds a term at zero, and every point between the two.

Each family bounds its divergence KL without a logarithm. Where a mean m becomes m (1 + u), it adds
``m ((1 + u) log(1 + u) - u)``. By its power series, that is ``m u**2 / 2`` times at most ``1 - u/3 + u**2/6`` for u
from 0 up, and times at most ``|u|**3 / 2`` more for u from -1 to 0.

Separation pushes a to the edge of its range. So rows that are fitted all but perfectly are left out, which can only
lower a bound.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.relaxation import Bounds, Query, Relaxation
from regsubsets.engine.stacked import Compact, invert_each, invert_semidefinite, times
from regsubsets.losses.glm.family import Expansion
from regsubsets.losses.glm.newton import Problem

#: Shares of the deviance: a row's that may be left out, and the gap at which a fit is good enough to branch, or done.
_NEGLIGIBLE, _ROUGH, _FINE = 1e-8, 2e-3, 1e-10
_MOST_ROUNDS = 80
#: The numbers in an array over the rows of a batch, and in one over the rows of some drops, which is to stay in cache.
_BATCH_NUMBERS, _CHUNK_NUMBERS = 200_000, 30_000
#: The products of all pairs of columns are kept if they are at most this many numbers.
_MOST_PRODUCTS = 8_000_000


class _Points(NamedTuple):
    """Coefficients for each of some models, with the Newton step from them."""

    coefficients: FloatArray  #: by column
    deviances: FloatArray
    kept: FloatArray  #: the deviance of the rows that are not left out
    hessians: FloatArray  #: on each model's own columns, as are the next two
    inverses: FloatArray
    steps: FloatArray
    rooms: FloatArray  #: the share of its range that the step leaves in every row; negative if it gives no bound
    means: FloatArray  #: by row, as are the next two
    curvatures: FloatArray  #: weighted; 0 in a row that is left out
    changes: FloatArray


class DualRelaxation(Relaxation):
    """Takes Newton steps on a batch of models together."""

    def __init__(self, exact: Any) -> None:
        super().__init__(exact)
        self.problem: Problem = exact.problem
        self.lead = int(exact.design.intercept)
        self.batch = int(np.clip(_BATCH_NUMBERS // self.span.nobs, 1, 256))
        self._null = np.zeros(len(self.problem.columns))
        self._null[: self.lead] = exact.fit(()).coefficients
        self._null_deviance = exact.total
        self._at_edge = self.problem.family.sides(self.problem.y) != 0

    @property
    def cold_start(self) -> FloatArray:
        return self._null

    def attempt(self, query: Query) -> Bounds:
        intercepts = np.ones((len(query.held), self.lead), dtype=bool)
        columns = np.hstack([intercepts, self.space.bases_of(query.held)])
        compact = Compact.of(columns)
        gap = _ROUGH if query.drops.any() else _FINE
        floors, points = self._climb(compact, query.starts * columns, query.cutoffs, gap)
        has_bound = points.rooms > 0
        starts = points.coefficients + compact.spread(points.steps) * has_bound[:, None]
        if not query.drops.any():
            return Bounds(floors, points.deviances, starts, query.known.copy(), np.zeros(query.known.shape))
        rises, forces = self._wald(compact, points.inverses, starts, query.drops)
        drop_floors = np.fmax(query.known, floors[:, None])
        estimates = np.fmax(drop_floors, floors[:, None] + rises)
        can_tighten = query.drops & (has_bound & ~np.isnan(floors))[:, None]
        return _DualBounds(
            floors,
            points.deviances,
            starts,
            drop_floors,
            estimates.copy(),
            self,
            compact,
            points,
            forces,
            estimates,
            can_tighten,
        )

    def _climb(
        self, compact: Compact, starts: FloatArray, cutoffs: FloatArray, gap: float
    ) -> tuple[FloatArray, _Points]:
        """Take Newton steps until each bound passes its cutoff, or comes within a share ``gap`` of the deviance.

        A step that does not lower the deviance is shortened. So is a wild start, toward the model with no candidate.
        """
        problem = self.problem
        points = self._first_points(compact)
        floors = np.full(len(starts), np.nan)
        trials = starts.copy()
        pending = np.arange(len(starts))
        for _ in range(_MOST_ROUNDS):
            rows = problem.expand(trials[pending] @ problem.columns + problem.offset)
            deviances = rows.deviances @ problem.weights
            is_lower = deviances < points.deviances[pending]
            too_far = pending[~is_lower]
            moves = trials[too_far] - points.coefficients[too_far]
            trials[too_far] -= 0.6 * moves
            too_far = too_far[np.abs(moves).max(axis=1, initial=0) > 1e-6]
            if not is_lower.all():
                pending, deviances = pending[is_lower], deviances[is_lower]
                rows = Expansion(*(array[is_lower] for array in rows))
            if len(pending):
                own = compact.take(pending)
                new, new_floors, is_stuck = self._step_from(own, trials[pending], rows, deviances)
                points = _updated(points, pending, new)
                floors[pending] = np.fmax(floors[pending], new_floors)
                trials[pending] += own.spread(new.steps)
                is_done = (floors[pending] > cutoffs[pending]) | (new.kept - floors[pending] <= gap * deviances)
                pending = pending[~(is_done | is_stuck)]
            pending = np.sort(np.concatenate([pending, too_far]))
            if len(pending) == 0:
                break
        return floors, points

    def _first_points(self, compact: Compact) -> _Points:
        """Make points that any start must improve on, and that give no bound."""
        count, width = compact.places.shape
        return _Points(
            coefficients=np.tile(self._null, (count, 1)),
            deviances=np.full(count, self._null_deviance * 1.001),
            kept=np.zeros(count),
            hessians=np.zeros((count, width, width)),
            inverses=np.zeros((count, width, width)),
            steps=np.zeros((count, width)),
            rooms=np.full(count, -1.0),
            means=np.empty((count, self.span.nobs)),
            curvatures=np.empty((count, self.span.nobs)),
            changes=np.empty((count, self.span.nobs)),
        )

    def _step_from(
        self, compact: Compact, coefficients: FloatArray, rows: Expansion, deviances: FloatArray
    ) -> tuple[_Points, FloatArray, BoolArray]:
        """Give the Newton steps, the bounds that they prove or NaN, and where more steps could prove no more."""
        problem, family = self.problem, self.problem.family
        scores = rows.scores * problem.weights
        curvatures = rows.curvatures * problem.weights
        left_out = (rows.deviances < (_NEGLIGIBLE * deviances)[:, None] / problem.weights.max()) & self._at_edge
        leaves_out = left_out.any(axis=1)
        kept = deviances
        if leaves_out.any():
            scores[left_out] = curvatures[left_out] = 0.0
            kept = deviances - (rows.deviances * left_out) @ problem.weights

        hessians = self._hessians(compact, curvatures)
        inverses, is_regular = invert_each(hessians, compact.is_used)
        gradients = compact.gather(scores @ problem.columns.T)
        steps = times(inverses, gradients)
        # Only rows that are left out can make the columns depend on each other; otherwise they are ill-conditioned.
        is_sound = is_regular.copy()
        doubtful = np.flatnonzero(~is_regular & leaves_out)
        if len(doubtful):
            size = np.sqrt(np.abs(deviances[doubtful]))
            is_sound[doubtful] = _are_balanced(
                hessians[doubtful], inverses[doubtful], steps[doubtful], gradients[doubtful], size
            )

        changes = compact.spread(steps) @ problem.columns
        if leaves_out.any():
            changes[left_out] = 0.0
        strains = family.strain(rows.means, changes)
        rooms = np.where(is_sound, 1 - strains.max(axis=1), -1.0)
        with np.errstate(over="ignore", invalid="ignore"):  # only where there is no room
            floors = np.maximum(kept - self.divergences(rows.means, curvatures, changes, strains), 0.0)
        is_perfect = (rooms < 0) & (deviances < min(problem.weights.min(), 0.01 * self._null_deviance))
        floors = np.where(rooms >= 0, floors, np.where(leaves_out | is_perfect, 0.0, np.nan))
        points = _Points(
            coefficients, deviances, kept, hessians, inverses, steps, rooms, rows.means, curvatures, changes
        )
        return points, floors, is_perfect | ~(is_regular | leaves_out)

    def divergences(
        self, means: FloatArray, curvatures: FloatArray, changes: FloatArray, strains: FloatArray
    ) -> FloatArray:
        """Bound 2 KL(a, m) from above, for the dual point of each row of changes."""
        factors = self.problem.family.divergence_factor(means, changes, strains)
        factors *= changes
        factors *= changes
        return np.asarray(np.einsum("ij,ij->i", factors, curvatures))

    @cached_property
    def _products(self) -> tuple[FloatArray, IntArray]:
        """The product of each pair of columns, and the place of each pair among those."""
        columns = self.problem.columns
        first, second = np.triu_indices(len(columns))
        places = np.zeros((len(columns), len(columns)), dtype=np.intp)
        places[first, second] = places[second, first] = np.arange(len(first))
        return columns[first] * columns[second], places

    def _hessians(self, compact: Compact, curvatures: FloatArray) -> FloatArray:
        """Give each X'WX. For many models with most of the columns, they are one product of matrices."""
        columns = self.problem.columns
        count, width = compact.places.shape
        if count >= 8 and 3 * width >= len(columns) and columns.size * len(columns) <= 2 * _MOST_PRODUCTS:
            products, pair_places = self._products
            pairs = pair_places[compact.places[:, :, None], compact.places[:, None, :]]
            return np.take_along_axis(curvatures @ products.T, pairs.reshape(count, -1), axis=1).reshape(pairs.shape)
        hessians = np.empty((count, width, width))
        for hessian, places, roots in zip(hessians, compact.places, np.sqrt(curvatures), strict=True):
            weighted = columns[places]
            weighted *= roots
            np.matmul(weighted, weighted.T, out=hessian)
        return hessians

    def _wald(
        self, compact: Compact, inverses: FloatArray, coefficients: FloatArray, drops: BoolArray
    ) -> tuple[FloatArray, FloatArray]:
        """Give the rise of a quadratic when each term is held at zero, and for each column the force that holds it."""
        variances = compact.spread(np.diagonal(inverses, axis1=1, axis2=2))
        forces = np.divide(coefficients, variances, out=np.zeros_like(variances), where=variances > 0)
        for term in np.flatnonzero((self.space.width_array > 1) & drops.any(axis=0)).tolist():
            rows = np.flatnonzero(drops[:, term])[:, None]
            columns = self.lead + np.array(self.space.columns([term]))
            slots = compact.slots[rows, columns]
            covariances = inverses[rows[:, :, None], slots[:, :, None], slots[:, None, :]]
            forces[rows, columns] = times(invert_semidefinite(covariances), coefficients[rows, columns])
        rises = np.add.reduceat((forces * coefficients)[:, self.lead :], self.space.starts[:-1], axis=1)
        return rises, forces


def _updated(points: _Points, rows: IntArray, new: _Points) -> _Points:
    if len(rows) == len(points.deviances):
        return new
    for array, values in zip(points, new, strict=True):
        array[rows] = values
    return points


def _are_balanced(
    hessians: FloatArray, inverses: FloatArray, steps: FloatArray, wanted: FloatArray, size: FloatArray | float
) -> BoolArray:
    """Tell whether each step also meets the equations of the columns that its inverse has left out."""
    norms = np.sqrt(np.diagonal(hessians, axis1=1, axis2=2))
    rounding = 1e-13 * (size + np.sum(np.abs(steps) * norms, axis=1))[:, None] * norms
    is_met = np.abs(wanted - times(hessians, steps)) <= rounding
    return np.asarray(np.all(is_met | (np.diagonal(inverses, axis1=1, axis2=2) != 0), axis=1))


@dataclass(eq=False)
class _DualBounds(Bounds):
    """Bounds that keep their Newton steps, from which those of the drops follow."""

    relaxation: DualRelaxation
    compact: Compact
    points: _Points
    forces: FloatArray  #: by column
    estimates: FloatArray  #: by term: the deviance without it, by Wald's statistic
    can_tighten: BoolArray  #: by term

    def _directions(self, rows: IntArray, terms: IntArray) -> tuple[FloatArray, FloatArray]:
        """Give the force that takes each term to zero, and the step that it makes, on the models' own columns."""
        relaxation = self.relaxation
        term_of = np.append(np.full(relaxation.lead, -1), relaxation.space.term_of)
        forces = self.compact.take(rows).gather(np.where(term_of == terms[:, None], -self.forces[rows], 0.0))
        return forces, times(self.points.inverses[rows], forces)

    def starts_without(self, rows: IntArray, terms: IntArray) -> FloatArray:
        steps = self._directions(rows, terms)[1] * self.can_tighten[rows, terms, None]
        return self.starts[rows] + self.compact.take(rows).spread(steps)

    def tighten(self, rows: IntArray, terms: IntArray, ceilings: FloatArray) -> None:
        is_open = self.drop_floors[rows, terms] <= ceilings
        hopeful = is_open & self.can_tighten[rows, terms] & (self.estimates[rows, terms] > ceilings)
        rows, terms = rows[hopeful], terms[hopeful]
        points, compact = self.points, self.compact.take(rows)
        forces, steps = self._directions(rows, terms)
        pulls = -np.sum(forces * compact.gather(points.coefficients[rows]), axis=1)
        directions = compact.spread(steps)
        floors = np.empty(len(rows))
        chunk = max(1, _CHUNK_NUMBERS // points.means.shape[1])
        for first in range(0, len(rows), chunk):
            part = slice(first, first + chunk)
            floors[part] = self._floors_along(rows[part], directions[part], pulls[part])
        is_singular = np.any((np.diagonal(points.inverses, axis1=1, axis2=2) == 0) & self.compact.is_used, axis=1)
        if (doubtful := is_singular[rows]).any():
            own = rows[doubtful]
            floors[doubtful] *= _are_balanced(
                points.hessians[own], points.inverses[own], steps[doubtful], forces[doubtful], 0.0
            )
        self.drop_floors[rows, terms] = np.fmax(self.drop_floors[rows, terms], floors)

    def _floors_along(self, rows: IntArray, directions: FloatArray, pulls: FloatArray) -> FloatArray:
        """Move each dual point along a direction as far as its range allows, and give the bound there."""
        problem, points = self.relaxation.problem, self.points
        means, curvatures = points.means[rows], points.curvatures[rows]
        changes = directions @ problem.columns
        changes *= curvatures > 0
        strains = problem.family.strain(means, changes)
        shares = np.minimum(1.0, points.rooms[rows] / (strains.max(axis=1) + 1e-300))
        changes *= shares[:, None]
        changes += points.changes[rows]
        divergences = self.relaxation.divergences(means, curvatures, changes, problem.family.strain(means, changes))
        return points.kept[rows] - divergences + 2 * shares * pulls
