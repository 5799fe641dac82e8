"""Adverse events as `reports.rows` lists them."""

from datetime import datetime

from django.db.models import QuerySet

from adverse_events.chain import RULED
from adverse_events.event_form import RELATED, is_fatal, is_serious, onset_day
from adverse_events.models import Case, Clock, Stage
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.casebooks.form_values import Cell
from crfs.selectors.casebooks import RECORDS_AT_ONCE
from hobit.trial.models import Subject
from reports.definition import current_reporting
from reports.rows import EventRow, Review

UNCODED = "Not yet coded"


def event_rows(patients: QuerySet[Subject], now: datetime) -> list[EventRow]:
    """Submitted and not withdrawn, in the order of their onset after randomization, if it is known."""
    cases = Case.objects.filter(subject__in=patients).exclude(stage__in=(Stage.DRAFT, Stage.WITHDRAWN))
    clocks = Clock.objects.filter(case__in=cases, kind=Clock.Kind.REPORT, is_void=False).order_by("-pk")
    in_time = {
        clock.case_id: (clock.stopped_at or now) <= clock.due_at for clock in clocks.iterator(RECORDS_AT_ONCE)
    }
    catalog = installed_forms()
    rows = [
        _event(case, catalog, in_time.get(case.pk))
        for case in cases.select_related("record", "subject__site").iterator(RECORDS_AT_ONCE)
    ]
    return sorted(rows, key=lambda row: (row.day is None, row.day, row.code))


def _event(case: Case, catalog: Catalog, in_time: bool | None) -> EventRow:
    subject, ruling = case.subject, case.ruling
    sheet = Casebook(subject, catalog=catalog).sheet_of(case.record)
    grade, relation, expected, marked = map(
        sheet.value, ("ae_grade", "ae_relation", "ae_expected", "ae_special_interest")
    )
    term = case.coding.get("preferred_term", UNCODED)
    # A ruling that news has reopened may describe a milder event than the site now reports.
    stands = ruling if case.stage in (*RULED, Stage.CODED) else None
    return EventRow(
        subject.study_id,
        subject.site.number,
        state=Review.CLOSED
        if case.stage == Stage.CLOSED
        else Review.RULED
        if case.stage in RULED
        else Review.UNDER_REVIEW,
        code=case.code,
        day=onset_day(sheet),
        term=term,
        organ_class=case.coding.get("organ_class", UNCODED),
        grade=int(grade) if isinstance(grade, str) and grade.isdecimal() else None,
        outcome=sheet.text(Cell(sheet.form.by_name["ae_outcome"])),
        special_interest=tuple(
            code
            for code, terms in current_reporting().special_interest.items()
            if code == marked or term.casefold() in map(str.casefold, terms)
        ),
        is_serious=stands.serious if stands else is_serious(sheet) or bool(ruling and ruling.serious),
        is_related=ruling.related if ruling else relation in RELATED if relation else None,
        is_unexpected=ruling.unexpected if ruling else expected == "0" if expected else None,
        is_ruled=ruling is not None,
        reported_in_time=in_time,
        led_to_death=is_fatal(sheet),
    )
