"""What the parser knows about a function, so that a wrong call fails before any data is entered."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from crfs.expressions.errors import quoted
from crfs.expressions.nodes import Call, Constant, Implementation, Node

Arguments = Sequence[Node]


class BadCall(Exception):
    """A call has wrong arguments. The message continues a sentence that begins with the function's name."""


@dataclass(frozen=True)
class Function:
    """One function of the language: how to build a call of it, and which arguments it accepts."""

    build: Callable[[Arguments], Node]
    # The allowed numbers of arguments. None is one or more.
    counts: tuple[int, ...] | None
    # By position from 0, the codes allowed where the argument is written as a literal.
    codes: Mapping[int, Collection[str]] = field(default_factory=dict)
    uses_clock: Callable[[Arguments], bool] = lambda arguments: False

    def node(self, arguments: Arguments) -> Node:
        """Return the node for a call with these arguments, or raise BadCall."""
        self._check_count(len(arguments))
        self._check_codes(arguments)
        return self.build(arguments)

    def _check_count(self, count: int) -> None:
        if not self.counts:
            if count == 0:
                raise BadCall("takes 1 or more arguments, not 0")
        elif count not in self.counts:
            wanted = _one_of([str(allowed) for allowed in self.counts])
            noun = "argument" if wanted == "1" else "arguments"
            raise BadCall(f"takes {wanted} {noun}, not {count}")

    def _check_codes(self, arguments: Arguments) -> None:
        for position, argument in enumerate(arguments):
            allowed = self.codes.get(position)
            if not allowed or not isinstance(argument, Constant):
                continue
            if argument.value is not None and argument.value not in allowed:
                wanted = _one_of([repr(code) for code in allowed])
                raise BadCall(f"takes {wanted} as argument {position + 1}, not {quoted(str(argument.value))}")


def calls(implementation: Implementation) -> Callable[[Arguments], Node]:
    """Return the `build` of an ordinary function, which gets the values of its arguments and the scope."""
    return lambda arguments: Call(implementation, tuple(arguments))


def _one_of(options: Sequence[str]) -> str:
    """Join options as in "3, 4 or 5"."""
    if len(options) == 1:
        return options[0]
    all_but_last = ", ".join(options[:-1])
    return f"{all_but_last} or {options[-1]}"
