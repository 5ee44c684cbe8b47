"""Refusing the ``|`` of R's formulas, which Python would read as a bitwise OR.

In R, ``x | firm`` absorbs fixed effects. With columns of whole numbers, Python computes that without complaint, and the
fit would be nonsense. So a ``|`` may only join booleans, unless it is inside ``I()`` or another function. The random
effects, such as ``(1 | site)``, have been read before this.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

from regsubsets._errors import InputError
from regsubsets.design.data.column_types import kind_of
from regsubsets.design.data.frames import Columns
from regsubsets.design.formula import variables
from regsubsets.design.formula.name_resolution import parse_expression
from regsubsets.design.formula.running import unmarked_rows
from regsubsets.design.formula.syntax import QUOTED_TEXT, bare_name, syntax_tree


def check_bars(source: str, label: str, formula: str, columns: Columns, scope: Mapping[str, Any]) -> None:
    """Refuse a factor whose outermost operator is a ``|`` that joins anything but booleans."""
    if "|" not in _without_quoted_text(source):
        return
    try:
        node = syntax_tree(source)
    except SyntaxError:  # as in "x || g" and ". | g"
        raise _bar_error(label, formula) from None
    while isinstance(node, ast.Call) and bare_name(node.func) in ("C", "factor") and node.args:
        node = node.args[0]
    operands = _operands_of_bars(node)
    if len(operands) > 1 and not all(_is_boolean(operand, columns, scope) for operand in operands):
        raise _bar_error(label, formula)


def joins_booleans(source: str, columns: Columns, scope: Mapping[str, Any]) -> bool:
    """Tell whether all that an expression's outermost bars join is True or False."""
    try:
        node = syntax_tree(source)
    except SyntaxError:
        return False
    return all(_is_boolean(operand, columns, scope) for operand in _operands_of_bars(node))


def _without_quoted_text(text: str) -> str:
    return re.sub(QUOTED_TEXT, "", text)


def _operands_of_bars(node: ast.expr) -> list[ast.expr]:
    """Give a, b and c for ``a | b | c``. Any other expression is its own only operand."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
        return _operands_of_bars(node.left) + _operands_of_bars(node.right)
    return [node]


def _is_boolean(operand: ast.expr, columns: Columns, scope: Mapping[str, Any]) -> bool:
    """Compute an operand on the data, as if it were a factor, and tell whether its values are True and False."""
    if isinstance(operand, ast.Constant):
        return isinstance(operand.value, bool)
    source = ast.unparse(operand)
    try:
        expression = parse_expression(source, source, columns, scope)
    except InputError:
        if isinstance(operand, ast.Name):  # the error for a misspelt column says more than ours would
            raise
        return False

    frame = columns.frame
    variable = variables.read_all([expression], frame.__getitem__, frame.index, weights=None)[expression]
    if isinstance(variable, variables.Levels):
        return kind_of(variable.column) == "truth"
    complete = unmarked_rows(variable.missing.values(), len(frame))
    factor, _ = variable.learn(complete, notes=[])
    return factor.levels is not None and all(isinstance(level, bool) for level in factor.levels)


def _bar_error(label: str, formula: str) -> InputError:
    """Say what was probably meant: the trials of brms, a random effect of lme4, or the fixed effects of fixest."""
    before_bar, _, after_bar = label.rpartition("|")
    group = after_bar.strip()
    if group.startswith("trials("):
        successes = before_bar.strip()
        trials = group.removeprefix("trials(").removesuffix(")")
        return InputError(
            f"In a formula, | is not understood. For successes out of trials, write cbind({successes}, "
            f'{trials} - {successes}) with loss="logistic".'
        )

    as_fixed_effects = f'write + C({group}) in its place, and pass force_in="C({group})"'
    as_bitwise_or = f"If you mean a bitwise OR, write I({label})."
    if _first_bar_is_in_parentheses(formula):
        return InputError(
            f"({label}) looks like a random effect, and the only one that can be fitted is + (1 | {group}). To give "
            f"each level of {group} a fixed intercept in every model, {as_fixed_effects}. {as_bitwise_or}"
        )
    return InputError(
        f"The | before {group} looks like fixed effects, which a formula cannot absorb. To keep them in every model, "
        f"{as_fixed_effects}. For a random intercept, write + (1 | {group}). {as_bitwise_or}"
    )


def _first_bar_is_in_parentheses(formula: str) -> bool:
    before_bar = _without_quoted_text(formula).partition("|")[0]
    return before_bar.count("(") > before_bar.count(")")
