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
from exchange.amending import Amendment, definition_of, find_record, save_entry
from exchange.imports.layout import read_layouts
from exchange.imports.planning import MOST_PROBLEMS, Edit, plan
from exchange.models import Import
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, require_somewhere
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.tables import TableError
from hobit.trial.models import Subject

# Each holds its subject's lock until all are saved.
MOST_RECORDS = 1000


@dataclass(frozen=True)
class Outcome:
    """What becomes of one record."""

    subject: str
    visit: str
    # Only of a stored record of a form that repeats.
    instance: int | None
    is_new: bool
    is_submitted: bool
    changes: list[Change]
    open_checks: list[str]


@dataclass
class Preview:
    rows: int
    skipped_columns: list[str]
    problems: list[TableError]
    outcomes: list[Outcome] = field(default_factory=list)
    # None unless there is something to save, and nothing in its way.
    ready: Import | None = None
    was_imported_before: bool = False


@action
def preview_import(*, data: bytes, file_name: str, form: str, visit: str, submit: bool, by: User) -> Preview:
    """Saves for real and takes it back, so that the preview meets every rule that the saving will."""
    catalog, file_name = installed_forms(), clean_text(file_name)[:255]
    require_somewhere(by, TO_ENTER[catalog.current(form).owner])
    layouts = read_layouts(data, file_name, [each for each in catalog.versions.values() if each.name == form])
    edits, problems = plan(layouts, catalog.current(form), visit, submit, by)
    if len(edits) > MOST_RECORDS:
        raise Refused(
            f"The file changes {len(edits):,} records. Split it, so that each part changes at most "
            f"{MOST_RECORDS:,}."
        )
    preview = Preview(
        sum(len(each.table.rows) for each in layouts),
        [column for each in layouts for column in each.skipped],
        problems,
    )
    # A record that lacks one of its cells would only add complaints that follow from the first.
    faulty = {problem.row for problem in preview.problems}
    sound = [edit for edit in edits if faulty.isdisjoint(row for row, _ in edit.origins.values())]
    with transaction.atomic():
        preview.outcomes = _save_each(sound, form, "Preview", by, preview.problems)
        transaction.set_rollback(True)
    preview.problems.sort(key=lambda problem: problem.row or 0)
    if edits and not preview.problems:
        sha256 = hashlib.sha256(data).hexdigest()
        preview.was_imported_before = (
            Import.objects.filter(file_sha256=sha256, form=form).exclude(applied_at=None).exists()
        )
        preview.ready = Import.objects.create(
            key=uuid4(),
            file_name=file_name,
            file_sha256=sha256,
            form=form,
            edits=list(map(asdict, edits)),
            previewed_at=clock.now(),
            by=by,
        )
    return preview


@action
def apply_import(*, planned: Import, reason: str, by: User) -> None:
    """All or nothing, and once. A record that has changed since the preview stops it."""
    if planned.by_id != by.pk:
        raise NotAllowed("That import is someone else's.")
    if not reason:
        raise Refused("Give a reason for the import.")
    planned = Import.objects.select_for_update(no_key=True).get(pk=planned.pk)
    if planned.applied_at:
        return
    problems: list[TableError] = []
    _save_each([Edit(**each) for each in planned.edits], planned.form, reason, by, problems)
    if problems:
        raise Refused(f"Nothing was imported. {problems[0]} Upload the file again to see where things stand.")
    planned.applied_at = clock.now()
    planned.save()


def _save_each(
    edits: Sequence[Edit], form: str, reason: str, by: User, problems: list[TableError]
) -> list[Outcome]:
    subjects = Subject.objects.select_related("site").in_bulk(
        {edit.subject for edit in edits}, field_name="study_id"
    )
    outcomes = []
    # In the order in which every bulk action locks subjects, so that two cannot deadlock.
    for edit in sorted(edits, key=lambda each: (subjects[each.subject].pk, each.first_row)):
        if len(problems) >= MOST_PROBLEMS:
            break
        try:
            outcomes.append(_save(edit, subjects[edit.subject], form, reason, by))
        except EntryRefused as refusal:
            for key, message in refusal.obstacles.items():
                row, column = edit.origins.get(
                    key, (edit.first_row, key.rpartition(".")[2].partition(":")[0])
                )
                problems.append(TableError(message, row=row, column=column))
        except EditConflict as conflict:
            problems.append(
                TableError(
                    f"{conflict.record.saved_by.name} saved this form after the preview.", row=edit.first_row
                )
            )
        except (Refused, NotAllowed) as refusal:
            problems.append(TableError(str(refusal), row=edit.first_row))
    return outcomes


def _save(edit: Edit, subject: Subject, form: str, reason: str, by: User) -> Outcome:
    casebook = Casebook(subject).expect(form)
    record = find_record(casebook, edit.visit, form, edit.record_key)
    definition, before = definition_of(casebook, form, record), dict(record.values) if record else {}
    reviewed = Amendment(edit.cells, leaves_checks_open=True).reviewed(
        casebook, edit.visit, definition, record
    )
    if reviewed.stranded:
        raise EntryRefused(
            {
                cell.key: f"'{cell.field.label}' does not apply, given the other answers."
                for cell in reviewed.stranded
            }
        )
    entry = Entry(reviewed.typed, edit.revision, edit.submit and not reviewed.unanswered)
    saved = save_entry(subject, edit.visit, definition, edit.record_key, entry, reason, by)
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
        open_checks=[
            f"{reviewed.sheet.label_of(name.partition('/')[0])}: {each['message']}"
            for name, each in saved.findings.items()
            if not each["comment"]
        ],
    )
