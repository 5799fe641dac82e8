"""A record laid out for reading."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.permissions import may_read_notes, note
from crfs.definitions.schema import Field, Group
from crfs.selectors.standing import Thread
from hobit.accounts.models import User


class Answer(NamedTuple):
    key: str
    field: Field
    text: str
    findings: list[dict[str, str]]
    threads: list[Thread]
    is_verified: bool

    @property
    def bare_text(self) -> str:
        """For a grid, whose headings give the units."""
        return self.text.removesuffix(self.field.unit).strip()

    @property
    def row_key(self) -> str:
        return self.key.rpartition(".")[0]


@dataclass(frozen=True)
class Block:
    heading: str
    answers: list[Answer]
    group: Group | None = None
    # Each row's label and answers. `answers` is empty for a group.
    rows: list[tuple[str, list[Answer]]] | None = None

    @property
    def all_answers(self) -> list[Answer]:
        return [*self.answers, *(answer for _, answers in self.rows or [] for answer in answers)]


def blocks_of(
    sheet: Sheet, threads: Sequence[Thread] = (), verified: Collection[str] = (), *, reader: User
) -> list[Block]:
    """What does not apply is left out."""
    findings = sheet.record.findings if sheet.record else {}
    is_readable = may_read_notes(reader, sheet.form, sheet.casebook.subject.site)

    findings_by_key: dict[str, list[dict[str, str]]] = {}
    for name, finding in findings.items():
        noted = finding | {"comment": note(finding["comment"], is_readable=is_readable)}
        findings_by_key.setdefault(name.partition("/")[0], []).append(noted)
    threads_by_key: dict[str, list[Thread]] = {}
    for thread in threads:
        threads_by_key.setdefault(thread.dcr.key, []).append(thread)

    def answer(cell: Cell) -> Answer:
        key = cell.key
        own, asked = findings_by_key.get(key, []), threads_by_key.get(key, [])
        return Answer(key, cell.field, sheet.text(cell), own, asked, key in verified)

    blocks: list[Block] = []
    for part in sheet.form.parts:
        if isinstance(part, Group):
            if sheet.group_is_shown(part):
                blocks.append(Block(part.label, [], part, _rows(sheet, part, answer)))
            continue
        if part.section or not blocks or blocks[-1].group:
            blocks.append(Block(part.section, []))
        if sheet.is_shown(Cell(part)):
            blocks[-1].answers.append(answer(Cell(part)))
    return [block for block in blocks if block.answers or block.rows]


def _rows(sheet: Sheet, group: Group, answer: Callable[[Cell], Answer]) -> list[tuple[str, list[Answer]]]:
    rows = []
    for row in sheet.rows(group):
        cells = sheet.cells_of(group, row)
        rows.append((sheet.row_label(group, row), [answer(cell) for cell in cells if sheet.is_shown(cell)]))
    return rows
