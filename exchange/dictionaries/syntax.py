"""REDCap's logic as a tree. It accepts more spellings than our own grammar does."""

from functools import cache

from lark import Lark, ParseTree, Token, Tree, UnexpectedCharacters, UnexpectedToken

from crfs.expressions.builder import MAX_DEPTH
from crfs.expressions.errors import quoted
from crfs.expressions.grammar import MAX_LENGTH
from exchange.dictionaries.notes import NotCarried

TOO_LONG = f"It is longer than {MAX_LENGTH:,} characters."

_GRAMMAR = r"""
?any: all (_OR all)*
?all: negated (_AND negated)*
?negated: compared | _NOT negated -> not
?compared: added (COMPARE added)?
?added: multiplied ((PLUS | MINUS) multiplied)*
?multiplied: signed (TIMES signed)*
?signed: raised | MINUS signed -> minus | "+" signed
?raised: atom (CARET signed)?
?atom: NUMBER -> number
     | TEXT -> text
     | BRACKETS+ -> field
     | NAME "(" (any ("," any)*)? ")" -> call
     | NAME -> word
     | "(" any ")"

_OR.2: /or\b|\|\|/i
_AND.2: /and\b|&&/i
_NOT.2: /not\b|!(?!=)/i
COMPARE: /[<>!=]=|<>|[<>=]/
PLUS: "+"
MINUS: "-"
TIMES: /[*\/]/
CARET: "^"
NUMBER: /[0-9]+\.?[0-9]*|\.[0-9]+/
TEXT: /'[^']*'|"[^"]*"|[‘’][^‘’]*[‘’]|[“”][^“”]*[“”]/
BRACKETS: /\[[^\[\]]*\]/
NAME: /[a-z_][a-z0-9_]*/i
COMMENT.3: /(#|\/\/)[^\n]*/

%ignore COMMENT
%ignore /\s+/
"""


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="any", parser="lalr", lexer="basic")


def read_logic(source: str) -> ParseTree:
    if len(source) > MAX_LENGTH:
        raise NotCarried(TOO_LONG)
    try:
        tree = _parser().parse(source)
    except UnexpectedCharacters as error:
        raise _stray(error.char, error.pos_in_stream or 0) from None
    except UnexpectedToken as error:
        if error.token.type == "$END":
            raise NotCarried("It is empty or unfinished.") from None
        raise _stray(str(error.token), error.token.start_pos) from None
    if _is_too_deep(tree):
        raise NotCarried(f"It is nested more than {MAX_DEPTH} levels deep.")
    return tree


def _is_too_deep(tree: ParseTree) -> bool:
    """Goes level by level, since recursion would overflow on the very trees that this looks for."""
    level = [tree]
    for _ in range(MAX_DEPTH):
        next_level = []
        for node in level:
            next_level += subtrees(node)
        level = next_level
    return bool(level)


def _stray(text: str, offset: int) -> NotCarried:
    return NotCarried(f"It has a stray {quoted(text)} at character {offset + 1}.")


def subtrees(tree: ParseTree) -> list[ParseTree]:
    return [child for child in tree.children if isinstance(child, Tree)]


def tokens_of(tree: ParseTree) -> list[str]:
    return [str(child) for child in tree.children if isinstance(child, Token)]
