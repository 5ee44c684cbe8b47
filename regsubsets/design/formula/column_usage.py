"""What the text of an expression shows about how it uses its columns.

A column of text such as "250.1" should be numbers in ``log(x)``, but text in ``C(x)`` and in ``x.str[:3]``. The rules
here decide such matters from the operators and the names that the expression contains. Nothing is run.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from regsubsets.design.data.column_types import Text
from regsubsets.design.formula.functions import BUILTINS, is_builtin
from regsubsets.design.formula.stateful_transforms import StatefulCall
from regsubsets.design.formula.syntax import bare_name

#: What an expression needs a column to be. None means that its text does not show.
Use = Literal["text", "number"] | None

#: The names and constants by which an expression asks for a missing value, as in ``np.nan`` and ``errors="coerce"``.
_ASK_FOR_MISSING = {"nan", "NA", "None", "coerce"}
#: The methods of pandas that run down a column, so that their values depend on the order of the rows.
_RUN_DOWN_COLUMN = {
    *("shift", "diff", "pct_change", "rolling", "expanding", "ewm"),
    *("cumsum", "cumprod", "cummax", "cummin", "cumcount", "ffill", "bfill", "interpolate"),
}
#: The functions and methods that take their argument as the labels of groups.
_TAKE_LABELS = {"groupby", "Categorical", "get_dummies", "factorize"}
#: The methods that show a column to be text if they are given text, as ``g.isin(["a", "b"])`` is.
_MATCH_VALUES = {"isin", "map", "apply", "replace", "eq", "ne", "fillna", "astype", "between"}
#: The string operations in which a space around a cell counts as a character.
_COUNTS_CHARACTERS = re.compile(r"\.str(\[|\.(len|slice|get)\()")
#: The uses of a column that need its rows, but none of its values.
_COUNTS_ROWS = re.compile(r"\blen\(\w+\)|\w+\.(index|size|shape)\b")


class Uses(NamedTuple):
    """How an expression treats text, missing values and the order of the rows."""

    columns: tuple[Use, ...] = ()  #: what it needs each of its variables to be
    text: Text = "tidy"  #: whether it needs the spaces around a cell, and the blank cells
    asks_for_missing: bool = False  #: whether it makes values missing on purpose, as ``x.where(x > 0)`` does
    calls_own_function: bool = False  #: whether it calls a function of the user's, of which its text shows nothing
    unread: tuple[int, ...] = ()  #: the positions of the variables that only give their rows, as in ``len(x)``
    in_order: bool = False  #: whether it runs down a column, as ``x.shift()`` does
    as_factor: bool = False  #: whether it is just a column inside ``C()`` or ``factor()``

    @property
    def may_make_missing(self) -> bool:
        """Whether a NaN in a complete row may be meant. Otherwise it is a slip, such as a value outside the bins."""
        return self.asks_for_missing or self.calls_own_function


def uses_of(tree: ast.expr, placeholders: list[str], names: Mapping[str, Any]) -> Uses:
    """Inspect an expression in which ``placeholders`` stand for the columns, and ``names`` has every other name."""
    nodes = list(ast.walk(tree))
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    mentioned = attributes.union(names)
    constants = {str(node.value) for node in nodes if isinstance(node, ast.Constant)}
    names_missing = not _ASK_FOR_MISSING.isdisjoint(mentioned | constants)
    return Uses(
        columns=_uses_of_columns(nodes, placeholders, names),
        text=_text_needed(tree),
        asks_for_missing=names_missing or any(map(_masks_as_missing, nodes)),
        calls_own_function=any(map(_is_own_function, names.values())),
        unread=_unread_variables(tree, placeholders),
        in_order=not _RUN_DOWN_COLUMN.isdisjoint(mentioned),
        as_factor=_is_column_as_factor(tree, placeholders, names),
    )


def _unread_variables(tree: ast.expr, placeholders: list[str]) -> tuple[int, ...]:
    reading_values = _COUNTS_ROWS.sub("", ast.unparse(tree))
    return tuple(position for position, name in enumerate(placeholders) if not re.search(rf"{name}\b", reading_values))


def _is_own_function(value: Any) -> bool:
    return callable(value) and not is_builtin(value) and not isinstance(value, StatefulCall | type)


def _called_name(call: ast.Call) -> str:
    """Give the name of the function or method, without what it belongs to: "where" for ``np.where(...)``."""
    if isinstance(call.func, ast.Attribute):
        return call.func.attr
    return bare_name(call.func)


def _masks_as_missing(node: ast.AST) -> bool:
    """Tell whether a node is ``x.where(test)`` or ``x.mask(test)``, with no other value to put in."""
    if not isinstance(node, ast.Call) or _called_name(node) not in ("where", "mask"):
        return False
    return len(node.args) + len(node.keywords) == 1


def _makes_factor(call: ast.Call, names: Mapping[str, Any]) -> bool:
    function = names.get(bare_name(call.func))
    return function is BUILTINS["C"] or function is BUILTINS["factor"]


def _is_column_as_factor(tree: ast.expr, placeholders: list[str], names: Mapping[str, Any]) -> bool:
    if not isinstance(tree, ast.Call) or not tree.args:
        return False
    return _makes_factor(tree, names) and bare_name(tree.args[0]) in placeholders


def _text_needed(tree: ast.expr) -> Text:
    """Keep blank cells for an expression that looks for them, and spaces for one that matches or counts them."""
    matched_texts: list[str] = []
    for node in ast.walk(tree):
        if _matches_whole_cells(node):
            matched_texts += _texts_within(node)
    if any(text.strip() == "" for text in matched_texts):
        return "verbatim"
    matches_spaces = any(text != text.strip() for text in matched_texts)
    if matches_spaces or _COUNTS_CHARACTERS.search(ast.unparse(tree)):
        return "padded"
    return "tidy"


def _matches_whole_cells(node: ast.AST) -> bool:
    """Tell whether the texts within a node are compared with cells, as in ``g == " a"`` or ``levels=[" a"]``.

    The arguments of a string method are not: ``g.str.replace(" ", "")`` does not look for a blank cell.
    """
    if isinstance(node, ast.keyword):
        return node.arg == "levels"
    if isinstance(node, ast.Call):
        name = _called_name(node)
        takes_cells = name in _MATCH_VALUES or name == "Treatment"
        return takes_cells and ".str." not in ast.unparse(node)
    return isinstance(node, ast.Compare)


def _texts_within(node: ast.AST) -> list[str]:
    constants = [inner.value for inner in ast.walk(node) if isinstance(inner, ast.Constant)]
    return [constant for constant in constants if isinstance(constant, str)]


def _uses_of_columns(nodes: list[ast.AST], placeholders: list[str], names: Mapping[str, Any]) -> tuple[Use, ...]:
    """Say what each column is needed as. Text wins if its mentions differ, since numbers would lose its spelling."""
    parents = {}
    for node in nodes:
        for child in ast.iter_child_nodes(node):
            parents[child] = node

    uses: list[Use] = []
    for placeholder in placeholders:
        mentions = [node for node in nodes if bare_name(node) == placeholder]
        shown = {_use_of_mention(mention, parents, names) for mention in mentions}
        if "text" in shown:
            uses.append("text")
        elif "number" in shown:
            uses.append("number")
        else:
            uses.append(None)
    return tuple(uses)


def _use_of_mention(node: ast.AST, parents: Mapping[ast.AST, ast.AST], names: Mapping[str, Any]) -> Use:
    """Follow one mention of a column outwards, to the first operation that shows whether it is text or numbers."""
    while node in parents:
        parent = parents[node]
        use = _use_shown_by(parent, node, names)
        if use is not None:
            return use
        node = parent
    return None


def _use_shown_by(operation: ast.AST, operand: ast.AST, names: Mapping[str, Any]) -> Use:
    """Say what one operation needs its operand to be. An operator needs numbers, unless it has text on one side."""
    if isinstance(operation, ast.Attribute) and operation.attr == "str":
        return "text"
    if isinstance(operation, ast.Compare | ast.BinOp | ast.UnaryOp):
        has_text = any(_holds_text(side, names) for side in ast.iter_child_nodes(operation))
        return "text" if has_text else "number"
    if not isinstance(operation, ast.Call):
        return None

    called_name = _called_name(operation)
    if called_name in _MATCH_VALUES and any(_holds_text(argument, names) for argument in operation.args):
        return "text"
    if operand is operation.func:  # the column is what the method belongs to, and not an argument
        return None
    if called_name in _TAKE_LABELS or _makes_factor(operation, names):
        return "text"
    function = names.get(bare_name(operation.func))
    if is_builtin(function) and function is not BUILTINS["I"]:  # such as log, center and bs
        return "number"
    return None


def _holds_text(node: ast.AST, names: Mapping[str, Any]) -> bool:
    """Tell whether an operand is text or a collection with text in it, either written out or given by a name."""
    if isinstance(node, ast.Dict):
        return any(key is not None and _holds_text(key, names) for key in node.keys)
    if isinstance(node, ast.List | ast.Tuple | ast.Set):
        return any(_holds_text(item, names) for item in node.elts)
    if isinstance(node, ast.Constant):
        return _is_or_contains_text(node.value)
    return _is_or_contains_text(names.get(bare_name(node)))


def _is_or_contains_text(value: Any) -> bool:
    """Tell whether a value is text, the type ``str``, or a flat collection with text. A mapping counts by its keys."""
    if isinstance(value, type):
        return value is str
    if isinstance(value, str):
        is_numeric_dtype = value.lower().startswith(("float", "int"))  # as in x.astype("float")
        return not is_numeric_dtype
    items = value.keys() if hasattr(value, "keys") else value
    is_flat_collection = hasattr(items, "__len__") and getattr(items, "ndim", 1) == 1
    return is_flat_collection and any(isinstance(item, str) for item in items)
