"""Turns lark's parse tree into nodes that can be evaluated, and collects what the expression depends on."""

import re
from decimal import Decimal
from difflib import get_close_matches

from lark import ParseTree, Token, Tree

from crfs.expressions import nodes
from crfs.expressions.errors import ExpressionError, error_at, quoted
from crfs.expressions.functions import FUNCTIONS
from crfs.expressions.functions.function import BadCall
from crfs.expressions.nodes import Constant, Lookup, Node
from crfs.expressions.operators import EQUALITIES
from crfs.expressions.values import Reference, as_number

# Building and evaluating take a few frames a level, which keeps both far from Python's limit.
MAX_DEPTH = 64

_REFERENCE = re.compile(r"(?:\[(?P<visit>\w+)\])?\[(?P<field>\w+)(?:\((?P<code>[\w.+-]+)\))?\]", re.ASCII)


class Builder:
    """Builds the nodes of one expression. Afterward its attributes say what the expression depends on."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.references: set[Reference] = set()
        self.compared_literals: set[tuple[Reference, str]] = set()
        self.uses_clock = False

    def build(self, tree: ParseTree, depth: int = 0) -> Node:
        """Return the node for a parse tree. The cases are the rules and aliases in `grammar`."""
        if depth > MAX_DEPTH:
            raise self._error(tree, f"The expression is nested more than {MAX_DEPTH} levels deep")
        tokens = [str(child) for child in tree.children if isinstance(child, Token)]
        operands = [self.build(child, depth + 1) for child in tree.children if isinstance(child, Tree)]
        match tree.data:
            case "either" | "both":
                return nodes.Junction(settled_by=tree.data == "either", operands=tuple(operands))
            case "opposite":
                return nodes.Not(operands[0])
            case "comparison":
                left, right = operands
                symbol = tokens[0].replace("!=", "<>")
                return self._comparison(left, symbol, right)
            case "sum" | "product" | "power":
                steps = tuple(zip(tokens, operands[1:], strict=True))
                return nodes.Calculation(operands[0], steps)
            case "negative":
                return _negative(operands[0])
            case "group":
                return operands[0]
            case "number":
                return Constant(Decimal(tokens[0]))
            case "text":
                unquoted = tokens[0][1:-1]
                # Empty text is the blank.
                return Constant(unquoted or None)
            case "boolean":
                return Constant(tokens[0].lower() == "true")
            case "reference":
                return self._lookup(tree, "".join(tokens))
            case "call":
                return self._call(tree, tokens[0].lower(), operands)
            case _:
                # The grammar accepts a bare word only so that it can get this message.
                cause = f"Put {quoted(tokens[0])} in [ ] if it is a field, or in quotes if text"
                raise self._error(tree, cause)

    def _comparison(self, left: Node, symbol: str, right: Node) -> Node:
        if symbol not in EQUALITIES:
            return nodes.Comparison(left, symbol, right)
        # The literal may be on either side.
        for operand, other in ((left, right), (right, left)):
            if other == Constant(None):
                # As in REDCap, comparing with '' tests for a blank.
                is_blank = nodes.IsBlank(operand)
                return is_blank if symbol == "=" else nodes.Not(is_blank)
            if isinstance(operand, Lookup) and isinstance(other, Constant):
                self.compared_literals.add((operand.reference, _as_code(other)))
        return nodes.Comparison(left, symbol, right)

    def _lookup(self, tree: ParseTree, text: str) -> Node:
        reference_match = _REFERENCE.fullmatch(text)
        if not reference_match:
            raise self._error(tree, f"{quoted(text)} is not [field], [visit][field] or [field(code)]")
        reference = Reference(**reference_match.groupdict())
        self.references.add(reference)
        return Lookup(reference)

    def _call(self, tree: ParseTree, name: str, arguments: list[Node]) -> Node:
        function = FUNCTIONS.get(name)
        if function is None:
            cause = f"Unknown function {quoted(name)}"
            similar_names = get_close_matches(name, FUNCTIONS, n=1)
            if similar_names:
                cause += f"; the nearest is {similar_names[0]}()"
            raise self._error(tree, cause)
        try:
            node = function.node(arguments)
        except BadCall as error:
            raise self._error(tree, f"{name}() {error}") from None
        if function.uses_clock(arguments):
            self.uses_clock = True
        return node

    def _error(self, tree: ParseTree, cause: str) -> ExpressionError:
        return error_at(self.source, tree.meta.start_pos, cause)


def _as_code(literal: Constant) -> str:
    """Return a literal as it would be written in a list of choices."""
    if isinstance(literal.value, str):
        return literal.value
    return f"{as_number(literal.value):f}"


def _negative(operand: Node) -> Node:
    # Folded so that a negative choice code, as in [x] = -1, counts as a literal.
    if isinstance(operand, Constant) and isinstance(operand.value, Decimal):
        return Constant(operand.value.copy_negate())
    return nodes.Calculation(Constant(Decimal(0)), (("-", operand),))
