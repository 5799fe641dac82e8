"""The words for a question's having certain answers, or none."""

from collections.abc import Sequence
from dataclasses import dataclass

from crfs.display.skip_rules.questions import VISIT_NAME, Question

CHECKED = "1"
UNCHECKED = "0"


@dataclass(frozen=True)
class Answers:
    """The condition that a question with fixed options is in one of `states`. None stands for a blank."""

    question: Question
    states: frozenset[str | None]

    @property
    def words(self) -> str:
        question = self.question
        if self.states == {None}:
            return blank_words(question, is_blank=True)
        if self.states == question.states - {None}:
            return blank_words(question, is_blank=False)
        if question.reference.code:
            return f"{question.name} {self._about_box(question.reference.code)}"
        return f"{question.name} {self._about_choice()}"

    def _about_choice(self) -> str:
        """List the answers that count, or those that do not if that is much shorter."""
        question = self.question
        wanted = [label for code, label in question.options.items() if code in self.states]
        unwanted = [label for code, label in question.options.items() if code not in self.states]
        allows_blank = None in self.states
        if allows_blank:
            wanted += question.missing_reasons
        else:
            unwanted += question.missing_reasons

        if len(wanted) <= max(2, len(unwanted)):
            return f"is {_one_of(wanted, or_blank=allows_blank)}"
        if question.reference.field == VISIT_NAME:
            return f"is not {_one_of(unwanted)}"
        if allows_blank:
            return f"is blank or has an answer other than {_one_of(unwanted)}"
        return f"has an answer other than {_one_of(unwanted)}"

    def _about_box(self, code: str) -> str:
        field = self.question.field
        assert field is not None
        label = field.options[code]
        reasons = self.question.missing_reasons
        if self.states == {CHECKED}:
            return f"has “{label}” checked"
        if self.states == {CHECKED, None}:
            return f"has “{label}” checked or is {_one_of(reasons, or_blank=True)}"
        if self.states == {UNCHECKED, None}:
            return f"does not have “{label}” checked"
        # A box counts as unchecked only once the question has been answered.
        if code in field.exclusive:
            return f"has an answer other than {_one_of([label, *reasons])}"
        return f"has a box checked, but not {_one_of([label, *reasons])}"


def blank_words(question: Question, *, is_blank: bool) -> str:
    """Return the words for a question's being blank to an expression, or for its having a value."""
    field = question.field
    if field is None or field.calculation:
        state = "is not known" if is_blank else "is known"
    elif field.partial or field.type == "partial_date":
        # To an expression, a date without its day is blank.
        state = "has no full date" if is_blank else "has a full date"
    elif is_blank:
        state = f"is {_one_of(question.missing_reasons, or_blank=True)}"
    elif question.missing_reasons:
        state = f"has an answer other than {_one_of(question.missing_reasons)}"
    else:
        state = "is answered"
    if question.is_column:
        state += " in every entry" if is_blank else " in at least one entry"
    return f"{question.name} {state}"


def listed(items: Sequence[str], conjunction: str) -> str:
    """Join the items as in "A, B or C"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}"


def _one_of(labels: Sequence[str], *, or_blank: bool = False) -> str:
    items = [f"“{label}”" for label in labels]
    if or_blank:
        items.append("blank")
    return listed(items, "or")
