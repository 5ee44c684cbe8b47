"""From the text of a formula to its response, its offsets, its strata and its terms, in the order written.

patsy parses the text into a tree, but we expand the tree ourselves. Its own expansion has no ``.``, recurses once for
each term of a sum, and multiplies out products without any limit.

A node of patsy's tree has a ``type``. For an operator, that is its sign, and ``args`` holds the operands. A leaf has
the type "PYTHON_EXPR", "ZERO", "ONE" or "NUMBER", and `_text_of` gives its text.
"""

import ast
import itertools
import re
import tokenize
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

from patsy import PatsyError
from patsy.parse_formula import parse_formula

from regsubsets._errors import InputError
from regsubsets.design.data.frames import Columns, in_formula
from regsubsets.design.formula import random_effects
from regsubsets.design.formula.bar_operator import check_bars, joins_booleans
from regsubsets.design.formula.expression import Expression
from regsubsets.design.formula.name_resolution import parse_expression
from regsubsets.design.formula.r_spelling import Translator
from regsubsets.design.formula.survival import columns_of_surv
from regsubsets.design.formula.syntax import syntax_tree
from regsubsets.design.formula.terms import Term, TermSet, check_term_count, cross, interact, nest, power, term_set

_Node: TypeAlias = Any

_BINARY_OPERATORS: dict[str, Callable[[TermSet, TermSet], TermSet]] = {":": interact, "*": cross, "/": nest}
_LONGEST_FORMULA_SHOWN = 200
_SECOND_TILDE = "The formula has more than one ~. Keep the one after the response."


class Formula(NamedTuple):
    """A formula with its names resolved."""

    response_name: str
    responses: list[Expression]  #: one for each column of the response
    terms: list[Term]
    offsets: list[Expression]
    intercept: bool
    dotted: set[Hashable]  #: the columns that ``.`` brought in, and that the formula names nowhere
    is_survival: bool = False  #: whether the response is written as ``Surv()``
    strata: tuple[Expression, ...] = ()  #: the arguments of each ``strata()``
    intercepts: tuple[Term, ...] = ()  #: of each random intercept, the factors whose combinations are its groups


class _LeftSide(NamedTuple):
    text: str
    column_sources: list[str]  #: the text of each column of the response
    is_survival: bool = False


class _Summand(NamedTuple):
    node: _Node
    is_added: bool  #: False if it follows a minus


def parse(text: Any, columns: Columns, scope: Mapping[str, Any], others: Callable[[], list[Hashable]]) -> Formula:
    """Read a formula. ``others`` lists the columns that ``.`` may stand for, and is called only if there is a ``.``."""
    if not isinstance(text, str):
        raise InputError(f'The formula must be text such as "y ~ x1 + x2", not {type(text).__name__}.')
    try:
        return _FormulaReader(text, columns, scope, others).read()
    except RecursionError:
        raise InputError("The formula is nested too deeply. Write it with fewer parentheses.") from None


class _FormulaReader:
    """Reads one formula. The response, offsets, strata and groups come first, as ``.`` leaves their columns out."""

    def __init__(
        self, text: str, columns: Columns, scope: Mapping[str, Any], others: Callable[[], list[Hashable]]
    ) -> None:
        self._text = text
        self._columns = columns
        self._scope = scope
        self._list_others = others
        self._translator = Translator(columns, scope)

        self._responses: list[Expression] = []
        self._offsets: list[Expression] = []
        self._strata: list[Expression] = []
        self._intercepts: TermSet = {}
        self._special_node_ids: set[int] = set()  # of the offsets, strata and random intercepts, which are no terms
        self._intercept = True
        self._dot_columns: list[Hashable] | None = None  # None until a "." is met
        self._named_columns: set[Hashable] = set()
        self._factor_by_identity: dict[Hashable, Expression] = {}
        self._explicitly_added: set[Expression] = set()  # the factors that are written out, other than after a minus

    def read(self) -> Formula:
        """Read both sides of the formula."""
        left, right = self._parse_sides()
        left_side = self._split_left_side(left)
        response_name = self._read_response(left_side)
        self._read_offsets_and_strata(right)
        self._read_random_intercepts(right)
        expanded = self._expand(right, outermost=True, subtracted=False)
        terms = self._with_factors_in_place_of_columns(list(expanded.values()))
        dotted = set(self._dot_columns or ()) - self._named_columns
        return Formula(
            response_name=response_name,
            responses=self._responses,
            terms=terms,
            offsets=self._offsets,
            intercept=self._intercept,
            dotted=dotted,
            is_survival=left_side.is_survival,
            strata=tuple(self._strata),
            intercepts=tuple(self._intercepts.values()),
        )

    def _parse_sides(self) -> tuple[_Node, _Node]:
        """Give patsy's trees of the left and of the right of ``~``."""
        shown = self._text[:_LONGEST_FORMULA_SHOWN]
        try:
            tree = parse_formula(self._translator.for_patsy(self._text))
        except (PatsyError, SyntaxError, tokenize.TokenError, AssertionError) as error:
            raise InputError(
                f"The formula {shown!r} cannot be read: {error}\nA column whose name has spaces or signs goes "
                "in backticks: `% fat`."
            ) from None
        if len(tree.args) != 2:
            raise InputError(f'The formula {shown!r} has no response. Write it as "y ~ x1 + x2".')
        left, right = tree.args
        if "~" in (left.type, right.type):
            raise InputError(_SECOND_TILDE)
        return left, right

    def _read_response(self, side: _LeftSide) -> str:
        """Read each column of the response, and give the name of the whole."""
        self._responses = [self._read_factor(source) for source in side.column_sources]
        if len(self._responses) == 1 and not side.is_survival:
            return self._responses[0].label
        return self._translator.as_written(side.text)

    def _split_left_side(self, node: _Node) -> _LeftSide:
        """Find the columns of a response, which may be several, as in R's ``cbind(s, f)`` or statsmodels' ``s + f``."""
        if node.type == "+" and len(node.args) == 2:
            first, second = map(self._split_left_side, node.args)
            return _LeftSide(f"{first.text} + {second.text}", first.column_sources + second.column_sources)
        if node.type != "PYTHON_EXPR" or _is_dot(node):
            raise _left_side_error(node)
        source = _text_of(node)
        survival_call = self._special_call("Surv", source)
        if survival_call is not None:
            return _LeftSide(source, columns_of_surv(survival_call), is_survival=True)
        bound_columns = self._arguments_of_special("cbind", source)
        return _LeftSide(source, bound_columns or [source])

    def _special_call(self, function: str, source: str) -> ast.Call | None:
        """Give the syntax of the source, if it is a call of R's ``cbind``, ``Surv``, ``offset`` or ``strata``.

        These are not functions that we run, but marks of a role in the formula. A function of the user's own with the
        same name is run as any other is.
        """
        called = source.partition("(")[0].strip()
        if called != function or self._is_users_function(function):
            return None
        try:
            call = syntax_tree(source)
        except SyntaxError:
            return None
        return call if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) else None

    def _is_users_function(self, name: str) -> bool:
        """scikit-survival has a class ``Surv``, which its users import, and which no formula can call."""
        meaning = self._scope.get(name)
        return callable(meaning) and not isinstance(meaning, type)

    def _arguments_of_special(self, function: str, source: str) -> list[str]:
        """Give the text of the arguments of a ``_special_call``, and for any other source nothing."""
        call = self._special_call(function, source)
        if call is None:
            return []
        arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
        return [ast.unparse(argument) for argument in arguments]

    def _read_offsets_and_strata(self, right: _Node) -> None:
        """Read each ``offset()`` and ``strata()`` that is added on the right, and keep it from becoming a term."""
        for node in _added_nodes(right):
            if node.type != "PYTHON_EXPR":
                continue
            of_offset = self._arguments_of_special("offset", _text_of(node))
            if len(of_offset) == 1:
                self._read_special(node, of_offset, self._offsets)
            of_strata = self._arguments_of_special("strata", _text_of(node))
            if of_strata:
                self._read_special(node, of_strata, self._strata)

    def _read_random_intercepts(self, right: _Node) -> None:
        """Read each ``(1 | g)`` that is added on the right, and refuse every other random effect."""
        if "|" not in self._text:
            return
        for leaf in _leaves(right):
            source = _text_of(leaf)
            if not random_effects.has_outer_bar(source) or joins_booleans(source, self._columns, self._scope):
                continue
            # Only the text still has its parentheses.
            found = random_effects.enclosing_effect(leaf.token.origin.code, leaf.token.origin.start)
            if found is not None:
                self._read_random_effect(*found, right)

    def _read_random_effect(self, effect: random_effects.RandomEffect, span: range, right: _Node) -> None:
        """Read the random effect that takes up a span of the text, and keep its leaves from becoming terms."""
        as_written = random_effects.RandomEffect(*map(self._translator.as_written, effect))
        if effect.effects != "1":
            raise random_effects.slope_error(as_written)

        def is_inside(leaf: _Node) -> bool:
            return leaf.token.origin.start in span

        parts = [node for node in _added_nodes(right) if any(map(is_inside, _leaves(node)))]
        leaves = [leaf for node in parts for leaf in _leaves(node)]
        if not leaves or not all(map(is_inside, leaves)):
            raise InputError(f"A random intercept can only be added to a formula. Write + {as_written}.")
        self._special_node_ids.update(map(id, leaves))
        (grouping,) = parse_formula(effect.group).args
        for factors, term in self._expand_grouping(grouping, as_written).items():
            self._intercepts.setdefault(factors, term)

    def _expand_grouping(self, node: _Node, effect: random_effects.RandomEffect) -> TermSet:
        """Give the intercepts that the right of a bar stands for. As in lme4, ``a/b`` gives ``a`` and ``b:a``."""
        if node.type == "PYTHON_EXPR" and not _is_dot(node):
            return term_set([(self._read_factor(_text_of(node)),)])
        if node.type not in ("/", ":", "*", "+") or len(node.args) != 2:
            raise random_effects.grouping_error(effect)
        left, right = (self._expand_grouping(operand, effect) for operand in node.args)
        if node.type == "/":
            return nest(left, right, inner_first=True)
        if node.type == "+":
            return term_set([*left.values(), *right.values()])
        return _BINARY_OPERATORS[node.type](left, right)

    def _read_special(self, node: _Node, arguments: list[str], found: list[Expression]) -> None:
        self._special_node_ids.add(id(node))
        for factor in map(self._read_factor, arguments):
            if factor not in found:
                found.append(factor)

    def _expand(self, node: _Node, *, outermost: bool, subtracted: bool) -> TermSet:
        """Give the terms that a part of the right side stands for.

        The part is ``outermost`` if it is simply added to the formula, which is the only place where 0 and 1 have a
        meaning. It is ``subtracted`` if it lies anywhere within what a minus removes.
        """
        if node.type in ("+", "-", "ZERO", "ONE"):
            return self._expand_sum(node, outermost=outermost, subtracted=subtracted)
        if node.type == "PYTHON_EXPR":
            return self._expand_leaf(node, subtracted=subtracted)
        if node.type == "NUMBER":
            raise InputError(f"The number {_text_of(node)} cannot be a term. {_backtick_hint(node)}")
        if node.type == "~":
            raise InputError(_SECOND_TILDE)

        left_node, right_node = node.args
        left = self._expand(left_node, outermost=False, subtracted=subtracted)
        if node.type == "**":
            return _expand_power(left, base=left_node, exponent=right_node)
        right = self._expand(right_node, outermost=False, subtracted=subtracted)
        return _BINARY_OPERATORS[node.type](left, right)

    def _expand_sum(self, node: _Node, *, outermost: bool, subtracted: bool) -> TermSet:
        """Add and remove terms from left to right, so that the last mention of a term or of the intercept decides."""
        terms: TermSet = {}
        for summand in _summands(node):
            if summand.node.type in ("ZERO", "ONE"):
                self._set_intercept(summand, outermost)
            elif summand.is_added:
                added = self._expand(summand.node, outermost=outermost, subtracted=subtracted)
                for factors, term in added.items():
                    terms.setdefault(factors, term)
            else:
                removed = self._expand(summand.node, outermost=False, subtracted=True)
                for factors in removed:
                    terms.pop(factors, None)
            check_term_count(len(terms))
        return terms

    def _set_intercept(self, summand: _Summand, outermost: bool) -> None:
        """Keep the intercept for ``+ 1`` and ``- 0``, and remove it for ``+ 0`` and ``- 1``."""
        if not outermost:
            raise InputError("0 and 1 in a formula only add or remove the intercept. Put arithmetic inside I().")
        is_one = summand.node.type == "ONE"
        self._intercept = is_one if summand.is_added else not is_one

    def _expand_leaf(self, node: _Node, *, subtracted: bool) -> TermSet:
        """Give no term for an offset or strata, a term for each other column for ``.``, and else one term."""
        if id(node) in self._special_node_ids:
            return {}
        if _is_dot(node):
            return term_set((factor,) for factor in self._factors_of_dot())
        factor = self._read_factor(_text_of(node))
        if not subtracted:
            self._explicitly_added.add(factor)
        return term_set([(factor,)])

    def _factors_of_dot(self) -> list[Expression]:
        """Give a factor for each column that the response, the offsets, the strata and the groups do not read."""
        if self._dot_columns is None:
            taken: set[Hashable] = set()
            for expression in itertools.chain(self._responses, self._offsets, self._strata, *self._intercepts):
                taken.update(expression.variables)
            self._dot_columns = [key for key in self._list_others() if key not in taken]
        # Looking a key up refuses it if two columns have that name.
        keys = map(self._columns.key, self._dot_columns)
        return [self._first_spelling_of(Expression.of_column(key)) for key in keys]

    def _read_factor(self, source: str) -> Expression:
        """Turn the text of a factor into an expression, and record the columns that it names."""
        label = self._translator.as_written(source)
        if "|" in source:
            check_bars(source, label, self._text, self._columns, self._scope)
        factor = parse_expression(source, label, self._columns, self._scope)
        if not _may_vary_by_row(factor, source):
            self._refuse_constant(factor, source)
        self._named_columns.update(factor.variables)
        return self._first_spelling_of(factor)

    def _first_spelling_of(self, factor: Expression) -> Expression:
        """Give one object for all the spellings of a factor, such as ``x`` and ``Q("x")``, as terms compare objects."""
        return self._factor_by_identity.setdefault(factor.identity, factor)

    def _refuse_constant(self, factor: Expression, source: str) -> None:
        """Raise the error for a factor that reads no column.

        Often a column was meant, and its name happens to mean something else in the caller's scope. So each name that
        is not used as a function is first looked up as a column, whose error suggests the right spelling.
        """
        for node in ast.walk(syntax_tree(source)):
            if isinstance(node, ast.Name) and node.id in factor.names and not callable(factor.names[node.id]):
                self._columns.key(node.id)
        if source.isidentifier():
            self._columns.key(source)
        raise InputError(f"{factor.label!r} in the formula uses no column of the data. Quote a name with backticks.")

    def _with_factors_in_place_of_columns(self, terms: list[Term]) -> list[Term]:
        """Let ``C(x)`` take the place of an ``x`` that only ``.`` brought in, as in ``y ~ . + C(x)``."""
        main_effects = [term[0] for term in terms if len(term) == 1]
        categorical_by_variables: dict[tuple[Hashable, ...], Expression] = {}
        for factor in main_effects:
            if factor.uses.as_factor:
                categorical_by_variables.setdefault(factor.variables, factor)
        if not categorical_by_variables:
            return terms

        replacements = {}
        for factor in main_effects:
            came_from_dot = factor.is_column and factor not in self._explicitly_added
            if came_from_dot and factor.variables in categorical_by_variables:
                replacements[factor] = categorical_by_variables[factor.variables]
        replaced = []
        for term in terms:
            replaced.append(tuple(replacements.get(factor, factor) for factor in term))
        return list(term_set(replaced).values())


def _text_of(leaf: _Node) -> str:
    return leaf.token.extra


def _is_dot(node: _Node) -> bool:
    return node.type == "PYTHON_EXPR" and _text_of(node) == "."


def _summands(node: _Node) -> list[_Summand]:
    """List the operands of a chain of + and -, from left to right.

    patsy nests ``a + b - c`` as ``(a + b) - c``. A loop follows the left operands, because recursion would overflow the
    stack on a sum of a thousand terms.
    """
    right_to_left = []
    while node.type in ("+", "-"):
        right_to_left.append(_Summand(node.args[-1], is_added=node.type == "+"))
        if len(node.args) == 1:  # the chain starts with a sign, as in -1 + x
            return right_to_left[::-1]
        node = node.args[0]
    right_to_left.append(_Summand(node, is_added=True))
    return right_to_left[::-1]


def _leaves(node: _Node) -> list[_Node]:
    """List from left to right all the expressions under a node."""
    leaves = []
    pending = [node]
    while pending:
        node = pending.pop()
        pending += reversed(node.args)
        if node.type == "PYTHON_EXPR":
            leaves.append(node)
    return leaves


def _added_nodes(node: _Node) -> list[_Node]:
    """List from left to right the expressions and the products that are simply added, and not after a minus."""
    added = []
    pending = [node]
    while pending:
        node = pending.pop()
        if node.type == "+":
            pending += reversed(node.args)
        elif node.type != "-":
            added.append(node)
        elif len(node.args) == 2:
            pending.append(node.args[0])
    return added


def _expand_power(terms: TermSet, base: _Node, exponent: _Node) -> TermSet:
    """Give the interactions of the terms of ``base``. Refuse ``x**2``, which looks like a square but is just x."""
    if exponent.type not in ("NUMBER", "ONE") or not _text_of(exponent).isdigit():
        raise InputError("In a formula, ** takes a whole number and makes interactions. For a power, write I(x**p).")
    order = int(_text_of(exponent))
    if len(terms) == 1 and base.type == "PYTHON_EXPR" and not _is_dot(base):
        (term,) = terms.values()
        (factor,) = term
        name = in_formula(factor.variables[0]) if factor.is_column else factor.label
        raise InputError(
            f"In a formula, {name}**{order} and {name}^{order} mean interactions, not a power. "
            f"Write I({name}**{order})."
        )
    return power(terms, order)


def _may_vary_by_row(factor: Expression, source: str) -> bool:
    """Tell whether a factor reads a column or a matrix, or else may make its own rows, as ``np.arange(60)`` does."""
    if factor.variables or factor.tables:
        return True
    names_a_function = any(name == "np" or callable(value) for name, value in factor.names.items())
    has_number = re.search(r"\d", source) is not None
    return names_a_function and "(" in source and has_number


def _left_side_error(node: _Node) -> InputError:
    """Word the refusal of a left side that is not a response."""
    if node.type == "/":
        return InputError(
            "The left of ~ must be one response. Put a ratio inside I(), as in I(y / n). For successes out of "
            "trials, write cbind(successes, trials - successes). For a rate, give the count, and add "
            "offset(log(exposure)) on the right."
        )
    message = "The left of ~ must be one response. Put arithmetic inside I(), as in I(y1 - y2)."
    if node.type in ("NUMBER", "ONE", "ZERO"):
        return InputError(f"{message} {_backtick_hint(node)}")
    return InputError(message)


def _backtick_hint(number: _Node) -> str:
    return f"For a column of that name, write `{_text_of(number)}` in backticks."
