"""From the text of a factor to an `Expression`, by finding what each of its names means before anything is run.

A name that is used as a value is looked for among the columns, then in the caller's scope, then among the names that
every formula knows, and last among Python's own. A name that is called skips the columns, so that a column ``C`` or
``log`` does not hide the function.
"""

import ast
import builtins
import types
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets.design.data.frames import Columns, is_plain
from regsubsets.design.formula.column_usage import uses_of
from regsubsets.design.formula.expression import Expression, placeholder
from regsubsets.design.formula.functions import BUILTINS
from regsubsets.design.formula.patsy_spelling import WrittenCode
from regsubsets.design.formula.r_advice import ADVICE_FOR_NAME, advice_for_call, suggest_function
from regsubsets.design.formula.stateful_transforms import StatefulCall, transform_class_of
from regsubsets.design.formula.syntax import bare_name, syntax_tree

#: Marks a name that a scope lacks. None would not do, because it may be the value of a name.
_ABSENT = object()


def parse_expression(source: str, label: str, columns: Columns, scope: Mapping[str, Any]) -> Expression:
    """Make the expression for the text of one factor. ``label`` is that text as the user spelt it."""
    if is_plain(source) and source in columns:
        return Expression.of_column(columns.key(source))
    try:
        tree = syntax_tree(source)
    except (SyntaxError, ValueError):
        raise InputError(
            f"{label!r} in the formula is not a valid expression. Is an operator missing? A column whose "
            "name has spaces or signs goes in backticks: `% fat`."
        ) from None

    used_as_series = _names_used_as_series(tree)
    resolver = _Resolver(columns, scope, _names_bound_within(tree))
    resolved = resolver.visit(tree)
    if isinstance(resolved, ast.Name) and resolver.variables:  # such as Q("% fat"), or a vector from the scope
        expression = Expression.of_column(resolver.variables[0])
    else:
        expression = _computed_expression(source, label, resolved, resolver)
    expression.outside = resolver.outside
    numpy_arrays = frozenset(key for key, vector in resolver.outside.items() if type(vector) is np.ndarray)
    expression.arrays = numpy_arrays - used_as_series
    return expression


def _computed_expression(source: str, label: str, resolved: ast.expr, resolver: "_Resolver") -> Expression:
    """Make an expression that has code, from what the resolver found in it."""
    expression = Expression(label, tuple(resolver.variables), ast.unparse(resolved))
    expression.names = resolver.names
    expression.tables = tuple(resolver.tables)

    placeholders = [placeholder(position) for position in range(len(resolver.variables))]
    expression.uses = uses_of(resolved, placeholders, resolver.names)

    meanings = resolver.names | resolver.stateful_functions
    builtin_names = {name for name, value in meanings.items() if value is BUILTINS.get(name, _ABSENT)}
    expression.written = WrittenCode(source, builtin_names, resolver.quoted_columns)
    return expression


def _names_bound_within(tree: ast.expr) -> set[str]:
    """Find the names that an expression defines itself: a lambda's parameters, and a comprehension's variables."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.arg):
            names.add(node.arg)
    return names


def _names_used_as_series(tree: ast.expr) -> set[str]:
    """Find the names that are used with an attribute that an array lacks, as w is in ``w.shift()``."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and not hasattr(np.ndarray, node.attr):
            names.add(node.value.id)
    return names


def _is_vector(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, list | pd.Series | pd.Categorical | pd.Index)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | np.ndarray) and value.ndim == 2


class _Resolver(ast.NodeTransformer):
    """Replaces each column in a syntax tree by a placeholder, and collects the value of every other name.

    The attributes ``variables``, ``names``, ``outside`` and ``tables`` become those of the `Expression`.
    """

    def __init__(self, columns: Columns, scope: Mapping[str, Any], local_names: set[str]) -> None:
        self._columns = columns
        self._scope = scope
        self._local_names = local_names
        self.variables: list[Hashable] = []
        self.names: dict[str, Any] = {}
        self.outside: dict[Hashable, Any] = {}
        self.tables: list[str] = []
        self.stateful_functions: dict[str, Any] = {}  # by the names that they had before a StatefulCall replaced them
        self.quoted_columns: dict[str, Hashable] = {}

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Resolve a name that is used as a value. A vector with a value for each row counts as a further column."""
        name = node.id
        if name in self._local_names:
            return node
        meanings = [] if name in self._columns else self._meanings_of(name)
        if not meanings and name not in self._columns and name in ADVICE_FOR_NAME:
            raise InputError(f"{name!r} is not a column of the data. {ADVICE_FOR_NAME[name]}")
        if not meanings:  # it is a column, or else looking it up as one raises the error
            return self._as_variable(self._columns.key(name))

        value = meanings[0]
        n_rows = len(self._columns.frame)
        if _is_vector(value) and len(value) == n_rows:
            self.outside[name] = value
            return self._as_variable(name)
        if _is_matrix(value) and len(value) == n_rows:
            if name not in self.tables:
                self.tables.append(name)
            return self._as_value(name, value.copy())  # the search must not change if the user's matrix does
        return self._as_value(name, value)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Resolve ``np.log`` to the module's function, even if there is a column ``np``."""
        owner = bare_name(node.value)
        if owner and owner not in self._local_names:
            modules = [value for value in self._meanings_of(owner) if isinstance(value, types.ModuleType)]
            if modules and (owner not in self._columns or hasattr(modules[0], node.attr)):
                return ast.Attribute(self._as_value(owner, modules[0]), node.attr, ast.Load())
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Resolve a call. ``Q("name")`` is never run: it becomes the column that it names."""
        name = bare_name(node.func)
        if name == "Q":
            key = self._columns.key(self._name_within_q(node))
            self.quoted_columns[ast.unparse(node)] = key
            return self._as_variable(key)

        if name and name not in self._local_names:
            node.func = self._as_value(name, self._function_named(name, node))
        else:
            node.func = self.visit(node.func)
        transform_class = transform_class_of(self._value_of(node.func))
        if transform_class is not None:
            node.func = self._as_stateful_call(node, transform_class)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _meanings_of(self, name: str) -> list[Any]:
        """List what a name means apart from the columns, in the order of precedence."""
        candidates = [self._scope.get(name, _ABSENT), BUILTINS.get(name, _ABSENT), getattr(builtins, name, _ABSENT)]
        return [value for value in candidates if value is not _ABSENT]

    def _as_variable(self, key: Hashable) -> ast.Name:
        """Record that the expression reads a column, and give the placeholder for it."""
        if key not in self.variables:
            self.variables.append(key)
        return ast.Name(placeholder(self.variables.index(key)), ast.Load())

    def _as_value(self, name: str, value: Any) -> ast.Name:
        """Record the value of a name, and give a node for that name."""
        self.names[name] = value
        return ast.Name(name, ast.Load())

    def _as_stateful_call(self, call: ast.Call, transform_class: type) -> ast.Name:
        """Give a call of a stateful transform a function of its own, named after its place in the text.

        In ``I(center(x) * center(z))``, each of the two calls has a different mean to remember.
        """
        if isinstance(call.func, ast.Name):
            self.stateful_functions[call.func.id] = self.names.pop(call.func.id)
        unique_name = f"_{transform_class.__name__}{call.col_offset}"
        return self._as_value(unique_name, StatefulCall(transform_class))

    def _value_of(self, node: ast.AST) -> Any:
        """Give what a resolved name such as ``bs`` or ``patsy.bs`` stands for, or None for any other node."""
        if isinstance(node, ast.Attribute):
            return getattr(self._value_of(node.value), node.attr, None)
        return self.names.get(bare_name(node))

    def _function_named(self, name: str, call: ast.Call) -> Any:
        """Find the first meaning of a name that can be called.

        After ``from math import log``, that would be a function that takes no column. So math's functions come last.
        """
        functions = [value for value in self._meanings_of(name) if callable(value)]
        if not functions:
            advice = advice_for_call(name, call)
            if advice is None:
                advice = suggest_function(name)
            raise InputError(f"The formula calls {name}(), which is not a known function. {advice}")
        for function in functions:
            if getattr(function, "__module__", "") != "math":
                return function
        return functions[0]

    def _name_within_q(self, call: ast.Call) -> Any:
        """Give the name of the column that a call of ``Q()`` asks for: a literal, or a variable that holds one."""
        argument = call.args[0] if len(call.args) == 1 else None
        if isinstance(argument, ast.Constant):
            return argument.value
        if isinstance(argument, ast.UnaryOp):  # a negative number, whose column is also found by its text
            return ast.unparse(argument)
        if isinstance(argument, ast.Name) and isinstance(self._scope.get(argument.id), str | int):
            return self._scope[argument.id]
        raise InputError("Q() takes one column name in quotes, as in Q('% fat').")
