"""A parsed expression: what it depends on, and its value in a scope."""

from dataclasses import dataclass, field
from functools import lru_cache

from crfs.expressions.builder import Builder
from crfs.expressions.grammar import read
from crfs.expressions.nodes import Node
from crfs.expressions.values import Reference, Scope, Value, tidy


@dataclass(frozen=True)
class Expression:
    """An expression that has been parsed. Get one from `parse`."""

    source: str
    references: frozenset[Reference]
    # Each literal that a reference is tested against with = or <>, for checking choice codes.
    compared_literals: frozenset[tuple[Reference, str]]
    uses_clock: bool
    _root: Node = field(repr=False, compare=False)

    @property
    def fields(self) -> set[str]:
        """The names of the fields that it reads, at any visit."""
        return {reference.field for reference in self.references}

    def evaluate(self, scope: Scope) -> Value:
        """Return one value, never a column. The result is None if it cannot be computed."""
        result = self._root.evaluate(scope)
        if isinstance(result, tuple):
            return None
        return tidy(result)


@lru_cache(maxsize=4096)
def parse(source: str) -> Expression:
    """Parse an expression. Invalid text raises ExpressionError, and never any other exception."""
    builder = Builder(source)
    root = builder.build(read(source))
    return Expression(
        source=source,
        references=frozenset(builder.references),
        compared_literals=frozenset(builder.compared_literals),
        uses_clock=builder.uses_clock,
        _root=root,
    )
