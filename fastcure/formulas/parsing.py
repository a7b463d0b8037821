"""A formula's tokens and Python expressions, read without evaluating any of them."""

import ast
import builtins
import functools
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.sanitize_tokens import sanitize_tokens
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Token
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names

from fastcure import limits
from fastcure.errors import DataError

SPLINES = ("bs", "cr", "cs", "cc")
_SIZES = {"poly": {"degree": 1}, "hashed": {"levels": 1}, "bs": {"df": 1, "knots": 2, "degree": 3}} | {
    name: {"df": 1, "knots": 2} for name in SPLINES[1:]
}


class Expression(NamedTuple):
    """A piece of Python in a formula. `aliases` leads from names in `tree` to those in backticks."""

    tree: ast.expr
    aliases: dict[str, str]

    def text(self, node: ast.AST) -> str:
        """A node as the user would write it."""
        text = ast.unparse(node)
        for alias, name in self.aliases.items():
            text = text if alias == name else text.replace(alias, f"`{name}`")
        return text

    def calls(self) -> Iterator[tuple[str, ast.Call]]:
        return ((ast.unparse(node.func), node) for node in ast.walk(self.tree) if isinstance(node, ast.Call))


def right_hand_side(formula: str) -> str:
    return formula.strip().removeprefix("~")


@functools.lru_cache(maxsize=256)
def parse(formula: str) -> tuple[str | Expression, ...]:
    """The formula's names and expressions, in order. Raises if it is malformed, or too large to expand."""
    try:
        tokens = list(sanitize_tokens(tokenize(right_hand_side(formula))))
        for token in tokens:
            # formulaic's parser evaluates parts of a left-hand side, so it must never see one.
            if token.kind in (Token.Kind.OPERATOR, Token.Kind.CONTEXT) and set(token.token) & set("~|[]."):
                raise DataError(f"the formula {formula!r} cannot use {token.token!r}. Name each term, joined by +.")
        pieces = tuple(_piece(token) for token in tokens if token.kind in (Token.Kind.NAME, Token.Kind.PYTHON))
        products = _products(DefaultFormulaParser().get_ast(right_hand_side(formula)))
    except DataError:
        raise
    except Exception as error:  # formulaic's syntax errors, and Python's
        raise DataError(f"the formula {formula!r} cannot be read: {first_line(error)}") from None
    if products > limits.MAX_FORMULA_PRODUCTS:
        raise DataError(f"the formula {formula!r} multiplies out to over {limits.MAX_FORMULA_PRODUCTS:,} products.")
    for piece in pieces:
        if isinstance(piece, Expression):
            _check_sizes(piece)
    return pieces


def first_line(error: BaseException) -> str:
    return str(error).split("\n")[0] or type(error).__name__


def expressions(formula: str) -> list[Expression]:
    return [piece for piece in parse(formula) if isinstance(piece, Expression)]


def _piece(token: Any) -> str | Expression:
    if token.kind is Token.Kind.NAME:
        return token.token
    aliases: dict[str, str] = {}
    return Expression(ast.parse(sanitize_variable_names(token.token, {}, aliases), mode="eval").body, aliases)


def _products(root: Any) -> int:
    """The most terms that any step of multiplying out can make, counting repeats."""
    nodes = [root]
    counts: dict[int, int] = {}
    for node in nodes:
        nodes += node.args if isinstance(node, ASTNode) else ()
    for node in reversed(nodes):
        count = 1
        if isinstance(node, ASTNode):
            sizes, symbol = [counts[id(argument)] for argument in node.args], node.operator.symbol
            count = sum(sizes)
            if symbol in ("**", "^"):
                power = getattr(node.args[1], "token", "")
                if not (power.isdigit() and 0 < int(power) <= limits.MAX_CROSSED_TERMS):
                    raise ValueError(f"a power of terms must be from 1 to {limits.MAX_CROSSED_TERMS}. Try I(x**p).")
                count = sizes[0] ** int(power)
            elif symbol in ("*", ":"):
                count = sizes[0] * sizes[1] + count * (symbol == "*")
        counts[id(node)] = min(count, limits.MAX_FORMULA_PRODUCTS + 1)
    return counts[id(root)]


def argument(call: ast.Call, name: str, place: int) -> ast.expr | None:
    """What a call gives for one parameter, by name or by position. None counts as nothing."""
    given = [keyword.value for keyword in call.keywords if keyword.arg == name] + call.args[place : place + 1]
    return next((node for node in given if not (isinstance(node, ast.Constant) and node.value is None)), None)


def sizes(function: str, call: ast.Call) -> Iterator[tuple[str, ast.expr]]:
    """The arguments that say how many columns a transform makes."""
    for name, place in _SIZES.get(function, {}).items():
        node = argument(call, name, place)
        if node is not None:
            yield name, node


def _check_sizes(expression: Expression) -> None:
    for function, call in expression.calls():
        for name, node in sizes(function, call):
            size = len(node.elts) if isinstance(node, ast.List | ast.Tuple) else getattr(node, "value", 0)
            most = limits.MAX_PARAMETERS if function == "hashed" else limits.MAX_KNOTS
            if isinstance(size, int | float) and size > most:
                raise DataError(f"`{name}` of {function}() asks for {size:,}; the limit is {most}.")


def variables(formula: str, columns: Collection[str]) -> list[str]:
    """The columns that a formula reads, and the names that could only be columns but are not among them."""
    names = []
    for piece in parse(formula):
        if isinstance(piece, str):
            names.append(piece)
            continue
        nodes = list(ast.walk(piece.tree))
        skipped = {node.func for node in nodes if isinstance(node, ast.Call)}
        skipped |= {node.value for node in nodes if isinstance(node, ast.Attribute) and _is_module(node.value)}
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        local |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        for node in nodes:
            if isinstance(node, ast.Name) and node not in skipped and node.id not in local:
                name = piece.aliases.get(node.id, node.id)
                if name in columns or not (name in TRANSFORMS or hasattr(builtins, name)):
                    names.append(name)
        for function, call in piece.calls():
            if function == "Q" and call.args and isinstance(call.args[0], ast.Constant):
                names.append(str(call.args[0].value))
    return list(dict.fromkeys(names))


def _is_module(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) and node.id in ("np", "contr")
