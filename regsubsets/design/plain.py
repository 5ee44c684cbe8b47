"""A factor written as plain patsy reads it, without the spellings that only this library knows."""

import ast
import keyword
import unicodedata
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from regsubsets.design.functions import BUILTINS


def plain_name(key: Hashable) -> str:
    """Write a column's name, inside Q() if Python would not read it as it stands."""
    if not isinstance(key, str):
        return f"Q({key!r})"
    readable = key.isidentifier() and not keyword.iskeyword(key) and unicodedata.normalize("NFKC", key) == key
    return str(key) if readable else f"Q({str(key)!r})"


def plain_call(text: str, names: Mapping[str, Any], quoted: Mapping[Any, Hashable]) -> str:
    """Rewrite an expression, given what its names stand for and the column that each Q() finds."""
    tree = ast.parse(text.strip(), mode="eval")
    before = ast.dump(tree)
    tree = _Rewriter(names, quoted).visit(tree)
    return text if ast.dump(tree) == before else ast.unparse(tree)


def _parse(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


class _Rewriter(ast.NodeTransformer):
    def __init__(self, names: Mapping[str, Any], quoted: Mapping[Any, Hashable]) -> None:
        self._ours = {name for name, value in names.items() if name in BUILTINS and value is BUILTINS[name]}
        self._quoted = quoted

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant(node.id == "TRUE") if node.id in self._ours & {"TRUE", "FALSE"} else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = node.func.id if isinstance(node.func, ast.Name) else ""
        if name == "Q":
            return _parse(f"Q({self._quoted[ast.unparse(node)]!r})")
        self.generic_visit(node)
        if name not in self._ours:
            return node
        arguments = ", ".join(ast.unparse(argument) for argument in [*node.args, *node.keywords])
        if name in ("poly", "scale"):
            return _parse(_in_patsy(name, node) or ast.unparse(node))
        if isinstance(BUILTINS[name], np.ufunc):
            return _parse(f"np.{name}({arguments})")
        if name == "factor":
            node.keywords += [ast.keyword("levels", levels) for levels in node.args[1:]]
            return ast.Call(ast.Name("C", ast.Load()), node.args[:1], node.keywords)
        return _parse(f"[{arguments}]") if name == "c" else node


def _in_patsy(name: str, call: ast.Call) -> str | None:
    """Give columns that span what those of R's ``poly`` or ``scale`` do."""
    order = ("x", "degree", "raw") if name == "poly" else ("x", "center", "scale")
    given = dict(zip(order, map(ast.unparse, call.args), strict=False))
    given |= {str(word.arg): ast.unparse(word.value) for word in call.keywords}
    x = given.get("x")
    if name == "poly":
        powers = f"N={given.get('degree', '1')} + 1, increasing=True)[:, 1:]"
        return (
            f"np.vander(1.0 * ({x}), {powers}"
            if given.get("raw") == "True"
            else f"center(np.vander(center({x}), {powers})"
        )
    centre, spread = given.get("center", "True"), given.get("scale", "True")
    if centre == spread == "True":
        return f"standardize({x}, ddof=1)"
    shifted = {"True": f"center({x})", "False": f"({x})"}.get(centre, f"(({x}) - ({centre}))")
    # A divisor that is learned changes the coefficient, but not the fit.
    return f"I({shifted})" if spread in ("True", "False") else f"I({shifted} / ({spread}))"
