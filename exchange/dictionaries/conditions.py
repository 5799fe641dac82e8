"""Translates conditions. REDCap's are true or false, but ours can also be blank.

A blank hides a field just as false does, so most conditions stay as written. Only under `not` and `if` must
one be "decided", which means rewritten to give false in place of blank.
"""

from collections.abc import Sequence
from dataclasses import replace

from exchange.dictionaries.notes import NotCarried
from exchange.dictionaries.terms import MOMENTS, Binding, Kind, Term, literal


def constant(holds: bool) -> Term:
    return Term(str(holds).lower(), Kind.CONDITION, can_be_blank=False)


def joined(binding: Binding, terms: Sequence[Term]) -> Term:
    """Joins conditions with `and` or `or`, whichever `binding` is."""
    texts = []
    for term in terms:
        if term.binding == binding:
            texts.append(term.text)
        else:
            texts.append(term.within(Binding.AND))
    text = f" {binding.name.lower()} ".join(texts)
    can_be_blank = any(term.can_be_blank for term in terms)
    return Term(text, Kind.CONDITION, binding, can_be_blank)


def negated(term: Term) -> Term:
    operand = decided(term).within(Binding.COMPARISON)
    return Term(f"not {operand}", Kind.CONDITION, Binding.COMPARISON, can_be_blank=False)


def decided(term: Term) -> Term:
    """Returns the condition with false in place of blank. `sum` skips a blank, and counts true as 1."""
    if not term.can_be_blank:
        return term
    return Term(f"sum({term.text}, 0) = 1", Kind.CONDITION, Binding.COMPARISON, can_be_blank=False)


def is_blank(term: Term, symbol: str = "=") -> Term:
    return replace(_as_written(term, symbol, literal("")), can_be_blank=False)


def compared(left: Term, symbol: str, right: Term, *, decide: bool) -> Term:
    """Translates a comparison. With `decide`, the result is never blank."""
    kinds = {left.kind, right.kind}
    if symbol in ("=", "<>"):
        if right.kind is Kind.BLANK:
            return is_blank(left, symbol)
        if left.kind is Kind.BLANK:
            return is_blank(right, symbol)
        if len(kinds) == 1 or kinds.isdisjoint(MOMENTS):
            return _equality(left, symbol, right, decide)
    elif kinds in ({Kind.NUMBER}, {Kind.DATE}, {Kind.INSTANT}):
        if decide:
            return _guarded(left, symbol, right)
        return _as_written(left, symbol, right)
    elif kinds == {Kind.NUMBER, Kind.TEXT}:
        # Text that is not a number also gives a blank, so a guard against blanks would not be enough.
        comparison = _as_written(left, symbol, right)
        return decided(comparison) if decide else comparison
    raise NotCarried(f"It compares {left.kind.value} with {right.kind.value} by {symbol}.")


def _equality(left: Term, symbol: str, right: Term, decide: bool) -> Term:
    if left.can_be_blank and right.can_be_blank:
        # In REDCap two blanks are equal.
        both_blank = joined(Binding.AND, [is_blank(left), is_blank(right)])
        equal = joined(Binding.OR, [_as_written(left, "=", right), both_blank])
        if symbol == "<>":
            return negated(equal)
        return decided(equal) if decide else equal
    if symbol == "<>":
        # In REDCap a blank differs from any value.
        differs = _as_written(left, symbol, right)
        blanks = [is_blank(side) for side in (left, right) if side.can_be_blank]
        if not blanks:
            return differs
        return replace(joined(Binding.OR, [differs, *blanks]), can_be_blank=False)
    if decide:
        return _guarded(left, symbol, right)
    if left.box and right.literal == "1":
        # A blank box is not checked either, so the box needs no default of 0 here.
        return _as_written(Term(left.box, Kind.NUMBER), symbol, right)
    return _as_written(left, symbol, right)


def _guarded(left: Term, symbol: str, right: Term) -> Term:
    """Returns a decided comparison. For bare fields it reads `[a] <> '' and [a] > 1`, which is plainer."""
    comparison = _as_written(left, symbol, right)
    unsure = [side for side in (left, right) if side.can_be_blank]
    if not unsure or not all(side.field for side in unsure):
        return decided(comparison)
    guards = [is_blank(side, "<>") for side in unsure]
    return replace(joined(Binding.AND, [*guards, comparison]), can_be_blank=False)


def _as_written(left: Term, symbol: str, right: Term) -> Term:
    text = f"{left.within(Binding.COMPARISON)} {symbol} {right.within(Binding.COMPARISON)}"
    return Term(text, Kind.CONDITION, Binding.COMPARISON, left.can_be_blank or right.can_be_blank)
