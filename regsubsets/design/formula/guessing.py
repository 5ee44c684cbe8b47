"""Every guess at what a user's expression does, whether from its bytecode or from running it on altered data.

patsy runs an expression once, and takes what comes. We promise more, in ``docs/input.md``, and each promise needs an
answer that the text of a formula cannot give, because it may call a function of the user's own that does anything:

- A row with a gap is dropped, unless the function deals with gaps. Does it? See `names_inside_functions`.
- New rows get their lags from each other, but never a mean. Which rows does a value use? See `reach_of` and
  `changes_when_alone`.
- The gap that a lag leaves drops its row, but the logarithm of a negative number is an error. Both are NaN, so which
  is which? See `gaps_without_undefined_values`.
- A comparison with a missing value is missing, though NumPy calls it False. Is a value in a row with a gap real? See
  `gaps_with_strict_comparisons`.
- Integers do not overflow, and yet ``k.astype(str)`` sees integers. Would floats mend the result, or spoil it? See
  `integers_overflowed`.

A list of known functions would answer for pandas' methods, but not for the same method inside a user's function. So we
look and try, and each function here says how it can be misled. No value from a trial ever enters the design.
"""

import ast
import operator
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from regsubsets._typing import BoolArray, IntArray
from regsubsets.design.data.column_types import as_floats, gaps_in, kind_of
from regsubsets.design.formula.running import (
    FactorValues,
    Inputs,
    agrees_where_known,
    holds_integers,
    integers_as_floats,
    results_agree,
    with_numpy_dtype,
)
from regsubsets.design.formula.syntax import syntax_tree

#: What the value in a row depends on: that row, some rows near it (as a lag does), or all the rows (as a mean does).
Reach = Literal["row", "neighbours", "all"]

#: A trial on more rows than this would take longer, and show no more.
_MOST_ROWS_IN_TRIAL = 2_000
#: For each arithmetic operator, the name of its function in the module ``operator``.
_ARITHMETIC = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.Pow: "pow",
}
#: pandas has a method under each of those names, and ``div`` besides.
_ARITHMETIC_METHODS = {*_ARITHMETIC.values(), "div"}
#: For each kind of column, the dtype of pandas whose missing value is NA.
_NULLABLE_DTYPES = {"number": "Float64", "text": "string", "category": "string"}


def names_inside_functions(values: Iterable[Any]) -> set[str]:
    """List the global names and the attributes that the bytecode of some functions mentions.

    For ``lambda x: x.fillna(0)`` that is "fillna", so the function is taken to fill gaps. The source would not do,
    because a function from the prompt has none. A name is missed if it is inside a further function that is called.
    """
    names: set[str] = set()
    for value in values:
        if hasattr(value, "__code__"):
            names.update(value.__code__.co_names)
    return names


def reach_of(inputs: Inputs, result: FactorValues) -> Reach:
    """Guess which rows a value depends on, by running the expression on some of the rows and comparing with ``result``.

    If a value depends on its own row alone, any rows in any order give the same values as before. If it depends on its
    neighbours, each half of the data gives the same values, except for gaps where the neighbours were cut off. A mean
    or a running total passes neither trial, unless by chance it comes out the same. That happens to the maximum of
    sorted rows, and to the means of groups that no half cuts, so some rows are also tried alone.
    """
    n_rows = len(inputs.index)
    uses = inputs.expression.uses
    if uses.as_factor or n_rows < 2:
        return "row"
    if changes_when_alone(inputs, result):
        return "all"

    def is_reproduced_in(rows: IntArray) -> bool:
        return results_agree(inputs.take(rows).attempt(), result.take(rows))

    def is_reproduced_or_missing_in(rows: IntArray) -> bool:
        return agrees_where_known(inputs.take(rows).attempt(), result.take(rows))

    all_rows = np.arange(n_rows)
    # A method such as ffill runs down the column even if, on these data, it changes nothing.
    if not uses.in_order:
        alternate_rows_backwards = all_rows[::-2][:_MOST_ROWS_IN_TRIAL]
        if is_reproduced_in(_three_distant_rows(inputs, result)) and is_reproduced_in(alternate_rows_backwards):
            return "row"
    halves = np.array_split(all_rows, 2)
    if all(is_reproduced_or_missing_in(half) for half in halves):
        return "neighbours"
    return "all"


def changes_when_alone(inputs: Inputs, result: FactorValues, take: Callable[..., Inputs] = Inputs.take) -> bool:
    """Tell whether some row has another value by itself than in ``result``. To have none, as a lag has, is no change.

    A row by itself is its own mean, maximum and median. The rows that are tried are the farthest from those.
    """
    for row in _extreme_rows(inputs, result):
        alone = take(inputs, [row]).attempt()
        among_others = result.take([row])
        is_comparable = alone is not None and alone.values.shape == among_others.values.shape
        if is_comparable and not agrees_where_known(alone, among_others):
            return True
    return False


def _extreme_rows(inputs: Inputs, result: FactorValues) -> list[int]:
    """Pick, among the rows that have a value, those in which that or a variable of numbers is least and greatest."""
    with_value = np.flatnonzero(~gaps_in(result.values) & inputs.complete())
    if len(with_value) == 0:
        return []
    columns = [as_floats(column) for column in inputs.columns if kind_of(column) == "number"]
    columns.append(result.values[:, 0] if result.numeric else pd.factorize(result.values)[0])
    rows = set()
    for column in columns:
        rows.add(int(with_value[column[with_value].argmin()]))
        rows.add(int(with_value[column[with_value].argmax()]))
    return sorted(rows)


def _three_distant_rows(inputs: Inputs, result: FactorValues) -> IntArray:
    """Pick the last, the middle and the first of the rows that have a value, or every row if none has one.

    So few rows are unlikely to have the mean, the median or the range of the whole.
    """
    with_value = np.flatnonzero(~gaps_in(result.values) & inputs.complete())
    if len(with_value) == 0:
        return np.arange(len(inputs.index))
    positions = np.unique(np.linspace(0, len(with_value) - 1, 3).astype(int))
    return with_value[positions][::-1]


def integers_overflowed(inputs: Inputs) -> bool:
    """Guess why an expression gives other values for integers than for the same numbers as floats.

    Either the integers overflowed, as in ``k**30``, or the expression depends on the dtype, as ``k.astype(str)`` does.
    So both runs are repeated with each integer replaced by 1, 2 or 3. If the difference is then gone, it came from the
    size of the numbers. Overflow is missed if even these overflow, as they do in ``k**50``.
    """
    small_integers = [_made_small(column) if holds_integers(column) else column for column in inputs.columns]
    small_floats = integers_as_floats(small_integers)
    from_integers = replace(inputs, columns=small_integers).attempt(learn=True)
    from_floats = replace(inputs, columns=small_floats).attempt(learn=True)
    if from_integers is None and from_floats is None:  # a spline may fail on so few values, whatever their dtype
        return True
    return results_agree(from_integers, from_floats)


def _made_small(column: pd.Series) -> pd.Series:
    """Map integers to 1, 2 and 3, and keep their gaps. Zero is avoided, as it has no logarithm and no reciprocal."""
    small = as_floats(column) % 3 + 1
    return pd.Series(small, column.index, name=column.name).astype("Int64")


def gaps_with_strict_comparisons(inputs: Inputs) -> BoolArray | None:
    """Mark the rows in which an expression is missing if a comparison with a missing value is missing too.

    Where x is missing, ``x.shift()`` has a real value, but ``x > x.mean()`` only seems to, because NaN > 0 is False.
    So the expression is run again with pandas' NA in the place of NaN, since NA > 0 is NA. Many functions refuse NA,
    and then the answer is None.
    """
    result = inputs.attempt(convert=_with_na_in_gaps)
    return None if result is None else gaps_in(result.values)


def _with_na_in_gaps(column: pd.Series) -> pd.Series:
    converted = with_numpy_dtype(column)
    nullable_dtype = _NULLABLE_DTYPES.get(kind_of(column))
    if nullable_dtype is None or not column.hasnans:
        return converted
    return converted.astype(nullable_dtype)


def gaps_without_undefined_values(inputs: Inputs) -> BoolArray | None:
    """Mark the rows in which an expression would be missing even if all its arithmetic were defined.

    In ``np.log(x).diff()``, the first row is NaN for want of a row before it, and others may be NaN because x is
    negative. So the expression is run again, with some number in the place of each undefined value as soon as it
    arises. The gaps that remain come from the gaps and the ends of the data. The answer is None if that run fails.

    A function of the user's own is one step. If anything in it is undefined, all the gaps that it makes are taken so.
    """
    expression = inputs.expression
    assert expression.code is not None
    guarded_tree = _GuardEachStep().visit(syntax_tree(expression.code))
    operators = {f"_{name}": getattr(operator, name) for name in _ARITHMETIC.values()}
    names = {"_guarded_call": _guarded_call, **operators, **expression.names}
    guarded_expression = expression.with_code(ast.unparse(guarded_tree), names)
    result = replace(inputs, expression=guarded_expression).attempt()
    return None if result is None else gaps_in(result.values)


class _GuardEachStep(ast.NodeTransformer):
    """Rewrites ``f(x)`` as ``_guarded_call(f, x)``, and ``a / b`` as ``_guarded_call(_truediv, a, b)``."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if type(node.op) not in _ARITHMETIC:
            return node
        function = ast.Name(f"_{_ARITHMETIC[type(node.op)]}")
        return ast.Call(ast.Name("_guarded_call"), [function, node.left, node.right], [])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        return ast.Call(ast.Name("_guarded_call"), [node.func, *node.args], node.keywords)


def _guarded_call(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call a function, and put a number in the place of each value that its arithmetic left undefined.

    NumPy reports an undefined operation, which a lag is not. But pandas silences those reports in its operators, and in
    methods such as ``div`` and ``rdiv``, so these are always under suspicion.
    """
    reports: list[str] = []
    with np.errstate(invalid="call", divide="call", call=lambda report, _: reports.append(report)):
        result = function(*args, **kwargs)
    is_arithmetic = getattr(function, "__name__", "").removeprefix("r") in _ARITHMETIC_METHODS
    if not reports and not is_arithmetic:
        return result
    if np.ndim(result) == 0 or np.asarray(result).dtype.kind != "f":
        return result
    owner_of_method = getattr(function, "__self__", None)
    return _with_undefined_values_replaced(result, operands=[owner_of_method, *args])


def _with_undefined_values_replaced(result: Any, operands: list[Any]) -> Any:
    """Replace each NaN and infinity, except in the rows in which an operand was missing already.

    The stand-in is one of the finite results, so that it probably suits the next step as well as they do.
    """
    n_rows = len(result)
    numbers = np.asarray(result).reshape(n_rows, -1)
    is_finite = np.isfinite(numbers)
    stand_in = numbers[is_finite][0] if is_finite.any() else 1.0

    undefined = ~is_finite
    for operand in operands:
        if isinstance(operand, pd.Series | pd.DataFrame | np.ndarray) and operand.shape[:1] == (n_rows,):
            undefined[gaps_in(operand)] = False
    undefined = undefined.reshape(result.shape)
    if isinstance(result, np.ndarray):
        return np.where(undefined, stand_in, result)
    return result.mask(undefined, stand_in)
