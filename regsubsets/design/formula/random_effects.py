"""Finding lme4's ``(1 | g)`` in a formula, and refusing the other random effects by name."""

import re
from typing import NamedTuple

from regsubsets._errors import InputError
from regsubsets.design.formula.syntax import QUOTED_TEXT
from regsubsets.design.formula.terms import Term, term_name


class RandomEffect(NamedTuple):
    """The two sides of ``(effects | group)``, as they were written."""

    effects: str
    group: str

    def __str__(self) -> str:
        return f"({self.effects} | {self.group})"

    @property
    def grouping_factors(self) -> list[str]:
        """The operands of a group such as ``school/teacher`` or ``school:teacher``."""
        return _split(self.group, r"[/:+*]")


def has_outer_bar(source: str) -> bool:
    """Tell whether an expression has a ``|`` outside all brackets and quotes."""
    return len(_split(source, r"\|")) > 1


def enclosing_effect(formula: str, position: int) -> tuple[RandomEffect, range] | None:
    """Read the innermost parentheses around a position as a random effect, if they have its form. Give its span too."""
    masked = _masked_quotes(formula)
    opened = []
    for bracket in re.finditer(r"[()]", masked):
        if bracket.group() == "(":
            opened.append(bracket.end())
        elif opened:
            start = opened.pop()
            if start <= position < bracket.start():
                sides = _split(formula[start : bracket.start()], r"\|+")
                return (RandomEffect(*sides), range(start, bracket.start())) if len(sides) == 2 else None
    return None


def _masked_quotes(text: str) -> str:
    return re.sub(QUOTED_TEXT, lambda quoted: "_" * len(quoted.group()), text)


def _split(text: str, operator: str) -> list[str]:
    """Split some text at an operator, wherever that is outside all brackets and quotes."""
    masked = _masked_quotes(text)
    pieces = []
    start = 0
    for match in re.finditer(operator, masked):
        before = masked[: match.start()]
        depth = sum(map(before.count, "([{")) - sum(map(before.count, ")]}"))
        if depth == 0:
            pieces.append(text[start : match.start()].strip())
            start = match.end()
    return [*pieces, text[start:].strip()]


def _categorical(group: str) -> str:
    return group if group.startswith(("C(", "factor(")) else f"C({group})"


def _in_quotes(text: str) -> str:
    return repr(text) if '"' in text else f'"{text}"'


def grouping_error(effect: RandomEffect) -> InputError:
    """Word the refusal of something after the bar that is no grouping."""
    return InputError(
        f"The groups of {effect} cannot be read. After the bar, name a column, as in (1 | site), or join several: "
        "site/plot for plots within sites, and site:year for each combination. Put arithmetic inside I()."
    )


def slope_error(effect: RandomEffect) -> InputError:
    """Word the refusal of a random effect that is more than an intercept."""
    outermost = effect.grouping_factors[0]
    return InputError(
        f"{effect} asks for a random slope, and this search fits only random intercepts. Write (1 | {effect.group}), "
        f"with the slope's variable among the other terms. For tests that allow for slopes that vary, leave the random "
        f"effects out and pass groups={_as_option(outermost)}, and the errors will be clustered. If you mean a "
        f"bitwise OR, write I{effect}."
    )


def _as_option(group: str) -> str:
    """Write a factor as ``groups=`` takes it, which is by the name of its column."""
    wrapped = re.fullmatch(r"(?:C|factor)\(([^(),]+)\)", group)
    column = group if wrapped is None else wrapped[1]
    return _in_quotes(column.strip().strip("`"))


def dispersion_error(intercept: Term) -> InputError:
    """Word the refusal of a quasi-likelihood beside a random intercept."""
    return InputError(
        f"dispersion= cannot be combined with (1 | {term_name(intercept)}), as a mixed model needs a true likelihood. "
        "Leave it out, and give each row an intercept of its own for the extra variation: make a column with "
        'data.assign(row=range(len(data))), and add + (1 | row). For counts, loss="negative_binomial" does so too.'
    )


def other_loss_error(intercept: Term, *, takes_strata: bool) -> InputError:
    """Word the refusal of a random intercept under a loss that has none."""
    labels = [factor.label for factor in intercept]
    if takes_strata:
        for_each_group = f"For a baseline hazard in each group, write + strata({', '.join(labels)}) in its place."
    else:
        term = ":".join(map(_categorical, labels))
        for_each_group = (
            f"For a fixed intercept in each group, write + {term} in its place, and pass force_in={_in_quotes(term)}."
        )
    return InputError(
        f"(1 | {term_name(intercept)}) is a random effect, which cannot be fitted with this loss, but only with "
        f'"ols", "logistic", "poisson" and "negative_binomial". Leave it out and pass groups={_as_option(labels[0])}: '
        f"the criteria, the errors and every check then allow for the groups. {for_each_group}"
    )
