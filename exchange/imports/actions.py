"""Previews an import, and then saves it all at once."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from uuid import uuid4

from django.db import transaction

from crfs.actions import EditConflict, Entry, EntryRefused
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import TO_ENTER
from crfs.display.history import Change, changes_in
from crfs.entry.identifiers import identifier_warnings
from crfs.entry.review import Review
from crfs.models import Record
from exchange.amending import Amendment, definition_of, find_record, save_entry
from exchange.imports.layout import read_layouts
from exchange.imports.planning import MOST_PROBLEMS, Edit, plan
from exchange.labels.versions import history_of
from exchange.models import Import
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, require_somewhere
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.tables import TableError
from hobit.trial.models import Subject

# Each record holds its subject's lock until all are saved, so one import must stay short.
MOST_RECORDS = 1000


@dataclass(frozen=True)
class Outcome:
    """What becomes of one record."""

    subject: str
    visit: str
    # None unless this is a stored record of a form that repeats.
    instance: int | None
    is_new: bool
    is_submitted: bool
    changes: list[Change]
    open_checks: list[str]
    warnings: list[str]


@dataclass
class Preview:
    rows: int
    skipped_columns: list[str]
    problems: list[TableError]
    outcomes: list[Outcome] = field(default_factory=list)
    # The import to confirm. None if there are problems, or there is nothing to save.
    ready: Import | None = None
    was_imported_before: bool = False


@action
def preview_import(*, data: bytes, file_name: str, form: str, visit: str, submit: bool, by: User) -> Preview:
    """Saves the file's changes and rolls them back, so that the preview meets every rule that saving will."""
    catalog = installed_forms()
    file_name = clean_text(file_name)[:255]
    require_somewhere(by, TO_ENTER[catalog.current(form).owner])
    layouts = read_layouts(data, file_name, history_of(catalog, form))
    edits, problems = plan(layouts, catalog.current(form), visit, submit, by)
    if len(edits) > MOST_RECORDS:
        raise Refused(
            f"The file changes {len(edits):,} records. Split it, so that each part changes at most "
            f"{MOST_RECORDS:,}."
        )
    preview = Preview(rows=0, skipped_columns=[], problems=problems)
    for layout in layouts:
        preview.rows += len(layout.table.rows)
        preview.skipped_columns += layout.skipped

    # A record that lacks one of its cells would only add complaints that follow from the first.
    faulty_rows = {problem.row for problem in preview.problems}
    sound_edits = [edit for edit in edits if faulty_rows.isdisjoint(edit.row_numbers)]
    with transaction.atomic():
        preview.outcomes = _save_all(sound_edits, form, "Preview", by, preview.problems)
        transaction.set_rollback(True)
    preview.problems.sort(key=lambda problem: problem.row or 0)
    if preview.problems or not edits:
        return preview

    sha256 = hashlib.sha256(data).hexdigest()
    same_file = Import.objects.filter(file_sha256=sha256, form=form)
    preview.was_imported_before = same_file.exclude(applied_at=None).exists()
    preview.ready = Import.objects.create(
        key=uuid4(),
        file_name=file_name,
        file_sha256=sha256,
        form=form,
        edits=[asdict(edit) for edit in edits],
        previewed_at=clock.now(),
        by=by,
    )
    return preview


@action
def apply_import(*, planned: Import, reason: str, by: User) -> None:
    """Saves a previewed import once, whole or not at all. A record changed since the preview stops it."""
    if planned.by_id != by.pk:
        raise NotAllowed("That import is someone else's.")
    if not reason:
        raise Refused("Give a reason for the import.")
    planned = Import.objects.select_for_update(no_key=True).get(pk=planned.pk)
    if planned.applied_at:
        return
    problems: list[TableError] = []
    edits = [Edit(**stored) for stored in planned.edits]
    _save_all(edits, planned.form, reason, by, problems)
    if problems:
        raise Refused(f"Nothing was imported. {problems[0]} Upload the file again for a new preview.")
    planned.applied_at = clock.now()
    planned.save()


def _save_all(
    edits: Sequence[Edit], form: str, reason: str, by: User, problems: list[TableError]
) -> list[Outcome]:
    """Saves the edits that can be saved, and adds to `problems` for the others."""
    study_ids = {edit.subject for edit in edits}
    subjects = Subject.objects.select_related("site").in_bulk(study_ids, field_name="study_id")
    outcomes = []
    # In the order in which every bulk action locks subjects, so that two cannot deadlock.
    for edit in sorted(edits, key=lambda edit: (subjects[edit.subject].pk, edit.first_row)):
        if len(problems) >= MOST_PROBLEMS:
            break
        try:
            outcomes.append(_save(edit, subjects[edit.subject], form, reason, by))
        except EntryRefused as refusal:
            for key, message in refusal.obstacles.items():
                row, column = _origin_of(key, edit)
                problems.append(TableError(message, row=row, column=column))
        except EditConflict as conflict:
            message = f"{conflict.record.saved_by.name} saved this form after the preview."
            problems.append(TableError(message, row=edit.first_row))
        except (Refused, NotAllowed) as refusal:
            problems.append(TableError(str(refusal), row=edit.first_row))
    return outcomes


def _origin_of(key: str, edit: Edit) -> tuple[int, str]:
    """Returns the row and column to blame for a cell. One that the file lacks goes by its field's name."""
    if key in edit.origins:
        return edit.origins[key]
    _, _, name_and_suffix = key.rpartition(".")
    field_name, _, _ = name_and_suffix.partition(":")
    return edit.first_row, field_name


def _save(edit: Edit, subject: Subject, form: str, reason: str, by: User) -> Outcome:
    casebook = Casebook(subject).expect(form)
    record = find_record(casebook, edit.visit, form, edit.record_key)
    definition = definition_of(casebook, form, record)
    before = dict(record.values) if record else {}
    amendment = Amendment(edit.cells, leaves_checks_open=True)
    reviewed = amendment.reviewed(casebook, edit.visit, definition, record)
    if reviewed.stranded:
        raise EntryRefused(
            {
                cell.key: f"'{cell.field.label}' does not apply, given the other answers."
                for cell in reviewed.stranded
            }
        )
    should_submit = edit.submit and not reviewed.unanswered
    entry = Entry(reviewed.typed, edit.revision, should_submit)
    saved = save_entry(subject, edit.visit, definition, edit.record_key, entry, reason, by)
    # True only marks that a group's row exists, which is not a change to show.
    changed = {
        key: value for key, value in saved.values.items() if value != before.get(key) and value is not True
    }
    visit = casebook.study.visit(edit.visit)
    return Outcome(
        subject=subject.study_id,
        visit=visit.label if visit else edit.visit,
        instance=record.instance if record and definition.repeats else None,
        is_new=record is None,
        is_submitted=saved.is_submitted,
        changes=list(changes_in(reviewed.sheet, {"values": before}, {"values": changed})),
        open_checks=_open_checks(saved, reviewed),
        warnings=identifier_warnings(reviewed.sheet),
    )


def _open_checks(record: Record, reviewed: Review) -> list[str]:
    messages = []
    for name, finding in record.findings.items():
        if not finding["comment"]:
            cell_key, _, _ = name.partition("/")
            messages.append(f"{reviewed.sheet.label_of(cell_key)}: {finding['message']}")
    return messages
