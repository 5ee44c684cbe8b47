"""What to write in the place of a function of R that a formula here does not know."""

import ast
import difflib
from typing import NamedTuple

import numpy as np

from regsubsets.design.formula.functions import BUILTINS
from regsubsets.design.formula.syntax import arguments_by_name

#: The advice for R's constants, if neither a column nor anything of the user's has such a name.
ADVICE_FOR_NAME = {
    "T": "For R's T, write True.",
    "F": "For R's F, write False.",
    "NA": "For R's NA, write np.nan.",
    "Inf": "For R's Inf, write np.inf.",
}
#: The advice for functions whose names have a dot, which Python would read as an attribute.
ADVICE_FOR_DOTTED_NAME = {
    "as.numeric": "Write x.astype(float).",
    "as.double": "Write x.astype(float).",
    "as.integer": "Write x.astype(int).",
    "as.logical": "Write I(x != 0).",
    "as.character": "Write C(x).",
    "as.ordered": "Write C(x, Poly) for polynomial contrasts, or C(x).",
    "is.na": "Write x.isna().",
}


class _Replacement(NamedTuple):
    parameters: tuple[str, ...]  #: those of R's function, in its order
    advice: str  #: a template, which the user's own arguments fill


_SMOOTH = _Replacement(
    ("x",), "Penalised smooths are not fitted. Write cr({x}, df={df}, constraints='center') for a spline."
)
_REPLACEMENTS = {
    "ns": _Replacement(("x", "df"), "Write cr({x}, df={df}, constraints='center') for a natural spline."),
    "rcs": _Replacement(
        ("x", "knots"), "Write cr({x}, df={knots} - 1, constraints='center') for a restricted cubic spline."
    ),
    "s": _SMOOTH,
    "lo": _SMOOTH,
    "pspline": _SMOOTH,
    "pol": _Replacement(("x", "degree"), "Write poly({x}, {degree})."),
    "offset": _Replacement(
        ("object",), "An offset stands alone: write + offset({object}), outside any product or function."
    ),
    "cbind": _Replacement(
        ("a", "b"), "It belongs on the left of ~, for successes and failures. On the right, write {a} + {b}."
    ),
    "interaction": _Replacement(("a", "b"), "Write C({a}):C({b})."),
    "cut": _Replacement(("x", "breaks"), "Import pandas as pd, and write pd.cut({x}, {breaks})."),
    "lag": _Replacement(("x", "k"), "Write {x}.shift(1), with the rows in the order of time."),
    "ordered": _Replacement(("x",), "Write C({x}, Poly) for polynomial contrasts, or C({x})."),
    "pmin": _Replacement(("a", "b"), "Write np.minimum({a}, {b})."),
    "pmax": _Replacement(("a", "b"), "Write np.maximum({a}, {b})."),
    "Surv": _Replacement(("time", "event"), 'It stands alone on the left of ~, with loss="cox".'),
    "strata": _Replacement(
        ("g",),
        "Strata stand alone: write + strata({g}), outside any product or function. For a slope in each stratum, add "
        "x:C({g}).",
    ),
    "strat": _Replacement(("g",), 'Write strata({g}), with loss="cox".'),
    "cluster": _Replacement(("id",), "Leave it out, and pass groups='{id}'."),
    "tt": _Replacement(
        ("x",), "Split each row at some times, as R's survSplit() does, and write Surv(start, stop, event) on the left."
    ),
    "relevel": _Replacement(("x", "ref"), "Write C({x}, Treatment({ref}))."),
    "ifelse": _Replacement(("test", "yes", "no"), "Write np.where({test}, {yes}, {no})."),
}
#: The advice shows these for arguments that the user left out, so that it can be typed as it stands.
_EXAMPLE_ARGUMENTS = {"df": "3", "knots": "4", "degree": "2"}
#: How like a known function's name an unknown one must be, on difflib's scale from 0 to 1, to pass for a slip.
_LEAST_LIKENESS = 0.8


def suggest_function(name: str) -> str:
    """Offer the known function of which a name is a likely misspelling, if there is one."""
    if callable(vars(np).get(name)):
        return f"For NumPy's, write np.{name}()."
    functions = {known.lower(): known for known, value in BUILTINS.items() if callable(value)}
    nearest = difflib.get_close_matches(name.lower(), functions, n=1, cutoff=_LEAST_LIKENESS)
    offer = f"Did you mean {functions[nearest[0]]!r}? " if nearest else ""
    return f"{offer}A function of your own must be defined first."


def advice_for_call(name: str, call: ast.Call) -> str | None:
    """Say what to write for a call of R's function of this name, with the user's arguments. None if we have no advice.

    An argument that the call lacks is shown by an example, or else by the name of its parameter.
    """
    if name not in _REPLACEMENTS:
        return None
    replacement = _REPLACEMENTS[name]
    arguments = {parameter: parameter for parameter in replacement.parameters}
    arguments |= _EXAMPLE_ARGUMENTS
    arguments |= arguments_by_name(call, replacement.parameters)
    return replacement.advice.format_map(arguments)
