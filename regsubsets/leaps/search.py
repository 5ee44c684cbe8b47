"""R's ``leaps::regsubsets``."""

from collections.abc import Iterator
from typing import Any

from regsubsets._errors import InputError, check_choice, check_flag, check_integer
from regsubsets._typing import Model
from regsubsets.design import build, layout
from regsubsets.design.data import frames
from regsubsets.design.design import Design
from regsubsets.design.formula.scope import caller_scope
from regsubsets.engine.goals.goal import BestOfEachSize
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.greedy import Greedy
from regsubsets.leaps.names import as_formula, r_names, resolve
from regsubsets.leaps.results import LeapsResults
from regsubsets.losses import options_for
from regsubsets.losses.base import Loss
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.procedures.subsets import search as subsets


def regsubsets(
    formula: Any = None,
    data: Any = None,
    nbest: int = 1,
    nvmax: int | None = 8,
    force_in: Any = None,
    force_out: Any = None,
    method: str = "exhaustive",
    intercept: bool = True,
    weights: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    really_big: bool = False,
) -> LeapsResults:
    """Search as ``leaps::regsubsets`` does, with every design column a candidate.

    Parameters
    ----------
    formula, data
        As for :meth:`regsubsets.SubsetSearch.from_formula`; or in their places, ``x`` and ``y``.
    x, y : array_like
        The matrix of candidates and the response.
    really_big : bool
        R needs this past 50 columns. Here it changes nothing.
    nbest : int
        How many models to list for each size.
    nvmax : int or None
        The largest size; None for all.
    force_in, force_out : list, optional
        Columns by name, by number from 1, or by a True or False for each.
    method : {"exhaustive", "forward", "backward", "seqrep"}
        ``"seqrep"`` is this package's own, and is never worse than forward selection.
    intercept : bool
        False removes the intercept, and leaves the coding of factors as it is.
    weights : array_like or str, optional
        The weights, or the name of their column.

    Returns
    -------
    LeapsResults
        The models, with R's ``summary``, ``coef``, ``vcov`` and ``plot``.

    Examples
    --------
    >>> from regsubsets import datasets, leaps
    >>> fit = leaps.regsubsets("y ~ .", datasets.load("hald"))
    >>> fit.summary().rss.round(1).tolist()
    [883.9, 57.9, 48.0, 47.9]
    """
    check_choice("method", method, subsets.METHODS)
    check_flag("really_big", really_big)
    first, second = _two_given(formula, data, x, y)
    has_formula = isinstance(first, str)
    if has_formula:
        formula = first
        data = second
    else:
        formula, data = as_formula(first, second)
    options = options_for("ols", {}, weights=weights, by="column")
    made_from_arrays = not has_formula and not frames.is_frame(first)
    unconstrained = build.from_formula(formula, data, caller_scope(0), options, made_from_arrays=made_from_arrays)

    names = r_names(unconstrained, from_formula=has_formula)
    forced = resolve("force_in", force_in, names, unconstrained)
    excluded = resolve("force_out", force_out, names, unconstrained)
    has_intercept = check_flag("intercept", intercept) and unconstrained.intercept
    design = layout.constrain(unconstrained, forced, excluded, has_intercept)
    min_size = _smallest_size(design, nvmax)

    with_all_columns = layout.constrain(unconstrained, [], [], design.intercept) if excluded else design
    loss = LeastSquares(design, _variance_for_cp(design, with_all_columns))
    request = subsets.Request(nbest=nbest, min_size=min_size, max_size=nvmax, method=method, progress="auto")
    goal, _ = subsets.run(loss, request)

    names = _in_leaps_order(names, forced, excluded)
    if method in ("forward", "backward") and nbest > 1:
        if method == "backward":  # There leaps lists no runners-up of a step, but only what it passes on the way.
            goal.clear()
        column_order = [design.terms.index(name) for name in names if name not in excluded]
        for model in _passed_on_the_way(loss, method, column_order, goal.sizes):
            goal.add(len(model), [model], loss.values([model]))
    return LeapsResults(loss, goal.entries(), names)


def _two_given(formula: Any, data: Any, x: Any, y: Any) -> list[Any]:
    """Give the formula and its data, or else the matrix and the response, which R takes in the same two places."""
    given = [value for value in (formula, x, data, y) if value is not None]
    formula_lacks_data = isinstance(formula, str) and data is None
    lacks_candidates = formula is None and x is None
    if len(given) != 2 or formula_lacks_data or lacks_candidates:
        raise InputError('Give a formula and its data, as in regsubsets("y ~ .", data), or else regsubsets(x, y).')
    return given


def _smallest_size(design: Design, nvmax: int | None) -> int:
    """Give the size at which leaps starts, which is one more than the forced columns. ``nvmax`` must reach it."""
    size = min(len(design.space.forced) + 1, design.span.rank)
    if nvmax is not None and check_integer("nvmax", nvmax, 1) < size:
        raise InputError(f"nvmax={nvmax} leaves no room beside the {size - 1} forced columns. Raise it.")
    return size


def _variance_for_cp(design: Design, with_all_columns: Design) -> float | None:
    """Estimate the error variance as leaps does, or give None if the fit is perfect.

    It takes the RSS of the model with all columns, but the degrees of freedom of the one without the excluded columns.
    """
    rss = LeastSquares(with_all_columns).reduction.full_rss
    return rss / design.span.df_resid if rss else None


def _in_leaps_order(names: dict[str, str], forced: list[str], excluded: list[str]) -> dict[str, str]:
    """Put the forced columns first and the excluded ones last."""
    first = [name for name in names if name in forced]
    middle = [name for name in names if name not in forced and name not in excluded]
    last = [name for name in names if name in excluded]
    return {name: names[name] for name in first + middle + last}


def _passed_on_the_way(loss: Loss, method: str, column_order: list[int], sizes: tuple[int, ...]) -> Iterator[Model]:
    """Yield the further models that a greedy search in leaps lists.

    Its QR factorisation of a model gives the RSS of the first column, of the first two, and so on, and it lists those
    models too. It factorises the full model at the start, and in backward elimination each model on the path.
    """
    factorised = [column_order]
    if method == "backward":
        greedy = Greedy(loss, BestOfEachSize(sizes, 1), Timer())
        greedy.run(method)
        for model in greedy.path:
            factorised.append([column for column in column_order if column in model])
    for columns in factorised:
        for size in sizes:
            if size <= len(columns):
                yield tuple(sorted(columns[:size]))
