"""Finding lme4's ``(1 | g)`` in a formula, and refusing the other random effects by name."""

import re
from typing import NamedTuple

from regsubsets._errors import InputError
from regsubsets.design.formula.syntax import QUOTED_TEXT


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


def enclosing_effect(formula: str, position: int) -> RandomEffect | None:
    """Read the innermost parentheses around a position as a random effect, if they have its form."""
    masked = _masked_quotes(formula)
    opened = []
    for bracket in re.finditer(r"[()]", masked):
        if bracket.group() == "(":
            opened.append(bracket.end())
        elif opened:
            start = opened.pop()
            if start <= position < bracket.start():
                sides = _split(formula[start : bracket.start()], r"\|+")
                return RandomEffect(*sides) if len(sides) == 2 else None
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


def as_fixed_effects(group: str) -> str:
    """Say how to give each level of a factor an intercept in every model, in the place of a random one."""
    term = _categorical(group)
    return f"write + {term} in its place, and pass force_in={_in_quotes(term)}"


def _categorical(group: str) -> str:
    return group if group.startswith(("C(", "factor(")) else f"C({group})"


def _in_quotes(text: str) -> str:
    return repr(text) if '"' in text else f'"{text}"'


def nested_error(effect: RandomEffect) -> InputError:
    """Word the refusal of a group that is made of several factors."""
    factors = effect.grouping_factors
    outer = factors[0]
    combined = " + ' ' + ".join(f"{factor}.astype(str)" for factor in factors)
    for_combinations = f"For one to each combination, write (1 | I({combined}))."
    if len(_split(effect.group, ":")) == len(factors):
        return InputError(
            f"{effect} has an interaction as its group, and a group must be one factor. {for_combinations}"
        )
    kind = "nested" if len(_split(effect.group, "/")) > 1 else "crossed"
    return InputError(
        f"{effect} asks for {kind} random effects, and this search fits one random intercept. For one to each "
        f"{outer}, write (1 | {outer}). {for_combinations}"
    )


def slope_error(effect: RandomEffect) -> InputError:
    """Word the refusal of a random effect that is more than an intercept."""
    group = effect.grouping_factors[0]
    return InputError(
        f"{effect} asks for a random slope, and this search fits only a random intercept. Write (1 | {group}), with "
        f"the slope's variable among the other terms. For tests that allow for slopes that vary, leave the random "
        f"effect out and pass groups={_in_quotes(group)}, and the errors will be clustered. If you mean a "
        f"bitwise OR, write I{effect}."
    )


def crossed_error(first: str, second: str) -> InputError:
    """Word the refusal of a second random intercept."""
    return InputError(
        f"(1 | {first}) and (1 | {second}) are crossed or nested random effects, and this search fits one random "
        f"intercept. Keep the one with more groups. If that is {first}, then for (1 | {second}) "
        f"{as_fixed_effects(second)}."
    )


def other_loss_error(group: str, loss: str, *, takes_strata: bool) -> InputError:
    """Word the refusal of a random intercept under a loss that has none."""
    if takes_strata:
        for_each_group = f"For a baseline hazard in each group, write + strata({group}) in its place."
    else:
        for_each_group = f"For a fixed intercept in each group, {as_fixed_effects(group)}."
    return InputError(
        f'(1 | {group}) is a random effect, which cannot be fitted with loss="{loss}". Leave it out and pass '
        f"groups={_in_quotes(group)}: the criteria, the errors and every check then allow for the groups. "
        f"{for_each_group}"
    )
