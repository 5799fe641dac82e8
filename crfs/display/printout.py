"""A record laid out for reading."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.permissions import may_read_notes, note
from crfs.definitions.schema import Field, Group
from crfs.selectors.cleaning import Thread
from hobit.accounts.models import User


class Answer(NamedTuple):
    """One cell's value as text, with its failed checks, its DCRs and whether it is verified."""

    key: str
    field: Field
    text: str
    findings: list[dict[str, str]]
    threads: list[Thread]
    is_verified: bool

    @property
    def bare_text(self) -> str:
        """The text without its unit, for a grid whose headings give the units."""
        return self.text.removesuffix(self.field.unit).strip()

    @property
    def row_key(self) -> str:
        return self.key.rpartition(".")[0]


@dataclass(frozen=True)
class Block:
    """One section of a form, or one group with its rows."""

    heading: str
    answers: list[Answer]
    group: Group | None = None
    # Each row's label and answers. `answers` is empty for a group.
    rows: list[tuple[str, list[Answer]]] | None = None

    @property
    def all_answers(self) -> list[Answer]:
        answers = list(self.answers)
        for _, row_answers in self.rows or []:
            answers += row_answers
        return answers


def blocks_of(
    sheet: Sheet, threads: Sequence[Thread] = (), verified: Collection[str] = (), *, reader: User
) -> list[Block]:
    """Lay a record out in sections, leaving out the fields that do not apply."""
    findings = sheet.record.findings if sheet.record else {}
    is_readable = may_read_notes(reader, sheet.form, sheet.casebook.subject.site)

    findings_by_key: dict[str, list[dict[str, str]]] = {}
    for name, finding in findings.items():
        key, _, _ = name.partition("/")
        comment = note(finding["comment"], is_readable=is_readable)
        findings_by_key.setdefault(key, []).append(finding | {"comment": comment})
    threads_by_key: dict[str, list[Thread]] = {}
    for thread in threads:
        threads_by_key.setdefault(thread.dcr.key, []).append(thread)

    def answer(cell: Cell) -> Answer:
        key = cell.key
        return Answer(
            key=key,
            field=cell.field,
            text=sheet.text(cell),
            findings=findings_by_key.get(key, []),
            threads=threads_by_key.get(key, []),
            is_verified=key in verified,
        )

    blocks: list[Block] = []
    for part in sheet.form.parts:
        if isinstance(part, Group):
            if sheet.group_is_shown(part):
                blocks.append(Block(part.label, [], part, _rows(sheet, part, answer)))
            continue
        # A field starts a block if it has a heading, comes first, or follows a group.
        if part.section or not blocks or blocks[-1].group:
            blocks.append(Block(part.section, []))
        if sheet.is_shown(Cell(part)):
            blocks[-1].answers.append(answer(Cell(part)))
    return [block for block in blocks if block.answers or block.rows]


def _rows(sheet: Sheet, group: Group, answer: Callable[[Cell], Answer]) -> list[tuple[str, list[Answer]]]:
    rows = []
    for row in sheet.rows(group):
        answers = [answer(cell) for cell in sheet.cells_of(group, row) if sheet.is_shown(cell)]
        rows.append((sheet.row_label(group, row), answers))
    return rows
