"""Builds the lists of `reports.rows`, in a fixed number of queries.

The caller picks whose subjects they are.
"""

from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime, timedelta

from django.db.models import Min, Q, QuerySet

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.models import Dcr
from crfs.scheduling.slots import Slot, Status
from crfs.selectors import iter_casebooks
from crfs.selectors.casebooks import RECORDS_AT_ONCE
from crfs.status.parts import FollowUp, Vital
from hobit.trial.models import Subject
from monitoring.models import Deviation
from randomization.models import ScreenFailure
from reports.definition import current_reporting
from reports.rows import (
    DeviationRow,
    Entry,
    FormRow,
    PatientRow,
    Progress,
    ProgressRow,
    Request,
    RequestRow,
    Screening,
)
from reports.selectors.measures import final_gose

INELIGIBLE_KINDS = ("ineligible", "eligibility")
GOSE_DEAD = 1


def enrolled_among(patients: QuerySet[Subject]) -> QuerySet[Subject]:
    return patients.exclude(enrolled_at=None).prefetch_related("site").order_by("enrolled_at", "pk")


def patient_rows(patients: QuerySet[Subject]) -> list[PatientRow]:
    logged = ScreenFailure.objects.filter(subject__in=patients, withdrawn_at=None)
    reasons = {failure.subject_id: tuple(failure.reasons) for failure in logged}
    return [
        PatientRow(
            each.study_id,
            each.first_site_number,
            Screening.ENROLLED
            if each.enrolled_at
            else Screening.FAILED
            if each.pk in reasons
            else Screening.UNDECIDED,
            each.screened_at.astimezone(each.first_zone).date(),
            each.enrolled_at,
            () if each.enrolled_at else reasons.get(each.pk, ()),
        )
        for each in patients.select_related("site").order_by("screened_at", "pk")
    ]


def progress_rows(patients: QuerySet[Subject], now: datetime) -> list[ProgressRow]:
    catalog = installed_forms()
    fields = [catalog.study.outcome.gose_field]
    casebooks = iter_casebooks(
        enrolled_among(patients), fields=fields, catalog=catalog, submitted_only=True, now=now
    )
    return [_progress(casebook) for casebook in casebooks]


def _progress(casebook: Casebook) -> ProgressRow:
    subject = casebook.subject
    start = subject.day_zero or casebook.today
    gose = final_gose(casebook)
    state, last_day = _state_and_last_day(casebook, gose)
    days = max((min(last_day, casebook.today) - start).days, 0)
    died = casebook.died_on is not None or gose == GOSE_DEAD
    return ProgressRow(subject.study_id, subject.site.number, state, start, days, died)


def _state_and_last_day(casebook: Casebook, gose: int | None) -> tuple[Progress, date]:
    """The day is that of the death, or else the last on which the subject counts as alive."""
    status = casebook.status
    window = casebook.window(casebook.study.visit(casebook.study.outcome.responses[-1].visit))
    last_contact = status.last_contact.on or casebook.today
    was_interviewed = gose not in (None, GOSE_DEAD)
    if status.died_on:
        outlived_it = was_interviewed and window is not None and status.died_on >= window.opens
        return Progress.COMPLETED if outlived_it else Progress.DIED, status.died_on
    if gose == GOSE_DEAD:
        return Progress.DIED, last_contact
    if was_interviewed:
        return Progress.COMPLETED, max(window.target, last_contact) if window else last_contact
    if status.withdrew_on:
        return Progress.WITHDREW, status.withdrew_on
    if status.follow_up and status.follow_up.state is FollowUp.LOST:
        return Progress.LOST, last_contact
    if window and casebook.today > window.closes:
        return Progress.OVERDUE, last_contact
    if status.vital.state is Vital.UNKNOWN:
        return Progress.FOLLOWED, last_contact
    # Deaths are reported at once and survivors seldom, so the last contact would overstate mortality.
    return Progress.FOLLOWED, casebook.today


def form_rows(slots: Iterable[Slot], now: datetime) -> Iterator[FormRow]:
    """Forms with a due date once their window has opened, and any other while it is due."""
    for slot in slots:
        if state := _entry_state(slot):
            closes = slot.window.closes if slot.window else None
            yield FormRow(
                slot.subject.study_id,
                slot.subject.site.number,
                state,
                slot.visit.name,
                slot.form.name,
                slot.form.reveals_arm,
                closes,
                slot.submitted_on,
                is_past_due=closes is not None and closes < slot.subject.site.date_of(now),
            )


def _entry_state(slot: Slot) -> Entry | None:
    if slot.status is Status.DUE:
        return Entry.DUE
    if slot.status is Status.OVERDUE:
        return Entry.OVERDUE
    if slot.window is None or slot.form.repeats:
        return None
    if slot.submitted_on:
        return Entry.ON_TIME if slot.submitted_on <= slot.window.closes else Entry.LATE
    return {Status.DRAFT: Entry.DRAFT, Status.NOT_DONE: Entry.NOT_DONE}.get(slot.status)


def request_rows(patients: QuerySet[Subject], forms: Collection[str], now: datetime) -> list[RequestRow]:
    """Those that were issued and not canceled."""
    catalog, allowed = installed_forms(), timedelta(current_reporting().standards.answer_days)
    settled = (Dcr.Status.ANSWERED, Dcr.Status.CLOSED)
    dcrs = (
        Dcr.objects.filter(subject__in=patients, form__in=forms, status__in=[*Dcr.ISSUED, Dcr.Status.CLOSED])
        .exclude(issued_at=None)
        .annotate(answered_at=Min("messages__at", filter=Q(messages__status__in=settled)))
        .select_related("subject__site")
        .defer("values_when_raised", "question")
        .order_by("issued_at", "pk")
    )
    rows = []
    for dcr in dcrs.iterator(RECORDS_AT_ONCE):
        issued_at, site = dcr.issued_at or now, dcr.subject.site
        if dcr.status in settled:
            state = Request.CLOSED if dcr.status == Dcr.Status.CLOSED else Request.ANSWERED
        else:
            state = Request.OVERDUE if now - dcr.moved_at > allowed else Request.WAITING
        days = ((dcr.answered_at or now) - issued_at) / timedelta(1)
        reveals_arm = catalog.current(dcr.form).reveals_arm
        rows.append(
            RequestRow(
                dcr.subject.study_id,
                site.number,
                state,
                dcr.code,
                dcr.form,
                reveals_arm,
                site.date_of(issued_at),
                days,
                bool(dcr.answered_at),
            )
        )
    return rows


def deviation_rows(patients: QuerySet[Subject]) -> list[DeviationRow]:
    standing = Deviation.objects.filter(subject__in=patients, withdrawn_at=None).exclude(
        grade=Deviation.Grade.NONE
    )
    return [
        DeviationRow(
            each.subject.study_id,
            each.subject.site.number,
            "" if each.reveals_arm else each.label,
            each.grade,
            each.reveals_arm,
            each.kind in INELIGIBLE_KINDS,
            each.occurred_on,
        )
        for each in standing.select_related("subject__site").order_by("occurred_on", "pk")
    ]
