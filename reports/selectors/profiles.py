"""Build the timelines and narratives for the profiles of deaths and related serious events."""

from collections.abc import Iterator, Sequence

from adverse_events.models import Case, Stage
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.values import possible_days
from crfs.expressions import truth
from hobit.trial.study.schema import Study
from reports.clinical_rows import NarrativeRow, TimelineRow, needs_profile
from reports.definition import Mark
from reports.rows import EventRow
from reports.selectors.course_measures import shared_course
from reports.selectors.measures import cells_of


def timeline_row(casebook: Casebook, marks: Sequence[Mark]) -> TimelineRow:
    subject = casebook.subject
    day_zero = subject.day_zero or casebook.today
    course = shared_course(casebook)
    sessions = []
    treatment_ended = None
    if course:
        sessions = [(course.day_of(began) - day_zero).days for began, _ in course.spans]
        if course.arm.has_sessions and course.has_ended:
            treatment_ended = (course.ending.on - day_zero).days
    return TimelineRow(
        subject=subject.study_id,
        site=subject.site.number,
        sessions=tuple(sessions),
        treatment_ended=treatment_ended,
        marks={mark.label: tuple(_marked_days(casebook, mark)) for mark in marks},
    )


def _marked_days(casebook: Casebook, mark: Mark) -> Iterator[int | None]:
    for sheet in casebook.sheets_with(mark.date):
        # An earlier version of the form may lack the field.
        if mark.date not in sheet.form.by_name:
            continue
        for cell in cells_of(sheet, mark.date):
            if truth(sheet.evaluate(mark.when or f"[{mark.date}] <> ''", cell)):
                yield _day_in(sheet, cell)


def _day_in(sheet: Sheet, cell: Cell) -> int | None:
    """Return the study day of the date. Without one, a form that several visits have gives its visit's."""
    casebook = sheet.casebook
    day_zero = casebook.subject.day_zero
    days = None
    if sheet.is_shown(cell):
        days = possible_days(cell.field, sheet.values.get(cell.key), casebook.zone)
    if days and day_zero and days.first == days.last:
        return (days.first - day_zero).days
    visit = casebook.study.visit(sheet.visit)
    if visit and len(casebook.catalog.visits_of(sheet.form.name)) > 1:
        return visit.day
    return None


def narrative_rows(events: Sequence[EventRow], study: Study) -> list[NarrativeRow]:
    """Return a row for each reported event that has a profile."""
    profiled = {event.code: event for event in events if event.is_reported and needs_profile(event)}
    rows = []
    for case in Case.objects.filter(code__in=profiled).select_related("record").order_by("code"):
        event = profiled[case.code]
        blinded = case.briefing.get("narrative", "")
        from_site = case.record.values.get("ae_narrative")
        rows.append(
            NarrativeRow(
                subject=event.subject,
                site=event.site,
                code=case.code,
                blinded=blinded,
                has_revealing_word=bool(study.revealing_words_in(blinded)),
                is_under_review=case.stage in (Stage.MEDICAL_REVIEW, Stage.QUERIED),
                # An answer that is marked as missing is not a string.
                from_site=from_site if isinstance(from_site, str) else "",
            )
        )
    return rows
