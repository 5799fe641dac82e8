"""Stores a subject's status and expected forms, in the transaction that changes them."""

from collections.abc import Iterator

from crfs.actions.check_dcrs import conflict_failures, update_check_dcrs
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.casebooks.scores import differing_scores
from crfs.models import ExpectedForm, Record, StoredStatus
from crfs.scheduling.expected import COLUMNS, expected_forms, expected_once_entered
from crfs.status.conflicts import conflicts_among
from crfs.status.deciding import decide, treatment_rules, with_treatment
from crfs.status.facts import origin_of, treatment_holds_from_draft
from crfs.status.parts import SubjectStatus
from hobit.accounts.permissions import Actor
from hobit.audit.actions import WORKER, action
from hobit.trial.actions import lock_subject
from hobit.trial.models import Site, Subject


def update_after_save(casebook: Casebook, record: Record) -> None:
    """Update only the parts of the status and the expected forms that this record can change.

    The casebook must hold the saved record, and the status from before the save.
    """
    if casebook.stored_status is None:
        store_status(casebook)
        return
    catalog = casebook.catalog
    before = casebook.status
    if record.form in catalog.status_forms and (
        record.is_submitted or _draft_affects_status(casebook, record)
    ):
        _store(casebook, decide(casebook))
    elif any(record.form in rule.forms for rule in treatment_rules):
        _store(casebook, with_treatment(casebook, before))
    after = casebook.status

    can_make_others_due = record.form in catalog.due_if_forms
    visit = casebook.study.visit(record.visit)
    if can_make_others_due or record.removed_at or _schedule_inputs(before) != _schedule_inputs(after):
        _store_expected(casebook)
    elif visit and casebook.subject.enrolled_at:
        _upsert([expected_once_entered(casebook, visit, catalog.current(record.form))])

    if before.facts == after.facts or casebook.subject.enrolled_at is None:
        return
    # An earlier conflict may have a DCR to close, and a new one needs a DCR.
    if conflicts_among(before.facts, casebook) or conflicts_among(after.facts, casebook):
        update_check_dcrs(
            casebook=casebook, failures=conflict_failures(casebook), only_conflicts=True, by=WORKER
        )


def store_status(casebook: Casebook) -> None:
    """Decide and store the whole status and every expected form. The caller holds the subject's lock."""
    casebook.expect(*casebook.catalog.current_keys)
    _store(casebook, decide(casebook))
    _store_expected(casebook)


@action
def rebuild_status(*, subject: Subject, by: Actor) -> None:
    """Store the subject's status again from the records.

    It also counts the stored calculated values that differ, which is too slow to do at every save.
    """
    lock_subject(subject)
    casebook = Casebook(subject)
    store_status(casebook)
    count = sum(len(rescoring.changed_keys) for rescoring in differing_scores(casebook))
    StoredStatus.objects.filter(subject=subject).exclude(differing_scores=count).update(
        differing_scores=count
    )


def rebuild_outdated_statuses(by: Actor) -> None:
    """Rebuild the statuses that are missing, or were decided under another release, study or set of forms."""
    current = StoredStatus.objects.filter(rules_digest=installed_forms().rules_digest)
    outdated = Subject.objects.exclude(pk__in=current.values("subject"))
    for subject in outdated.select_related("site").order_by("pk"):
        rebuild_status(subject=subject, by=by)


def update_statuses_at(site: Site, by: Actor) -> None:
    """Update every subject at a site whose consent form has changed, since all may need to re-consent."""
    for subject in site.subjects.exclude(enrolled_at=None).order_by("pk"):
        lock_subject(subject)
        store_status(Casebook(subject))


def stored_status_differences(casebook: Casebook) -> Iterator[str]:
    """Describe where the stored status differs from what the records give. No message holds a value."""
    stored = casebook.stored_status
    if stored is None:
        yield "its status is missing, or was stored under other rules"
        return
    casebook.status = decide(casebook)
    for part, rebuilt in casebook.status.as_json().items():
        if stored.content.get(part) != rebuilt:
            yield f"its status differs in '{part}'"
    changed, obsolete = _changed_rows(casebook)
    if count := len(changed) + len(obsolete):
        yield f"{count} of its expected forms differ"


def _draft_affects_status(casebook: Casebook, draft: Record) -> bool:
    """Whether the draft puts treatment on hold now, or did before this save."""
    sheet = casebook.sheet_of(draft)
    did_count = any(fact.origin == origin_of(sheet) for fact in casebook.status.facts)
    return did_count or any(treatment_holds_from_draft(sheet, draft.saved_at))


def _schedule_inputs(status: SubjectStatus) -> object:
    """Return the parts of a status that decide which forms are expected."""
    return status.ended_on, status.left_on, status.tasks


def _store(casebook: Casebook, status: SubjectStatus) -> None:
    stored = casebook.stored_status
    casebook.status = status
    content = status.as_json()
    if stored is None or stored.content != content:
        row = StoredStatus(
            subject=casebook.subject, content=content, rules_digest=casebook.catalog.rules_digest
        )
        StoredStatus.objects.bulk_create(
            [row], update_conflicts=True, unique_fields=["subject"], update_fields=["content", "rules_digest"]
        )
        casebook.stored_status = row


def _store_expected(casebook: Casebook) -> None:
    if casebook.subject.enrolled_at is None:
        return
    changed, obsolete = _changed_rows(casebook)
    if obsolete:
        ExpectedForm.objects.filter(pk__in=obsolete).delete()
    _upsert(changed)


def _changed_rows(casebook: Casebook) -> tuple[list[ExpectedForm], list[int]]:
    """Return the rows to write, and the primary keys of those whose form has left the schedule."""
    rows = ExpectedForm.objects.filter(subject=casebook.subject).values_list("visit", "form", "pk", *COLUMNS)
    stored_columns = {}
    unmatched_pks = {}
    for visit, form, pk, *columns in rows:
        stored_columns[visit, form] = columns
        unmatched_pks[visit, form] = pk

    changed = []
    for row in expected_forms(casebook):
        unmatched_pks.pop((row.visit, row.form), None)
        wanted_columns = [getattr(row, column) for column in COLUMNS]
        if stored_columns.get((row.visit, row.form)) != wanted_columns:
            changed.append(row)
    return changed, list(unmatched_pks.values())


def _upsert(rows: list[ExpectedForm]) -> None:
    ExpectedForm.objects.bulk_create(
        rows, update_conflicts=True, unique_fields=["subject", "visit", "form"], update_fields=COLUMNS
    )
