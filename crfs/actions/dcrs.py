from collections.abc import Mapping, Sequence
from uuid import UUID

from django.db import IntegrityError, transaction

from crfs.actions.dcr_threads import draft_dcr, move_dcr
from crfs.actions.records import Entry, save_record
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.controls.dcr_steps import STEPS, Who, may_take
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
    """`key` is a cell's or a row's; empty for the whole form. The same `request_key` raises it once."""
    require(by, Permission.RAISE_DCRS, site=subject.site)
    lock_subject(subject)
    if raised := subject.dcrs.filter(request_key=request_key).first():
        if raised.question != clean_text(text):
            raise Refused(
                f"This was sent before, and has raised {raised} already. Start afresh to raise another."
            )
        return raised
    casebook = Casebook(subject).expect(form)
    if subject.enrolled_at is None or visit not in casebook.catalog.visits_of(form):
        raise Refused(f"{subject} has no form '{form}' at the visit '{visit}'.")
    question = _checked(text, casebook.catalog.current(form), is_needed=True, from_owner=False)
    dcr = draft_dcr(casebook, visit, form, instance, key, question)
    Locks(subject).require_open(_record_of(dcr))
    dcr.request_key, dcr.raised_by = request_key, by
    move_dcr(dcr, Dcr.Status.OPEN, question, by)
    return dcr


@action
def move_dcrs(*, dcrs: Sequence[Dcr], step: str, text: str = "", seen: str = "", by: User) -> None:
    """Take one step with each, or with none. Asking twice takes it once. `seen` is from `state_of`."""
    if step not in STEPS:
        raise Refused("Choose what to do.")
    catalog, taken = installed_forms(), STEPS[step]
    # In one order, so that two bulk actions cannot deadlock.
    for dcr in sorted(dcrs, key=lambda each: (each.subject_id, each.pk)):
        if not may_take(by, taken, dcr, catalog):
            raise NotAllowed(f"Your role may not {step} {dcr}.")
        words = _checked(
            text, catalog.current(dcr.form), is_needed=taken.needs_text, from_owner=taken.who is Who.OWNER
        )
        lock_subject(dcr.subject)
        dcr.refresh_from_db(fields=["status", "issued_at"])
        last = dcr.messages.last()
        if last and (last.status, last.text, last.by_id) == (taken.leads_to, words, by.pk):
            continue
        if dcr.status not in taken.after:
            raise Refused(f"{dcr} is {dcr.status}, so you cannot {step} it. Nothing was changed.")
        record = _record_of(dcr)
        # A proposal that a check made about locked data can be dismissed without unlocking it.
        if taken.leads_to != Dcr.Status.DISMISSED:
            Locks(dcr.subject).require_open(record)
        if seen and taken.leads_to == Dcr.Status.CLOSED and seen != state_of(dcr, record):
            raise Refused(
                "Not closed: the data or the thread changed after you opened this page. Look again."
            )
        dcr.closed_itself = False
        try:
            with transaction.atomic():
                move_dcr(dcr, taken.leads_to, words, by)
        except IntegrityError:
            raise Refused(f"The check behind {dcr} has raised a newer request. Use that one.") from None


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
    """Save a form and answer its requests together. The answers serve as the reason for the change."""
    reason = reason or " ".join(f"{dcr}: {text}" for dcr, text in answers.items())[:MAX_REASON_LENGTH]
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
    place = {"subject": dcr.subject_id, "visit": dcr.visit, "form": dcr.form, "instance": dcr.instance}
    return Record.objects.filter(**place).only("pk", "revision").first()


def _checked(text: str, form: Form, *, is_needed: bool, from_owner: bool) -> str:
    text = clean_text(text)
    if is_needed and not text:
        raise Refused("Write a message first.")
    if len(text) > MAX_TEXT_LENGTH:
        raise Refused(f"Shorten the message to {MAX_TEXT_LENGTH:,} characters or fewer.")
    if form.owner != "site" and not from_owner and (word := current_study().revealing_word_in(text)):
        raise Refused(
            f"This goes to the blinded {form.owner}, and '{word}' hints at the arm. Word it another way."
        )
    return text
