"""The rows of a form's repeating group."""

from collections.abc import Iterable

from demo.answers import Answers


def rows(group: str, row_answers: Iterable[Answers]) -> Answers:
    """Return a repeating group as a page sends it: a key that says that a row exists, then its cells."""
    answers: Answers = {}
    for number, row in enumerate(row_answers, start=1):
        row_key = f"{group}.r{number:03}"
        answers[row_key] = "1"
        for name, value in row.items():
            answers[f"{row_key}.{name}"] = value
    return answers
