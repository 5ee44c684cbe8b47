"""R's ``leaps::regsubsets``, with its definitions, names and order, for people who hold R output."""

import itertools
import numbers
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_flag, check_integer, printable
from regsubsets._typing import FloatArray, Model
from regsubsets.design import build, layout
from regsubsets.design.coding import Column
from regsubsets.design.design import Design, find_terms
from regsubsets.design.expression import caller_scope
from regsubsets.design.layout import Options
from regsubsets.engine.goal import BestOfEachSize, Goal, Watch
from regsubsets.engine.greedy import Greedy
from regsubsets.losses import loss_of
from regsubsets.losses.base import Loss
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.procedures.subsets import search as subsets

__all__ = ["LeapsResults", "LeapsSummary", "regsubsets"]

_INTERCEPT = "(Intercept)"


@dataclass(frozen=True, eq=False, repr=False)
class LeapsSummary:
    """The components of R's ``summary.regsubsets``, with a row or an element for each model.

    Attributes
    ----------
    which : DataFrame
        True where a model holds a column; the index is the size.
    outmat : DataFrame
        The same as ``"*"`` and ``" "``, without the intercept.
    rsq, rss, adjr2, cp, bic : ndarray
        ``bic`` is ``n log(RSS / null RSS) + k log n``, which differs from statsmodels' by a constant.
    """

    which: pd.DataFrame
    rsq: FloatArray
    rss: FloatArray
    adjr2: FloatArray
    cp: FloatArray
    bic: FloatArray
    outmat: pd.DataFrame

    def __repr__(self) -> str:
        return printable(self.outmat.to_string())

    def _repr_html_(self) -> str:
        return str(self.outmat.to_html())


class LeapsResults:
    """What :func:`regsubsets` returns."""

    def __init__(self, summary: LeapsSummary, coefficients: list[pd.Series]) -> None:
        self._summary, self._coefficients = summary, coefficients

    def summary(self) -> LeapsSummary:
        """Give what R's ``summary`` does.

        Returns
        -------
        LeapsSummary
            Which columns each model holds, and its measures of fit.

        Examples
        --------
        >>> from regsubsets import datasets, leaps
        >>> fit = leaps.regsubsets("y ~ .", datasets.load("hald"))
        >>> fit.summary().cp.round(2).tolist()
        [138.73, 2.68, 3.02, 5.0]
        """
        return self._summary

    def coef(self, id: int) -> pd.Series:
        """Give the coefficients of one model.

        Parameters
        ----------
        id : int
            The model's row in the summary, counting from 1 as R does.

        Returns
        -------
        Series
            The coefficients, under R's names.

        Examples
        --------
        >>> from regsubsets import datasets, leaps
        >>> fit = leaps.regsubsets("y ~ .", datasets.load("hald"))
        >>> fit.coef(2).round(2).to_dict()
        {'(Intercept)': 52.58, 'x1': 1.47, 'x2': 0.66}
        """
        return self._coefficients[check_integer("id", id, 1, len(self._coefficients)) - 1].copy()

    def __repr__(self) -> str:
        return repr(self._summary)

    def _repr_html_(self) -> str:
        return self._summary._repr_html_()


def _r_names(design: Design) -> dict[str, str]:
    """Map our names of the columns to R's, in R's order: main effects first."""
    factors = list(dict.fromkeys(part.factor for column in design.columns for part in column.parts))

    def rename(column: Column) -> str:
        names = []
        for factor, suffix, _ in sorted(column.parts, key=lambda part: factors.index(part.factor)):
            label, level = factor.expression.label, suffix[1:-1].removeprefix("T.")
            if factor.levels is None:
                level = str(int(level) + 1) if level else ""
            elif isinstance(factor.levels[0], bool):
                level = level.upper()
            if factor.expression.code is None and not re.fullmatch(r"[^\W\d_][\w.]*", label):
                label = f"`{label}`"
            names.append(
                re.sub(r" ?(\*\*|/) ?", lambda match: match[1].replace("**", "^"), re.sub(r"^C\(", "factor(", label))
                + level
            )
        return ":".join(names)

    def position(place: int) -> tuple[Any, ...]:
        # Within an interaction, R varies fastest the variable that the formula named first.
        column = design.columns[place]
        parts = sorted(column.parts, key=lambda part: -factors.index(part.factor))
        return (
            len(parts),
            column.term,
            [first.setdefault((column.term, part.factor, part.suffix), place) for part in parts],
        )

    first: dict[Any, int] = {}
    order = sorted(range(len(design.columns)), key=position)
    return {design.terms[place]: rename(design.columns[place]) for place in order}


def _resolve(option: str, given: Any, names: dict[str, str], design: Design) -> list[str]:
    """Read columns given by R's name, by ours, or by their number from 1."""
    ours, by_r_name, found = list(names), {r_name: name for name, r_name in names.items()}, []
    for item in [] if given is None else [given] if isinstance(given, str | numbers.Number) else given:
        if isinstance(item, str):
            found += [by_r_name[item]] if item in by_r_name else find_terms(option, item, ours, design.families)
        else:
            found.append(ours[check_integer(f"A column number in {option}", item, 1, len(ours)) - 1])
    return found


def _passed_on_the_way(loss: Loss, method: str, order: list[int], sizes: tuple[int, ...]) -> Iterator[Model]:
    """Yield the further models that leaps weighs: the leading columns of each model that it holds."""
    held: list[Model] = [tuple(order)]
    if method == "backward":
        greedy = Greedy(loss, BestOfEachSize(sizes, 1), Watch())
        greedy.run(method)
        held += [tuple(term for term in order if term in model) for model in greedy.path]
    for model, size in itertools.product(held, sizes):
        if size <= len(model):
            yield tuple(sorted(model[:size]))


def regsubsets(
    formula: str,
    data: Any,
    nbest: int = 1,
    nvmax: int | None = 8,
    force_in: Any = None,
    force_out: Any = None,
    method: str = "exhaustive",
    intercept: bool = True,
    weights: Any = None,
) -> LeapsResults:
    """Search as ``leaps::regsubsets`` does, with every design column a candidate.

    Parameters
    ----------
    formula, data
        As for :meth:`regsubsets.SubsetSearch.from_formula`.
    nbest : int
        How many models to list for each size.
    nvmax : int or None
        The largest size; None for all.
    force_in, force_out : list, optional
        Columns by name, or by number from 1.
    method : {"exhaustive", "forward", "backward", "seqrep"}
        ``"seqrep"`` is this package's own, and is never worse than forward selection.
    intercept : bool
        False removes the intercept, and leaves the coding of factors as it is.
    weights : array_like or str, optional
        The weights, or the name of their column.

    Returns
    -------
    LeapsResults
        The models, with R's ``summary`` and ``coef``.

    Examples
    --------
    >>> from regsubsets import datasets, leaps
    >>> fit = leaps.regsubsets("y ~ .", datasets.load("hald"))
    >>> fit.summary().rss.round(1).tolist()
    [883.9, 57.9, 48.0, 47.9]
    """
    check_choice("method", method, subsets.METHODS)
    everything = build.from_formula(formula, data, caller_scope(0), Options(weights=weights, by="column"))
    names = _r_names(everything)
    forced, barred = (
        _resolve(*option, names, everything) for option in (("force_in", force_in), ("force_out", force_out))
    )
    design = layout.constrain(everything, forced, barred, check_flag("intercept", intercept) and everything.intercept)
    # leaps puts the forced columns first and the excluded ones last, and starts one past the forced size.
    shown = sorted(names, key=lambda name: (name in barred) - (name in forced))
    low = min(len(design.space.forced) + 1, design.span.rank)
    if nvmax is not None and check_integer("nvmax", nvmax, 1) < low:
        raise InputError(f"nvmax={nvmax} leaves no room beside the {low - 1} forced columns. Raise it.")
    # leaps' Cp divides the RSS of the model with all columns by the degrees of freedom of the one without the excluded.
    whole = layout.constrain(everything, [], [], design.intercept) if barred else design
    rss, df = LeastSquares(whole).reduction.full_rss, design.span.df_resid
    loss = loss_of(design, rss / df if rss else None)
    goal = subsets.run(
        loss, subsets.Request(nbest=nbest, min_size=low, max_size=nvmax, method=method, progress="auto")
    )[0]
    if method in ("forward", "backward") and nbest > 1:
        if method == "backward":  # it lists no runners-up from a step, only what it passes on the way
            goal.clear()
        order = [design.terms.index(name) for name in shown if name not in barred]
        for model in _passed_on_the_way(loss, method, order, goal.sizes):
            goal.add(len(model), [model], loss.values([model]))
    return _results(design, loss, goal, {name: names[name] for name in shown})


def _results(design: Design, loss: Loss, goal: Goal, names: dict[str, str]) -> LeapsResults:
    entries, n, lead = goal.entries(), design.nobs, [_INTERCEPT] * design.intercept
    sizes, rss = np.array([entry.size for entry in entries]), np.array([entry.loss for entry in entries])
    fit = loss.describe([entry.model for entry in entries], rss, sizes)
    held = [design.names(entry.model) for entry in entries]
    which = pd.DataFrame(
        [[True] * len(lead) + [name in terms for name in names] for terms in held], sizes, lead + list(names.values())
    )
    ranks = np.arange(len(sizes)) - np.searchsorted(sizes, sizes) + 1
    labels = [f"{size}  ( {rank} )" for size, rank in zip(sizes, ranks, strict=True)]
    outmat = pd.DataFrame(np.where(which.iloc[:, len(lead) :], "*", " "), labels, list(names.values()))
    with np.errstate(divide="ignore"):
        bic = n * np.log(rss / loss.total) + (sizes + len(lead)) * np.log(n)
    fits = [
        pd.Series(loss.coefficients(entry.model), lead + [names[name] for name in terms])[which.columns[row]]
        for entry, terms, row in zip(entries, held, which.to_numpy(), strict=True)
    ]
    return LeapsResults(LeapsSummary(which, fit["rsquared"], rss, fit["rsquared_adj"], fit["cp"], bic, outmat), fits)
