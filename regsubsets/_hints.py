"""What people type first, coming from R, statsmodels or scikit-learn, and what to tell them."""

import functools
import inspect
import numbers
import re
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from regsubsets._errors import InputError, suggest

P = ParamSpec("P")
T = TypeVar("T")

#: Our names for criteria, by other people's. Those are in lower case, with only their letters and digits.
_CRITERIA = {
    **dict.fromkeys(("adjr2", "adjrsq", "r2adj", "adjustedr2", "adjrsquared"), "rsquared_adj"),
    **dict.fromkeys(("r2", "rsq"), "rsquared"),
}
#: Our keywords, by those that other libraries use for the same thing.
_KEYWORDS = {
    **dict.fromkeys(("nvmax", "max_features", "maxsize"), "max_size"),
    **dict.fromkeys(("random_state", "rng"), "seed"),
    **dict.fromkeys(("folds", "nfolds", "n_splits"), "cv"),
    **dict.fromkeys(("n_boot", "n_resamples"), "draws"),
    "steps": "max_steps",
    **dict.fromkeys(("ic", "scale", "k", "rank"), "criterion"),
}
_CONSTRAINTS = ("force_in", "force_out", "together", "exclusive", "requires", "max_correlation")
#: The keywords that make a SubsetSearch, which people try to give to its methods.
_KEYWORDS_OF_THE_SEARCH = (
    *_CONSTRAINTS,
    *("weights", "groups", "loss", "q", "offset", "dispersion", "ties", "by", "hierarchy"),
)
#: What to write for each of R's and statsmodels' families.
LOSSES_OF_R = {
    **dict.fromkeys(("gaussian", "normal", "lm", "linear"), 'loss="ols"'),
    **dict.fromkeys(("binomial", "logit", "bernoulli"), 'loss="logistic"'),
    "quasibinomial": 'loss="logistic", dispersion="estimate"',
    "quasipoisson": 'loss="poisson", dispersion="estimate"',
    **dict.fromkeys(("nb", "negbin", "negativebinomial", "negative.binomial", "glm.nb"), 'loss="negative_binomial"'),
    "gamma": 'loss="gamma"',  # for R's Gamma
    **dict.fromkeys(("coxph", "phreg", "survival"), 'loss="cox"'),
    **dict.fromkeys(("lmer", "lme", "lmm", "mixedlm"), 'loss="mixed", groups=..., or + (1 | g) in the formula'),
    **dict.fromkeys(
        ("glmer", "glmm", "glmmtmb"), 'loss="logistic", "poisson" or "negative_binomial", with + (1 | g) in the formula'
    ),
    "glmer.nb": 'loss="negative_binomial", with + (1 | g) in the formula',
    "nbinom2": 'loss="negative_binomial"',
    "rq": 'loss="quantile"',
    **dict.fromkeys(("betareg", "beta_family"), 'loss="beta"'),
    **dict.fromkeys(("zeroinfl", "zip"), 'loss="zero_inflated_poisson"'),
    "zinb": 'loss="zero_inflated_negative_binomial"',
    **dict.fromkeys(
        ("tweedie", "cloglog", "inverse.gaussian"), "loss=lambda endog, exog: sm.GLM(endog, exog, family=...)"
    ),
    **dict.fromkeys(("polr", "clm", "ologit", "ordered", "cumulative"), 'loss="ordinal"'),
    **dict.fromkeys(("multinom", "mlogit", "mnlogit", "softmax"), 'loss="multinomial"'),
}
#: What to write for the arguments of R's and statsmodels' fitting functions.
_INSTEAD_OF_KEYWORDS = {
    "exposure": "Write offset=np.log(exposure), or offset(log(exposure)) in the formula.",
    **dict.fromkeys(("chat", "scale"), 'Write dispersion="estimate", or give it a number.'),
    **dict.fromkeys(("freq_weights", "var_weights"), "Write weights=."),
    "tau": 'Write loss="quantile", q=.',
    "subset": "Choose the rows first, as in data.query(...).",
    "fixed": "Write force_in=.",
    **dict.fromkeys(("duration_col", "event_col", "status"), 'Write Surv(time, event) ~ ..., with loss="cox".'),
    **dict.fromkeys(("entry_col", "entry"), 'Write Surv(start, stop, event) ~ ..., with loss="cox".'),
    "strata": "Add + strata(g) to the formula.",
    "weights_col": "Write weights=.",
    **dict.fromkeys(("group", "cluster", "clusters", "cluster_col"), "Write groups=."),
    **dict.fromkeys(
        ("random", "re_formula", "exog_re", "vc_formula"),
        "Add + (1 | g) to the formula for each random intercept, or + (1 | a/b) for nested ones. Random slopes cannot "
        "be fitted.",
    ),
}
#: What a fitted model has, and results that merely choose one do not.
_ATTRIBUTES_OF_A_FIT = {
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
_METHODS_OF_THE_SEARCH = {
    "average",
    "relative_importance",
    "enter",
    "confidence_set",
    "screen",
    "split",
    "cross_validate",
    "bootstrap",
    "influence",
}


def criterion_named(name: Any) -> Any:
    """Read another spelling of a criterion, such as ``"AIC"`` or leaps' ``"adjr2"``. A number is left as it is."""
    if not isinstance(name, str):
        return name
    lower_case = name.lower()
    letters_and_digits = re.sub(r"[\W_]", "", lower_case.replace("²", "2"))
    return _CRITERIA.get(letters_and_digits, lower_case)


def explain_missing_attribute(results_class: type, name: str) -> str:
    """Word the error for an attribute that some results lack, and say where it is to be found."""
    message = f"{results_class.__name__} has no attribute {name!r}."
    if name in _ATTRIBUTES_OF_A_FIT and hasattr(results_class, "best"):
        return f"{message} That belongs to a fitted model: write .best().{name} in place of .{name}."
    if name in _METHODS_OF_THE_SEARCH:
        return f"{message} That is a method of the SubsetSearch: write search.{name}(...)."
    if name == "inference":
        return (
            f"{message} That follows an exact search, fit(). After any other, SubsetSearch.split() gives valid tests."
        )
    return message


def _parameters_after_self(method: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(method).parameters)[1:]


def _could_be_meant_for(option: str, value: object) -> bool:
    """Tell whether a value looks like one of an option's. ``fraction`` is a share, and the others are counts."""
    if option == "fraction":
        return isinstance(value, float) and value < 1
    return isinstance(value, numbers.Integral)


def number_could_be(option: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a method refuse a bare number as its first argument, if that may well be meant for ``option``.

    The first argument is a criterion, and a number there is a penalty on each coefficient. So ``best(2)`` would
    silently choose by AIC, where the user most likely wanted ``best(size=2)``.
    """

    def guard(method: Callable[P, T]) -> Callable[P, T]:
        name = method.__name__
        first_parameter = _parameters_after_self(method)[0]
        # A method whose first parameter is "select" has no default for it, so the advice must show one.
        example_rule = '"bic", ' if first_parameter == "select" else ""

        @functools.wraps(method)
        def checked(*args: P.args, **kwargs: P.kwargs) -> T:
            has_bare_argument = len(args) > 1  # args[0] is self
            if has_bare_argument and option not in kwargs and _could_be_meant_for(option, args[1]):
                value = args[1]
                raise InputError(
                    f"The first argument of {name}() is a criterion, so {name}({value}) could mean two things. "
                    f"Write {name}({example_rule}{option}={value}), or {name}({first_parameter}={value}) for that "
                    "penalty on each coefficient."
                )
            return method(*args, **kwargs)

        return checked

    return guard


def explains_keywords(method: Callable[P, T]) -> Callable[P, T]:
    """Make a method answer a keyword that it lacks with the one to type."""
    known = _parameters_after_self(method)
    name_as_called = method.__name__
    if name_as_called == "__init__":
        name_as_called = method.__qualname__.partition(".")[0]

    @functools.wraps(method)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for keyword, value in kwargs.items():
            if keyword not in known:
                hint = _instead_of_keyword(keyword, value, method.__name__, known)
                raise TypeError(f"{name_as_called}() has no argument {keyword!r}. {hint}")
        return method(*args, **kwargs)

    return checked


def _instead_of_keyword(keyword: str, value: Any, method_name: str, known: list[str]) -> str:
    """Say what to write in the place of a keyword that is not among a method's ``known`` ones."""
    shown_value = repr(value) if isinstance(value, int | float | str) else "..."
    takes_loss = "loss" in known
    our_keyword = _KEYWORDS.get(keyword)
    if our_keyword in known:
        return f"Write {method_name}({our_keyword}={shown_value})."
    if keyword == "family":
        return _instead_of_family(value, takes_loss)
    if keyword in _INSTEAD_OF_KEYWORDS and takes_loss:
        return _INSTEAD_OF_KEYWORDS[keyword]
    if keyword in _KEYWORDS_OF_THE_SEARCH:
        return f"It belongs to the search: write SubsetSearch.from_formula(formula, data, {keyword}={shown_value})."
    return suggest(keyword, known)


def _instead_of_family(family: Any, takes_loss: bool) -> str:
    """Say what to write for a family, which may be a name, a class of statsmodels, or an instance of one."""
    name = family if isinstance(family, str) else getattr(family, "__name__", type(family).__name__)
    options = LOSSES_OF_R.get(name.lower(), f'loss="{name.lower()}"')
    if takes_loss:
        return f"Write {options}."
    return f"It belongs to the search: give SubsetSearch.from_formula {options}."
