"""The action tags in a field's annotation."""

import re
from typing import NamedTuple

_TAG = re.compile(r"""(?<![\w.])@([A-Za-z][\w-]*)(?:\s*=\s*("[^"]*"|'[^']*'|[^\s@]*)|\s*(\())?""")
_BRACKET_OR_TEXT = re.compile(r""""[^"]*"|'[^']*'|[()]""")


class Tag(NamedTuple):
    name: str
    argument: str
    # The whole tag, as the annotation has it.
    written: str


class Tags:
    """One annotation's tags. Code that carries a tag over takes it, so that the rest can be listed."""

    def __init__(self, annotation: str) -> None:
        self.unused: list[Tag] = []
        between_tags = []
        position = 0
        while match := _TAG.search(annotation, position):
            between_tags.append(annotation[position : match.start()])
            name, value, opening_bracket = match.groups(default="")
            if opening_bracket:
                # Tags inside @IF(…) hold only sometimes, so they stay part of its argument.
                position = _past_closing(annotation, match.end())
                argument = annotation[match.start(3) : position]
            else:
                position = match.end()
                argument = value.strip("'\"")
            self.unused.append(Tag(name.upper(), argument, annotation[match.start() : position]))
        between_tags.append(annotation[position:])
        # The annotation's free text, on one line.
        self.prose = " ".join(" ".join(between_tags).split())

    def has(self, name: str) -> bool:
        return any(tag.name == name for tag in self.unused)

    def take(self, name: str) -> str | None:
        """Marks a tag as used and returns its argument, which may be empty. Returns None if it is absent."""
        for tag in self.unused:
            if tag.name == name:
                self.unused.remove(tag)
                return tag.argument
        return None


def _past_closing(text: str, start: int) -> int:
    """Returns the position after the parenthesis that closes the one just before `start`."""
    depth = 1
    for token in _BRACKET_OR_TEXT.finditer(text, start):
        if token[0] == "(":
            depth += 1
        elif token[0] == ")":
            depth -= 1
        if depth == 0:
            return token.end()
    return len(text)
