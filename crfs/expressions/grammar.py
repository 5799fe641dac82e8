"""The grammar of expressions, and plain messages for syntax errors."""

from functools import cache

from lark import Lark, ParseTree, UnexpectedCharacters, UnexpectedToken

from crfs.expressions.errors import error_at, quoted

MAX_LENGTH = 10_000

# Chains repeat instead of recursing, so their length adds nothing to the depth of the tree.
_GRAMMAR = r"""
?either: both (_OR both)*
?both: negation (_AND negation)*
?negation: comparison | _NOT negation -> opposite
?comparison: sum (COMPARE sum)?
?sum: product ((PLUS | MINUS) product)*
?product: signed (TIMES signed)*
?signed: power | MINUS signed -> negative
?power: atom (CARET signed)?
?atom: NUMBER -> number
     | TEXT -> text
     | BOOLEAN -> boolean
     | BRACKETS BRACKETS? -> reference
     | NAME "(" (either ("," either)*)? ")" -> call
     | NAME -> word
     | "(" either ")" -> group

_OR.2: /or\b/i
_AND.2: /and\b/i
_NOT.2: /not\b/i
BOOLEAN.2: /(true|false)\b/i
NAME: /[A-Za-z_][A-Za-z0-9_]*/
NUMBER: /[0-9]+(\.[0-9]*)?|\.[0-9]+/
TEXT: /'[^']*'|"[^"]*"/
BRACKETS: /\[[^\[\]]*\]/
COMPARE: /<=|>=|<>|!=|<|>|=/
PLUS: "+"
MINUS: "-"
TIMES: "*" | "/"
CARET: "^"

%ignore /\s+/
"""

# What the author probably got wrong, when the parser stops at one of these characters.
_CAUSES_BY_CHARACTER = {
    **dict.fromkeys("'\"", "This quote is never closed"),
    **dict.fromkeys("‘’“”", "Use straight quotes, ' or \", in place of curly ones"),
    "[": "This [ is never closed",
    "&": "Write 'and' in place of &",
    "|": "Write 'or' in place of |",
}


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="either", parser="lalr", lexer="basic", propagate_positions=True)


def read(source: str) -> ParseTree:
    """Return lark's parse tree for the text, or raise ExpressionError."""
    if len(source) > MAX_LENGTH:
        raise error_at(source, MAX_LENGTH, f"The expression is longer than {MAX_LENGTH:,} characters")
    if not source.strip():
        raise error_at(source, 0, "The expression is empty")
    try:
        return _parser().parse(source)
    except UnexpectedCharacters as error:
        cause = _CAUSES_BY_CHARACTER.get(error.char, f"Unexpected character {quoted(error.char)}")
        raise error_at(source, error.pos_in_stream or 0, cause) from None
    except UnexpectedToken as error:
        if error.token.type == "$END":
            # If a number could have come next, any value could have.
            missing = "a value" if "NUMBER" in error.expected else "a closing )"
            raise error_at(source, len(source.rstrip()), f"The expression ends without {missing}") from None
        raise error_at(source, error.token.start_pos, f"Unexpected {quoted(str(error.token))}") from None
