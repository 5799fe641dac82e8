"""What people do with data clarification requests (DCRs): raise, answer, close and so on."""

from collections.abc import Mapping, Sequence
from uuid import UUID

from django.db import IntegrityError, transaction

from crfs.actions.dcr_threads import draft_dcr, move_dcr
from crfs.actions.records import Entry, save_record
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.controls.dcr_steps import STEPS, DcrParty, may_take
from crfs.controls.locks import Locks
from crfs.definitions.schema import Form
from crfs.models import Dcr, Record
from crfs.selectors.dcrs import state_of
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, require
from hobit.accounts.roles import Permission
from hobit.audit.actions import MAX_REASON_LENGTH, action
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject
from hobit.trial.study import current_study

MAX_TEXT_LENGTH = 2000


@action
def raise_dcr(
    *,
    subject: Subject,
    visit: str,
    form: str,
    instance: int = 1,
    key: str = "",
    text: str,
    request_key: UUID,
    by: User,
) -> Dcr:
    """Raise a DCR on the cell or row that `key` names, or on the whole form if it is empty.

    Repeating the same `request_key` returns the first DCR, so a double click raises only one.
    """
    require(by, Permission.RAISE_DCRS, site=subject.site)
    lock_subject(subject)
    if raised := subject.dcrs.filter(request_key=request_key).first():
        if raised.question != clean_text(text):
            raise Refused(
                f"This was sent before, and has raised {raised} already. Start over to raise another."
            )
        return raised
    casebook = Casebook(subject).expect(form)
    if subject.enrolled_at is None or visit not in casebook.catalog.visits_of(form):
        raise Refused(f"{subject} has no form '{form}' at the visit '{visit}'.")
    question = _clean_message(text, casebook.catalog.current(form), is_required=True, from_owner=False)
    dcr = draft_dcr(casebook, visit, form, instance, key, question)
    Locks(subject).require_open(_record_of(dcr))
    dcr.request_key = request_key
    dcr.raised_by = by
    move_dcr(dcr, Dcr.Status.OPEN, question, by)
    return dcr


@action
def move_dcrs(*, dcrs: Sequence[Dcr], step: str, text: str = "", seen: str = "", by: User) -> None:
    """Take the same step with every DCR, or with none if one is refused. Asking twice takes it once.

    `seen` is what `state_of` gave when the page opened. A DCR that has changed since then is not closed.
    """
    if step not in STEPS:
        raise Refused("Choose what to do.")
    catalog = installed_forms()
    transition = STEPS[step]
    # In one order, so that two bulk actions cannot deadlock.
    for dcr in sorted(dcrs, key=lambda dcr: (dcr.subject_id, dcr.pk)):
        if not may_take(by, transition, dcr, catalog):
            raise NotAllowed(f"Your role may not {step} {dcr}.")
        message = _clean_message(
            text,
            catalog.current(dcr.form),
            is_required=transition.needs_text,
            from_owner=transition.who is DcrParty.OWNER,
        )
        lock_subject(dcr.subject)
        dcr.refresh_from_db(fields=["status", "issued_at"])
        if _is_repeat(dcr, transition.leads_to, message, by):
            continue
        if dcr.status not in transition.after:
            status = dcr.get_status_display().lower()
            raise Refused(f"{dcr} is {status}, so you cannot {step} it. Nothing was changed.")
        _move_if_allowed(dcr, transition.leads_to, message, seen, by)


def _is_repeat(dcr: Dcr, status: Dcr.Status, message: str, by: User) -> bool:
    """Whether this user has just taken this very step, as after a double click."""
    last = dcr.messages.last()
    return last is not None and last.status == status and last.text == message and last.by_id == by.pk


def _move_if_allowed(dcr: Dcr, status: Dcr.Status, message: str, seen: str, by: User) -> None:
    record = _record_of(dcr)
    # A proposal that a check made about locked data can be dismissed without unlocking it.
    if status != Dcr.Status.DISMISSED:
        Locks(dcr.subject).require_open(record)
    if seen and status == Dcr.Status.CLOSED and seen != state_of(dcr, record):
        raise Refused("Not closed: the data or the thread changed after you opened this page. Look again.")
    dcr.closed_itself = False
    try:
        with transaction.atomic():
            move_dcr(dcr, status, message, by)
    except IntegrityError:
        # The database allows a check only one unresolved DCR on a cell.
        raise Refused(f"The check behind {dcr} has raised a newer DCR. Use that one.") from None


@action
def correct_and_answer(
    *,
    subject: Subject,
    visit: str,
    form: str,
    instance: int | UUID,
    entry: Entry,
    answers: Mapping[Dcr, str],
    reason: str = "",
    by: User,
) -> Record:
    """Save a form and answer its DCRs together. The answers serve as the reason for the change."""
    if not reason:
        all_answers = " ".join(f"{dcr}: {text}" for dcr, text in answers.items())
        reason = all_answers[:MAX_REASON_LENGTH]
    record = save_record(
        subject=subject, visit=visit, form=form, instance=instance, entry=entry, reason=reason, by=by
    )
    for dcr, text in answers.items():
        dcr.refresh_from_db(fields=["status"])
        # One that was closed while the page was open must not cost the user their correction.
        if dcr.status in Dcr.ISSUED:
            move_dcrs(dcrs=[dcr], step="answer", text=text, by=by)
    return record


def _record_of(dcr: Dcr) -> Record | None:
    records = Record.objects.filter(
        subject=dcr.subject_id, visit=dcr.visit, form=dcr.form, instance=dcr.instance
    )
    return records.only("pk", "revision").first()


def _clean_message(text: str, form: Form, *, is_required: bool, from_owner: bool) -> str:
    """Return the text to store, or refuse one that is blank, too long or could unblind its reader."""
    text = clean_text(text)
    if is_required and not text:
        raise Refused("Write a message first.")
    if len(text) > MAX_TEXT_LENGTH:
        raise Refused(f"Shorten the message to {MAX_TEXT_LENGTH:,} characters or fewer.")
    goes_to_blinded_role = form.owner != "site" and not from_owner
    if goes_to_blinded_role and (word := current_study().revealing_word_in(text)):
        raise Refused(
            f"This goes to the blinded {form.owner}, and '{word}' hints at the arm. Word it another way."
        )
    return text
