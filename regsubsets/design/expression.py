"""One Python expression of a formula: the columns that it reads, and what it has learned."""

import ast
import builtins
import sys
import types
from collections import ChainMap
from collections.abc import Hashable, Mapping
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import patsy

from regsubsets._errors import InputError, check_integer, suggest
from regsubsets.design.frames import Columns, label_of
from regsubsets.design.functions import BUILTINS, INSTEAD
from regsubsets.design.plain import plain_call, plain_name

_HANDLES_GAPS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_ABSENT = object()


def caller_scope(eval_env: Any) -> Mapping[str, Any]:
    """Return the names that the caller of the calling function sees, or those ``eval_env`` frames further up."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return ChainMap(eval_env.namespace)
    if isinstance(eval_env, Mapping):
        return eval_env
    depth = check_integer("eval_env", eval_env, -1)
    if depth == -1:
        return {}
    try:
        frame = sys._getframe(2 + depth)
    except ValueError:
        raise InputError(f"eval_env={depth} is deeper than the call stack. Use 0 for the caller's names.") from None
    return ChainMap(dict(frame.f_locals), frame.f_globals)


class _Learner:
    """A stateful transform that learns on its first call, and only applies itself after that."""

    def __init__(self, kind: type) -> None:
        # patsy's transforms refuse to be pickled, so only their attributes are kept.
        self._kind = kind
        self._state: dict[str, Any] | None = None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        transform = self._kind()
        if self._state is None:
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            self._state = vars(transform)
        vars(transform).update(self._state)
        return transform.transform(*args, **kwargs)


class Expression:
    """A factor of a formula. Its columns reach it as values, so their names are never run."""

    def __init__(self, label: str, variables: tuple[Hashable, ...], code: str | None = None) -> None:
        self.label, self.variables, self.code = label, variables, code
        self.names: dict[str, Any] = {}
        #: Vectors found in the caller's scope, which are treated as further columns.
        self.outside: dict[Hashable, Any] = {}
        self.as_text = self.as_levels = self.handles_gaps = False
        self._source: str | None = None

    @classmethod
    def of_column(cls, key: Hashable) -> "Expression":
        """Make the expression that is just a column."""
        return cls(label_of(key), (key,))

    @classmethod
    def parse(cls, source: str, label: str, columns: Columns, scope: Mapping[str, Any]) -> "Expression":
        """Resolve every name in the source, before anything is run."""
        try:
            tree = ast.parse(source.strip(), mode="eval")
        except (SyntaxError, ValueError):
            raise InputError(
                f"{label!r} in the formula is not a valid expression. Is an operator missing? A column whose "
                "name has spaces or signs goes in backticks: `% fat`."
            ) from None
        resolver = _Resolver(tree, columns, scope)
        body = resolver.visit(tree).body
        if isinstance(body, ast.Name) and resolver.variables:
            expression = cls.of_column(*resolver.variables)
        else:
            expression = cls(label, tuple(resolver.variables), ast.unparse(body))
            nodes = list(ast.walk(body))
            attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
            words = any(isinstance(node, ast.Constant) and isinstance(node.value, str) for node in nodes)
            expression.names = resolver.names
            expression._source = plain_call(source, resolver.names | resolver.functions, resolver.quoted)
            expression.as_text = words or "str" in attributes
            expression.as_levels = any(
                value is BUILTINS["C"] or value is BUILTINS["factor"] for value in resolver.names.values()
            )
            expression.handles_gaps = bool(attributes & _HANDLES_GAPS)
        expression.outside = resolver.outside
        return expression

    @property
    def source(self) -> str:
        """The factor as text that plain patsy evaluates on the user's frame to the same fit, where it can."""
        return self._source or plain_name(
            self.variables[0] if isinstance(self.variables[0], str | int | float) else self.label
        )

    @property
    def identity(self) -> Hashable:
        """What makes two spellings the same factor."""
        return self.variables, self.code

    def evaluate(self, values: list[pd.Series]) -> Any:
        """Compute the expression from its variables."""
        assert self.code is not None
        scope = self.names | {f"_column{i}": value for i, value in enumerate(values)}
        try:
            with np.errstate(all="ignore"):
                return eval(self.code, scope)
        except Exception as error:
            reason = error.message if isinstance(error, patsy.PatsyError) else str(error)
            if isinstance(error, NotImplementedError) and "knots" in reason:
                reason = "a value lies outside the spline's range; give it a wider lower_bound= and upper_bound="
            raise InputError(f"{self.label!r} in the formula failed with {type(error).__name__}: {reason}") from error

    def __getstate__(self) -> dict[str, Any]:
        # cloudpickle also takes modules, lambdas and functions defined in a notebook.
        return vars(self) | {"names": cloudpickle.dumps(self.names) if self.names else b"", "outside": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, names=cloudpickle.loads(state["names"]) if state["names"] else {})


class _Resolver(ast.NodeTransformer):
    """Replaces each column by a placeholder, and collects the other names."""

    def __init__(self, tree: ast.AST, columns: Columns, scope: Mapping[str, Any]) -> None:
        self._columns, self._scope = columns, scope
        nodes = list(ast.walk(tree))
        self._local = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        self._local |= {node.arg for node in nodes if isinstance(node, ast.arg)}
        self.variables: list[Hashable] = []
        self.names: dict[str, Any] = {}
        self.outside: dict[Hashable, Any] = {}
        self.functions: dict[str, Any] = {}
        self.quoted: dict[str, Hashable] = {}

    def _lookup(self, name: str) -> list[Any]:
        found = [self._scope.get(name, _ABSENT), BUILTINS.get(name, _ABSENT), getattr(builtins, name, _ABSENT)]
        return [value for value in found if value is not _ABSENT]

    def _variable(self, key: Hashable) -> ast.Name:
        if key not in self.variables:
            self.variables.append(key)
        return ast.Name(f"_column{self.variables.index(key)}", ast.Load())

    def _bind(self, name: str, value: Any) -> ast.Name:
        self.names[name] = value
        return ast.Name(name, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._local:
            return node
        found = [] if node.id in self._columns else self._lookup(node.id)
        if not found:
            return self._variable(self._columns.key(node.id))
        value = found[0]
        vector = isinstance(value, list | pd.Series | pd.Categorical) or (
            isinstance(value, np.ndarray) and value.ndim == 1
        )
        if vector and len(value) == len(self._columns.frame):
            self.outside[node.id] = value
            return self._variable(node.id)
        return self._bind(node.id, value)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id not in self._local:
            modules = [value for value in self._lookup(node.value.id) if isinstance(value, types.ModuleType)]
            if modules and (node.value.id not in self._columns or hasattr(modules[0], node.attr)):
                return ast.Attribute(self._bind(node.value.id, modules[0]), node.attr, ast.Load())
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Name) and node.func.id == "Q":
            key = self.quoted[ast.unparse(node)] = self._columns.key(self._quoted(node))
            return self._variable(key)
        if isinstance(node.func, ast.Name) and node.func.id not in self._local:
            node.func = self._bind(node.func.id, self._function(node.func.id))
        else:
            node.func = self.visit(node.func)
        function = self._named(node.func)
        if hasattr(function, "__patsy_stateful_transform__"):
            if isinstance(node.func, ast.Name):
                self.functions[node.func.id] = self.names.pop(node.func.id)
            name = f"_{function.__patsy_stateful_transform__.__name__}{node.col_offset}"
            node.func = self._bind(name, _Learner(function.__patsy_stateful_transform__))
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _named(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(self._named(node.value), node.attr, None)
        return self.names.get(node.id) if isinstance(node, ast.Name) else None

    def _function(self, name: str) -> Any:
        functions = [value for value in self._lookup(name) if callable(value)]
        if not functions:
            hint = INSTEAD.get(name) or suggest(name, BUILTINS) + " A function of your own must be defined first."
            raise InputError(f"The formula calls {name}(), which is not a known function. {hint}")
        # math.log takes no column, so NumPy's goes first.
        return min(functions, key=lambda function: getattr(function, "__module__", "") == "math")

    def _quoted(self, node: ast.Call) -> Any:
        argument = node.args[0] if len(node.args) == 1 else None
        if isinstance(argument, ast.Constant):
            return argument.value
        if isinstance(argument, ast.UnaryOp):  # a negative number
            return ast.unparse(argument)
        if isinstance(argument, ast.Name) and isinstance(self._scope.get(argument.id), str | int):
            return self._scope[argument.id]
        raise InputError("Q() takes one column name in quotes, as in Q('% fat').")
