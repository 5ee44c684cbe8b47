"""What people type first, coming from R or statsmodels, and what to tell them."""

import functools
import inspect
import numbers
import re
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from regsubsets._errors import InputError, suggest

P = ParamSpec("P")
T = TypeVar("T")

_CRITERIA = {
    **dict.fromkeys(("adjr2", "adjrsq", "r2adj", "adjustedr2", "adjrsquared"), "rsquared_adj"),
    **dict.fromkeys(("r2", "rsq"), "rsquared"),
}
_KEYWORDS = {
    **dict.fromkeys(("nvmax", "max_features", "maxsize"), "max_size"),
    **dict.fromkeys(("random_state", "rng"), "seed"),
    **dict.fromkeys(("folds", "nfolds", "n_splits"), "cv"),
    **dict.fromkeys(("n_boot", "n_resamples"), "draws"),
    "steps": "max_steps",
    **dict.fromkeys(("ic", "scale", "k", "rank"), "criterion"),
}
_CONSTRAINTS = ("force_in", "force_out", "together", "exclusive", "requires", "max_correlation")
_OF_THE_SEARCH = (*_CONSTRAINTS, "weights", "loss", "q", "offset", "by", "hierarchy")
#: What a fitted model has, and results that merely choose one do not.
OF_A_FIT = {
    "params",
    "bse",
    "pvalues",
    "tvalues",
    "conf_int",
    "predict",
    "resid",
    "fittedvalues",
    "aic",
    "bic",
    "rsquared",
}
#: What seems to follow from a selection, but starts from the search.
OF_A_SEARCH = {"average", "confidence_set", "screen", "split", "cross_validate", "bootstrap", "influence"}


def criterion_named(name: Any) -> Any:
    """Read another spelling of a criterion, such as ``"AIC"`` or leaps' ``"adjr2"``."""
    if not isinstance(name, str):
        return name
    return _CRITERIA.get(re.sub(r"[\W_]", "", name.lower().replace("²", "2")), name.lower())


def number_could_be(option: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a method refuse a bare first argument that reads as a penalty, but may well be meant for this option."""

    def guard(method: Callable[P, T]) -> Callable[P, T]:
        name, first = method.__name__, list(inspect.signature(method).parameters)[1]

        @functools.wraps(method)
        def checked(*args: P.args, **kwargs: P.kwargs) -> T:
            value = args[1] if len(args) > 1 and option not in kwargs else None
            if isinstance(value, float) and value < 1 if option == "fraction" else isinstance(value, numbers.Integral):
                rule = '"bic", ' * (first == "select")
                raise InputError(
                    f"The first argument of {name}() is a criterion, so {name}({value}) could mean two things. Write "
                    f"{name}({rule}{option}={value}), or {name}({first}={value}) for that penalty on each coefficient."
                )
            return method(*args, **kwargs)

        return checked

    return guard


def explains_keywords(method: Callable[P, T]) -> Callable[P, T]:
    """Make a method answer a keyword that it lacks with the one to type."""
    known = list(inspect.signature(method).parameters)[1:]

    @functools.wraps(method)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name, value in kwargs.items():
            if name not in known:
                shown = repr(value) if isinstance(value, int | float | str) else "..."
                if _KEYWORDS.get(name) in known:
                    hint = f"Write {method.__name__}({_KEYWORDS[name]}={shown})."
                elif name in _OF_THE_SEARCH:
                    hint = f"It belongs to the search: write SubsetSearch.from_formula(formula, data, {name}={shown})."
                else:
                    hint = suggest(name, known)
                raise TypeError(f"{method.__name__}() has no argument {name!r}. {hint}")
        return method(*args, **kwargs)

    return checked
