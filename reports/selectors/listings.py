"""Build the rows of patients, follow-up, forms, DCRs and deviations, in a fixed number of queries.

Nothing here checks permissions: the caller passes only the patients that its user may count.
"""

from collections.abc import Collection, Iterable, Iterator
from datetime import datetime, time, timedelta

from django.db.models import Min, Q, QuerySet

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.models import Dcr
from crfs.scheduling.slots import Slot, Status
from crfs.selectors import iter_casebooks
from crfs.selectors.casebooks import RECORDS_AT_ONCE
from crfs.status.parts import FollowUp
from hobit.trial.models import Subject
from monitoring.models import Deviation
from randomization.models import ScreenFailure
from reports.definition import current_reporting
from reports.rows import (
    DcrRow,
    DcrState,
    DeviationRow,
    FormRow,
    FormState,
    PatientRow,
    Progress,
    ProgressRow,
    ScreeningState,
)
from reports.safety_report.whereabouts import site_at
from reports.selectors.measures import final_gose

INELIGIBLE_KINDS = ("ineligible", "eligibility")
GOSE_DEAD = 1


def enrolled_among(patients: QuerySet[Subject]) -> QuerySet[Subject]:
    """Return those of the patients who are enrolled, in the order of enrollment."""
    return patients.exclude(enrolled_at=None).prefetch_related("site").order_by("enrolled_at", "pk")


def patient_rows(patients: QuerySet[Subject]) -> list[PatientRow]:
    """Return a row for each patient, in the order of screening, under the site that screened them."""
    failures = ScreenFailure.objects.filter(subject__in=patients, withdrawn_at=None)
    failure_reasons = {failure.subject_id: tuple(failure.reasons) for failure in failures}
    rows = []
    for patient in patients.select_related("site").order_by("screened_at", "pk"):
        reasons: tuple[str, ...] = ()
        if patient.enrolled_at:
            state = ScreeningState.ENROLLED
        elif patient.pk in failure_reasons:
            state = ScreeningState.FAILED
            reasons = failure_reasons[patient.pk]
        else:
            state = ScreeningState.UNDECIDED
        rows.append(
            PatientRow(
                subject=patient.study_id,
                site=patient.first_site_number,
                state=state,
                screened_on=patient.screened_at.astimezone(patient.first_zone).date(),
                enrolled_at=patient.enrolled_at,
                reasons=reasons,
            )
        )
    return rows


def progress_rows(patients: QuerySet[Subject], now: datetime) -> list[ProgressRow]:
    """Return the follow-up and survival of each enrolled patient, from their submitted forms."""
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
    state = _progress_state(casebook, gose)
    last_day = casebook.died_on or casebook.status.last_contact.on or start
    days = max((min(last_day, casebook.today) - start).days, 0)
    died = casebook.died_on is not None or gose == GOSE_DEAD
    return ProgressRow(subject.study_id, subject.site.number, state, start, days, died)


def _progress_state(casebook: Casebook, gose: int | None) -> Progress:
    status = casebook.status
    window = casebook.window(casebook.study.visit(casebook.study.outcome.responses[-1].visit))
    was_interviewed = gose not in (None, GOSE_DEAD)
    if status.died_on:
        if was_interviewed and window is not None and status.died_on >= window.opens:
            # The subject died after completing the final interview.
            return Progress.COMPLETED
        return Progress.DIED
    if gose == GOSE_DEAD:
        return Progress.DIED
    if was_interviewed:
        return Progress.COMPLETED
    if status.withdrew_on:
        return Progress.WITHDREW
    if status.follow_up and status.follow_up.state is FollowUp.LOST:
        return Progress.LOST
    if window and casebook.today > window.closes:
        return Progress.OVERDUE
    return Progress.FOLLOWED


def form_rows(slots: Iterable[Slot], now: datetime) -> Iterator[FormRow]:
    """Yield a row for each form with a due date whose window has opened, and any other form that is due."""
    for slot in slots:
        state = _form_state(slot)
        if state is None:
            continue
        closes = slot.window.closes if slot.window else None
        yield FormRow(
            subject=slot.subject.study_id,
            site=slot.subject.site.number,
            state=state,
            visit=slot.visit.name,
            form=slot.form.name,
            reveals_arm=slot.form.reveals_arm,
            closes=closes,
            submitted_on=slot.submitted_on,
            is_past_due=closes is not None and closes < slot.subject.site.date_of(now),
        )


def _form_state(slot: Slot) -> FormState | None:
    """Return the form's state, or None if the form is not counted."""
    if slot.status is Status.DUE:
        return FormState.DUE
    if slot.status is Status.OVERDUE:
        return FormState.OVERDUE
    if slot.window is None or slot.form.repeats:
        return None
    if slot.submitted_on:
        return FormState.ON_TIME if slot.submitted_on <= slot.window.closes else FormState.LATE
    if slot.status is Status.DRAFT:
        return FormState.DRAFT
    if slot.status is Status.NOT_DONE:
        return FormState.NOT_DONE
    return None


def dcr_rows(patients: QuerySet[Subject], forms: Collection[str], now: datetime) -> list[DcrRow]:
    """Return a row for each DCR on these forms that was issued and not canceled, oldest first."""
    catalog = installed_forms()
    time_to_answer = timedelta(days=current_reporting().standards.answer_days)
    answered = (Dcr.Status.ANSWERED, Dcr.Status.CLOSED)
    dcrs = (
        Dcr.objects.filter(subject__in=patients, form__in=forms, status__in=[*Dcr.ISSUED, Dcr.Status.CLOSED])
        .exclude(issued_at=None)
        .annotate(answered_at=Min("messages__at", filter=Q(messages__status__in=answered)))
        .select_related("subject__site")
        .defer("values_when_raised", "question")
        .order_by("issued_at", "pk")
    )
    rows = []
    for dcr in dcrs.iterator(RECORDS_AT_ONCE):
        site = dcr.subject.site
        issued_at = dcr.issued_at or now
        waited = (dcr.answered_at or now) - issued_at
        rows.append(
            DcrRow(
                subject=dcr.subject.study_id,
                site=site.number,
                state=_dcr_state(dcr, now, time_to_answer),
                code=dcr.code,
                form=dcr.form,
                reveals_arm=catalog.current(dcr.form).reveals_arm,
                issued_on=site.date_of(issued_at),
                days=waited / timedelta(days=1),
                was_answered=bool(dcr.answered_at),
            )
        )
    return rows


def _dcr_state(dcr: Dcr, now: datetime, time_to_answer: timedelta) -> DcrState:
    if dcr.status == Dcr.Status.CLOSED:
        return DcrState.CLOSED
    if dcr.status == Dcr.Status.ANSWERED:
        return DcrState.ANSWERED
    if now - dcr.moved_at > time_to_answer:
        return DcrState.OVERDUE
    return DcrState.WAITING


def _where_it_happened(deviation: Deviation) -> int:
    """Return the number of the site that had the subject when the deviation's day began."""
    subject = deviation.subject
    day_began = datetime.combine(deviation.occurred_on, time(), subject.first_zone)
    return site_at(subject, day_began).number


def deviation_rows(patients: QuerySet[Subject]) -> list[DeviationRow]:
    """Return a row for each deviation, except those withdrawn or classified as no deviation."""
    deviations = (
        Deviation.objects.filter(subject__in=patients, withdrawn_at=None)
        .exclude(grade=Deviation.Grade.NONE)
        .select_related("subject__site")
        .order_by("occurred_on", "pk")
    )
    return [
        DeviationRow(
            subject=deviation.subject.study_id,
            site=_where_it_happened(deviation),
            label="" if deviation.reveals_arm else deviation.label,
            grade=deviation.grade,
            reveals_arm=deviation.reveals_arm,
            is_ineligible=deviation.kind in INELIGIBLE_KINDS,
            occurred_on=deviation.occurred_on,
        )
        for deviation in deviations
    ]
