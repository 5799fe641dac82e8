"""The subject table: the file that `hobit analyze` reads, and that an interim keeps as its snapshot."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from adaptive.engine.inputs import BLANK, DEAD, NO, YES, Subjects
from hobit.tables import Row, Table, read_table, read_table_file
from hobit.tables.errors import shorten
from hobit.trial.study.schema import Study

SUBJECT = "subject"
ARM = "arm"

SPELLINGS = {
    **dict.fromkeys(("1", "yes", "true"), YES),
    **dict.fromkeys(("0", "no", "false"), NO),
    "d": DEAD,
    # How R, SAS, Stata, pandas, SQL and people write a missing value. None of them means "no".
    **dict.fromkeys(("", "na", "n/a", ".", "nan", "null", "-"), BLANK),
}


def response_codes(responses: Iterable[str]) -> tuple[int, ...]:
    """Convert responses that are written as "1", "0", "D" or blank to the engines' codes."""
    return tuple(SPELLINGS[response.lower()] for response in responses)


def format_table(rows: Iterable[tuple[str, int, Sequence[str]]], study: Study) -> str:
    """Return the table as CSV. Each row is a subject's ID, arm and responses ("1", "0", "D" or blank)."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    response_names = [response.name for response in study.outcome.responses]
    writer.writerow((SUBJECT, ARM, *response_names))
    writer.writerows((subject, arm, *responses) for subject, arm, responses in rows)
    return text.getvalue()


def parse_table(data: bytes, name: str, response_names: Sequence[str], arm_count: int) -> Subjects:
    """Read the contents of a subject table. Error messages call the file `name`."""
    table = read_table(data, name=name, columns=(SUBJECT, ARM, *response_names))
    return _subjects(table, response_names, arm_count)


def parse_table_file(path: Path, response_names: Sequence[str], arm_count: int) -> Subjects:
    table = read_table_file(path, columns=(SUBJECT, ARM, *response_names))
    return _subjects(table, response_names, arm_count)


def _subjects(table: Table, response_names: Sequence[str], arm_count: int) -> Subjects:
    if not table.rows:
        raise table.error("There are no subjects below the header.")
    first_rows: dict[str, int] = {}
    arms = []
    responses = []
    for row in table.rows:
        subject = row.code(SUBJECT)
        if not subject:
            raise row.error(SUBJECT, "The cell is empty. Type the subject's ID.")
        first = first_rows.setdefault(subject.casefold(), row.number)
        if first != row.number:
            raise row.error(SUBJECT, f"'{shorten(subject)}' is also in row {first}. Keep one row a subject.")
        arms.append(_arm(row, arm_count))
        responses.append(_responses(row, response_names))
    return Subjects(np.array(arms), np.array(responses))


def _arm(row: Row, arm_count: int) -> int:
    arm = row.whole_number(ARM)
    if not 1 <= arm <= arm_count:
        raise row.error(ARM, f"'{shorten(row.text(ARM))}' is not an arm. Type 1 (control) to {arm_count}.")
    return arm


def _responses(row: Row, names: Sequence[str]) -> list[int]:
    responses: list[int] = []
    for name in names:
        typed = shorten(row.text(name))
        response = SPELLINGS.get(row.code(name).casefold())
        if response is None:
            raise row.error(name, f"'{typed}' is not a response. Type 1, 0 or D (dead), or leave it empty.")
        if response in (YES, NO) and DEAD in responses:
            died_by = names[responses.index(DEAD)]
            raise row.error(name, f"'{typed}' follows the D in {died_by}. After a death, type D or nothing.")
        responses.append(response)
    return responses
