"""The syntax tree, and what each kind of node evaluates to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from crfs.expressions.operators import calculate, compare
from crfs.expressions.values import Reference, Scope, Value, filled, tidy, truth

Implementation = Callable[[Sequence[Value], Scope], Value]


class Node(Protocol):
    def evaluate(self, scope: Scope) -> Value: ...


@dataclass(frozen=True)
class Constant:
    value: Value

    def evaluate(self, scope: Scope) -> Value:
        return self.value


@dataclass(frozen=True)
class Lookup:
    """A reference to a field."""

    reference: Reference

    def evaluate(self, scope: Scope) -> Value:
        return tidy(scope.value(self.reference))


@dataclass(frozen=True)
class Calculation:
    """A chain of arithmetic, computed from the left. It is flat, so a long sum needs no recursion."""

    first: Node
    steps: tuple[tuple[str, Node], ...]

    def evaluate(self, scope: Scope) -> Value:
        result = self.first.evaluate(scope)
        for symbol, operand in self.steps:
            result = calculate(result, symbol, operand.evaluate(scope))
        return result


@dataclass(frozen=True)
class Comparison:
    left: Node
    symbol: str
    right: Node

    def evaluate(self, scope: Scope) -> Value:
        left = self.left.evaluate(scope)
        right = self.right.evaluate(scope)
        return compare(left, self.symbol, right, scope.zone)


@dataclass(frozen=True)
class IsBlank:
    operand: Node

    def evaluate(self, scope: Scope) -> Value:
        return not filled(self.operand.evaluate(scope))


@dataclass(frozen=True)
class Not:
    operand: Node

    def evaluate(self, scope: Scope) -> Value:
        holds = truth(self.operand.evaluate(scope))
        return None if holds is None else not holds


@dataclass(frozen=True)
class Junction:
    """A chain of `or` or of `and`, in three-valued logic: an operand can be unknown."""

    # The value of an operand that decides the result by itself: True for `or`, and False for `and`.
    settled_by: bool
    operands: tuple[Node, ...]

    def evaluate(self, scope: Scope) -> Value:
        any_unknown = False
        for operand in self.operands:
            holds = truth(operand.evaluate(scope))
            if holds is self.settled_by:
                return holds
            if holds is None:
                any_unknown = True
        if any_unknown:
            return None
        return not self.settled_by


@dataclass(frozen=True)
class If:
    condition: Node
    when_true: Node
    when_false: Node

    def evaluate(self, scope: Scope) -> Value:
        holds = truth(self.condition.evaluate(scope))
        if holds is None:
            return None
        if holds:
            return self.when_true.evaluate(scope)
        return self.when_false.evaluate(scope)


@dataclass(frozen=True)
class Call:
    """A call of a function. An arithmetic error, such as an overflow, gives a blank."""

    implementation: Implementation
    arguments: tuple[Node, ...]

    def evaluate(self, scope: Scope) -> Value:
        values = [argument.evaluate(scope) for argument in self.arguments]
        try:
            return tidy(self.implementation(values, scope))
        except ArithmeticError:
            return None
