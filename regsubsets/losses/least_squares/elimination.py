"""The least RSS that 1, 2, ... of some columns can give, by trying every set of them.

Take the cross products of the columns and y. Adding a column to a fit is then one step of Gaussian elimination, after
which the last entry is the RSS. Sets that begin with the same columns share those steps, as in the all possible
regressions of Furnival (1971). Here each step is taken for the sets of many nodes at once.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.span import EPS


class _Fits(NamedTuple):
    """Some fits that have the same number of columns left to decide on. The last axis of each array counts the fits."""

    cross_products: FloatArray  #: of the residuals of the columns that are left, and last of y
    nodes: IntArray  #: the node that each fit belongs to
    n_added: IntArray  #: how many columns it has so far

    @property
    def n_left(self) -> int:
        return len(self.cross_products) - 1

    @property
    def rss(self) -> FloatArray:
        return self.cross_products[-1, -1]

    def take(self, is_kept: BoolArray) -> "_Fits":
        return _Fits(*(array.compress(is_kept, axis=-1) for array in self))

    def without_first(self) -> "_Fits":
        """Pass over the first column that is left."""
        return self._replace(cross_products=self.cross_products[1:, 1:])

    def with_first(self) -> "_Fits":
        """Add the first column that is left, by regressing the others and y on it."""
        products = self.cross_products[0, 1:]
        slopes = products / self.cross_products[0, 0]
        explained = slopes[:, None] * products
        remaining = np.subtract(self.cross_products[1:, 1:], explained, out=explained)
        return _Fits(remaining, self.nodes, self.n_added + 1)


def _joined(parts: Sequence[_Fits]) -> _Fits:
    if len(parts) == 1:
        return parts[0]
    return _Fits(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class LeastRSS(NamedTuple):
    """What the sets of columns gave, with a row for each node."""

    by_count: FloatArray  #: column k has a lower bound on the RSS of any k columns, or inf if there are not so many
    skipped_any: BoolArray  #: whether a set was left out, because it is singular to within rounding

    def record(self, nodes: IntArray, counts: IntArray, rss: FloatArray) -> None:
        """Take in the RSS of some sets, which have so many columns."""
        flat_places = nodes * self.by_count.shape[1] + counts  # with one index, minimum.at is ten times as quick
        np.minimum.at(self.by_count.ravel(), flat_places, rss)


def least_rss(columns: FloatArray, n_free: IntArray, most_added: IntArray) -> LeastRSS:
    """Try every set of up to ``most_added[i]`` columns for each node i. That must be 2 or more.

    The last row of ``columns[i]`` is y, and the ``n_free[i]`` rows before it are the columns to choose from.
    """
    cross_products = _lowered_cross_products(columns, int(most_added.max()))
    by_count = np.full((len(columns), most_added.max() + 1), np.inf)
    by_count[:, 0] = cross_products[-1, -1]
    found = LeastRSS(by_count, skipped_any=np.zeros(len(columns), dtype=bool))

    # The columns are decided on from the first to the last, and a node joins in when its own first column comes up.
    # A fit's room is the number of columns that it may still add.
    fits_by_room: dict[int, list[_Fits]] = defaultdict(list)
    for n_left in range(n_free.max(), 0, -1):
        joining = np.flatnonzero(n_free == n_left)
        of_columns_left = cross_products[-n_left - 1 :, -n_left - 1 :]
        for room in set(most_added[joining].tolist()):
            nodes = joining[most_added[joining] == room]
            of_nodes = of_columns_left.take(nodes, axis=2)  # unlike an index, this keeps the nodes adjacent in memory
            fits_by_room[room].append(_Fits(of_nodes, nodes, n_added=np.zeros_like(nodes)))
        fits_by_room = _decide_first_column(fits_by_room, found)
    return found


def rss_of_every_set(columns: FloatArray, widths: Sequence[int]) -> FloatArray | None:
    """Bound the RSS of every set of some terms from below, or give None if one is singular to within rounding.

    Each ``columns[i]`` has rows for the terms' columns and last for y, and gives column i of the result. The row of a
    set is the number whose binary digits mark its terms. The lowest digit is that of the first term.
    """
    nodes = np.arange(len(columns))
    fits = _Fits(_lowered_cross_products(columns, sum(widths)), nodes, n_added=np.zeros_like(nodes))
    for width in widths:
        without_term = with_term = fits
        for _ in range(width):
            if np.any(with_term.cross_products[0, 0] <= 0):
                return None
            without_term = without_term.without_first()
            with_term = with_term.with_first()
        fits = _joined([without_term, with_term])
    return fits.rss.reshape(-1, len(columns))


def share_lowered(n_rows: int, most_added: int) -> float:
    """Give the share by which the diagonal is lowered: the roundings in one entry, times the entries in a row."""
    n_entries = most_added + 1
    n_roundings = n_rows + 3 * n_entries
    return EPS * n_roundings * n_entries


def _lowered_cross_products(columns: FloatArray, most_added: int) -> FloatArray:
    """Give the cross products, with the nodes along the last axis and a diagonal that is lowered a little.

    Elimination gives the exact result for a matrix whose entries are off by a few roundings, in proportion to the
    norms of their two columns. The diagonal is lowered by more than such errors can add up to in one set of columns.
    So no RSS comes out too high, provided that every pivot is positive.
    """
    _, n_columns, n_rows = columns.shape
    cross_products = columns @ columns.transpose(0, 2, 1)
    diagonal = np.arange(n_columns)
    cross_products[:, diagonal, diagonal] *= 1 - share_lowered(n_rows, most_added)
    return np.ascontiguousarray(cross_products.transpose(1, 2, 0))


def _decide_first_column(fits_by_room: dict[int, list[_Fits]], found: LeastRSS) -> dict[int, list[_Fits]]:
    """Give the fits with and without the first column that is left. Those that can add only two more end here."""
    next_fits: dict[int, list[_Fits]] = defaultdict(list)
    for room, parts in fits_by_room.items():
        fits = _joined(parts)
        if room == 2 or fits.n_left <= 2:
            _try_singles_and_pairs(fits, found)
            continue
        next_fits[room].append(fits.without_first())
        is_singular = fits.cross_products[0, 0] <= 0
        if is_singular.any():
            found.skipped_any[fits.nodes[is_singular]] = True
            fits = fits.take(~is_singular)
        larger = fits.with_first()
        found.record(larger.nodes, larger.n_added, larger.rss)
        next_fits[room - 1].append(larger)
    return next_fits


def _try_singles_and_pairs(fits: _Fits, found: LeastRSS) -> None:
    """Add each column that is left, and then each later one. Most cross products need no updating for that.

    Adding a column lowers the RSS by its *gain*: the square of its product with y, over its squared norm.
    """
    columns = np.arange(fits.n_left)
    with_y = fits.cross_products[-1, :-1]
    squared_norms = fits.cross_products[columns, columns]
    pivots = _skipping_singular(squared_norms, fits, found)
    slopes_of_y = with_y / pivots
    gains = slopes_of_y * with_y
    found.record(fits.nodes, fits.n_added + 1, fits.rss - gains.max(axis=0))
    if fits.n_left == 1:
        return

    gains_of_best_pairs = gains[:-1]  # by the first column of the pair
    for first in range(fits.n_left - 1):
        later = slice(first + 1, fits.n_left)
        products = fits.cross_products[first, later]
        later_with_y = with_y[later] - slopes_of_y[first] * products
        later_pivots = _skipping_singular(squared_norms[later] - products**2 / pivots[first], fits, found)
        gains_of_best_pairs[first] += (later_with_y**2 / later_pivots).max(axis=0)
    found.record(fits.nodes, fits.n_added + 2, fits.rss - gains_of_best_pairs.max(axis=0))


def _skipping_singular(pivots: FloatArray, fits: _Fits, found: LeastRSS) -> FloatArray:
    """Make the pivots that are not positive infinite, so that their columns gain nothing, and note their nodes."""
    if pivots.min(initial=np.inf) > 0:
        return pivots
    is_singular = pivots <= 0
    found.skipped_any[fits.nodes[is_singular.any(axis=0)]] = True
    return np.where(is_singular, np.inf, pivots)
