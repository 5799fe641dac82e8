"""Finds the code that the text of a choice stands for, under the current labels or former ones."""

from collections.abc import Sequence

from crfs.definitions.schema import Field
from exchange.labels.versions import FormHistory

# The ways of writing the two codes of a plain yes/no field, or of one checkbox.
TRUTHS = {
    **dict.fromkeys(("1", "yes", "y", "true", "checked"), "1"),
    **dict.fromkeys(("0", "no", "n", "false", "unchecked"), "0"),
}


class AmbiguousChoice(ValueError):
    """The text was once a label of the field, but it is not clear which answer it means now."""


class ChoiceReader:
    """Reads the choices of one field.

    A label means something only together with its question: "Yes" to "Is the subject unable to shop?" is the
    opposite of "Yes" to "Is the subject able to shop?". `questions` holds the definitions of the field that
    the sender is known to be answering, and is empty if the sender only gave the field's name.
    """

    def __init__(self, history: FormHistory, name: str, questions: Sequence[Field] = ()) -> None:
        self._field = history.fields[name]
        self._codes = {code.casefold(): code for code in self._field.options}
        self._current_labels = _codes_by_label(self._field)
        self._answers_former_question = bool(questions) and self._field not in questions
        self._answers_current_question = self._field in questions
        # The codes that each former label can safely be read as.
        self._former_labels: dict[str, set[str]] = {}
        # Former labels that answered a question which the sender may not have had in mind.
        self._unsafe_labels: dict[str, set[str]] = {}
        is_declared_safe = not questions and name in history.former_answers_still_fit
        for version in history.former:
            former = version.by_name.get(name)
            if former is None:
                continue
            if self._answers_former_question:
                is_safe = former in questions
            else:
                is_safe = former.label == self._field.label or is_declared_safe
            self._add_labels_of(former, is_safe)

    def _add_labels_of(self, former: Field, is_safe: bool) -> None:
        for label, code in _codes_by_label(former).items():
            if code not in self._field.options:
                continue
            if is_safe:
                self._former_labels.setdefault(label, set()).add(code)
            else:
                self._unsafe_labels.setdefault(label, set()).add(code)

    def code_for(self, text: str) -> str:
        """Returns the code, or "" if the text is no choice of this field. A code wins over a label."""
        key = text.casefold()
        if key in self._codes:
            return self._codes[key]
        candidates = set(self._former_labels.get(key, ()))
        if key in self._current_labels:
            if self._answers_current_question:
                return self._current_labels[key]
            candidates.add(self._current_labels[key])
            if not self._answers_former_question:
                # Nothing says which question was answered, so they must all agree on this label.
                candidates.update(self._unsafe_labels.get(key, ()))
        if len(candidates) == 1:
            return candidates.pop()
        if candidates or key in self._unsafe_labels:
            options = ", ".join(self._field.options.values())
            raise AmbiguousChoice(
                f"This question has been reworded, so '{text:.40}' could mean more than one answer. "
                f"Give the code, or one of: {options:.200}."
            )
        return ""


def _codes_by_label(field: Field) -> dict[str, str]:
    codes = {label.casefold(): code for code, label in field.options.items()}
    if field.is_plain_yesno:
        return TRUTHS | codes
    return codes
