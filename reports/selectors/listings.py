"""Builds the lists of `reports.rows`, in a fixed number of queries.

The caller picks whose subjects they are.
"""

from collections.abc import Collection, Iterator
from datetime import date, datetime, timedelta

from django.db.models import Min, Q, QuerySet

from crfs.casebook import Casebook
from crfs.catalogue import installed_forms
from crfs.expressions import parse, truth
from crfs.models import Dcr
from crfs.schedule import Status, slots_of
from crfs.selectors import each_casebook
from crfs.selectors.casebooks import RECORDS_AT_ONCE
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
            each.site.number,
            Screening.ENROLLED
            if each.enrolled_at
            else Screening.FAILED
            if each.pk in reasons
            else Screening.UNDECIDED,
            each.site.date_of(each.screened_at),
            each.enrolled_at,
            () if each.enrolled_at else reasons.get(each.pk, ()),
        )
        for each in patients.select_related("site").order_by("screened_at", "pk")
    ]


def progress_rows(patients: QuerySet[Subject], now: datetime) -> list[ProgressRow]:
    catalogue, reporting = installed_forms(), current_reporting()
    lost = [each.field for each in parse(reporting.lost_when or "true").references]
    fields = [
        *catalogue.ending_fields,
        catalogue.study.outcome.gose_field,
        *lost,
        *reporting.contact_date_fields,
    ]
    casebooks = each_casebook(
        enrolled_among(patients), fields=fields, catalogue=catalogue, submitted_only=True, now=now
    )
    return [_progress(casebook) for casebook in casebooks]


def _progress(casebook: Casebook) -> ProgressRow:
    subject, reporting = casebook.subject, current_reporting()
    last_visit = casebook.study.outcome.responses[-1].visit
    window, gose = casebook.window(casebook.study.visit(last_visit)), final_gose(casebook)
    start = subject.day_zero or casebook.today
    contacts = (
        sheet.value(name) for name in reporting.contact_date_fields for sheet in casebook.sheets_with(name)
    )
    last_contact = max((each for each in contacts if type(each) is date), default=start)
    if casebook.died_on or gose == GOSE_DEAD:
        outlived_it = (
            gose not in (None, GOSE_DEAD) and window and casebook.died_on and casebook.died_on >= window.opens
        )
        state, last = Progress.COMPLETED if outlived_it else Progress.DIED, casebook.died_on or last_contact
    elif gose is not None:
        state, last = Progress.COMPLETED, max(window.target if window else start, last_contact)
    elif casebook.withdrew_on:
        state, last = Progress.WITHDREW, casebook.withdrew_on
    elif reporting.lost_when and truth(casebook.evaluate(reporting.lost_when, last_visit)):
        state, last = Progress.LOST, last_contact
    elif window and casebook.today > window.closes:
        state, last = Progress.OVERDUE, last_contact
    else:
        # Deaths are reported at once and survivors seldom, so the last contact would overstate mortality.
        state, last = Progress.FOLLOWED, casebook.today
    days = max((min(last, casebook.today) - start).days, 0)
    return ProgressRow(
        subject.study_id, subject.site.number, state, start, days, bool(casebook.died_on or gose == GOSE_DEAD)
    )


def form_rows(patients: QuerySet[Subject], forms: Collection[str], now: datetime) -> Iterator[FormRow]:
    """Forms that have a due date, once their window has opened. A large trial has a hundred thousand."""
    catalogue = installed_forms()
    dated = {name for visit in catalogue.study.visits if visit.day is not None for name in visit.forms}
    wanted = [form for form in map(catalogue.current, dated & set(forms)) if not form.repeats]
    deciding = [each.field for form in wanted if form.due_if for each in parse(form.due_if).references]
    names = {form.name for form in wanted}
    casebooks = each_casebook(
        enrolled_among(patients),
        fields=[*catalogue.ending_fields, *deciding],
        statuses_of=names,
        catalogue=catalogue,
        now=now,
    )
    return (row for casebook in casebooks for row in _forms(casebook, names))


def _forms(casebook: Casebook, names: set[str]) -> Iterator[FormRow]:
    subject, today = casebook.subject, casebook.today
    for slot in slots_of(casebook, names):
        if slot.window is None or slot.status in (Status.NOT_DUE, Status.UPCOMING):
            continue
        closes, at = slot.window.closes, slot.records[0].submitted_at if slot.records else None
        submitted_on = at.astimezone(casebook.zone).date() if at else None
        if submitted_on:
            state = Entry.ON_TIME if submitted_on <= closes else Entry.LATE
        else:
            state = Entry.DUE if today <= closes else Entry.OVERDUE
        yield FormRow(
            subject.study_id,
            subject.site.number,
            state,
            slot.visit.name,
            slot.form.name,
            slot.form.reveals_arm,
            closes,
            submitted_on,
        )


def request_rows(patients: QuerySet[Subject], forms: Collection[str], now: datetime) -> list[RequestRow]:
    """Those that were issued and not cancelled."""
    catalogue, allowed = installed_forms(), timedelta(current_reporting().standards.answer_days)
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
        reveals_arm = catalogue.current(dcr.form).reveals_arm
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
