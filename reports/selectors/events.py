"""Build the rows of adverse events, for the dashboard and the data cut."""

from collections.abc import Iterable
from datetime import datetime

from django.db.models import QuerySet

from adverse_events.chain import RULED
from adverse_events.event_form import RELATED, is_fatal, is_serious, onset_day
from adverse_events.flags import FLAG_KEY_PREFIX
from adverse_events.models import Case, Clock, Stage
from adverse_events.selectors.cases import open_prompts
from adverse_events.unreported import DEATH
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.casebooks.form_values import Cell
from crfs.selectors.casebooks import RECORDS_AT_ONCE
from hobit.trial.models import Subject
from reports.definition import current_reporting
from reports.rows import FATAL_GRADE, EventRow, PossibleEventRow, ProgressRow, ReviewState

UNCODED = "Not yet coded"
UNREPORTED_DEATH = "Death with no fatal event reported"


def events_and_unreported_deaths(
    patients: QuerySet[Subject], progress: Iterable[ProgressRow], now: datetime
) -> list[EventRow]:
    """Return the reported events, and then a serious event for each death that none of them led to."""
    events = event_rows(patients, now)
    with_fatal_event = {row.subject for row in events if row.is_fatal}
    clocks = Clock.objects.filter(subject__in=patients, prompt__key=DEATH, is_void=False)
    overdue = set(clocks.filter(due_at__lt=now).values_list("subject__study_id", flat=True))
    for row in progress:
        if row.died and row.subject not in with_fatal_event:
            events.append(_unreported_death(row, is_overdue=row.subject in overdue))
    return events


def _unreported_death(death: ProgressRow, *, is_overdue: bool) -> EventRow:
    return EventRow(
        subject=death.subject,
        site=death.site,
        state=ReviewState.NOT_REPORTED,
        code="",
        day=death.last_day,
        term=UNREPORTED_DEATH,
        organ_class=UNREPORTED_DEATH,
        grade=FATAL_GRADE,
        outcome="Fatal",
        special_interest=(),
        is_serious=True,
        is_related=None,
        is_unexpected=None,
        is_ruled=False,
        # Until its deadline, the report is neither in time nor late.
        reported_in_time=False if is_overdue else None,
    )


def possible_serious_events(patients: QuerySet[Subject]) -> list[PossibleEventRow]:
    """Return the serious events that are still drafts, and those told of at a contact but not reported."""
    catalog = installed_forms()
    rows = []
    drafts = Case.objects.filter(subject__in=patients, stage=Stage.DRAFT).order_by("pk")
    for case in drafts.select_related("record", "subject__site"):
        subject = case.subject
        if is_serious(Casebook(subject, catalog=catalog).sheet_of(case.record)):
            rows.append(PossibleEventRow(subject.study_id, subject.site.number, is_draft=True))
    flags = open_prompts().filter(subject__in=patients, key__startswith=FLAG_KEY_PREFIX).order_by("pk")
    for study_id, site in flags.values_list("subject__study_id", "subject__site__number"):
        rows.append(PossibleEventRow(study_id, site, is_draft=False))
    return rows


def event_rows(patients: QuerySet[Subject], now: datetime) -> list[EventRow]:
    """Return the events that are submitted and not withdrawn, by day of onset, with unknown days last."""
    cases = Case.objects.filter(subject__in=patients).exclude(stage__in=(Stage.DRAFT, Stage.WITHDRAWN))
    # Newest first, so that where a case has several clocks its earliest is the one that stays.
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
    subject = case.subject
    sheet = Casebook(subject, catalog=catalog).sheet_of(case.record)
    grade = sheet.value("ae_grade")
    term = case.coding.get("preferred_term", UNCODED)
    return EventRow(
        subject=subject.study_id,
        site=subject.site.number,
        state=_review_state(case),
        code=case.code,
        day=onset_day(sheet),
        term=term,
        organ_class=case.coding.get("organ_class", UNCODED),
        grade=int(grade) if isinstance(grade, str) and grade.isdecimal() else None,
        outcome=sheet.text(Cell(sheet.form.by_name["ae_outcome"])),
        special_interest=_special_interest(sheet, term),
        is_serious=_counts_as_serious(case, sheet),
        is_related=_counts_as_related(case, sheet),
        is_unexpected=_counts_as_unexpected(case, sheet),
        is_ruled=case.ruling is not None,
        reported_in_time=in_time,
        led_to_death=is_fatal(sheet),
    )


def _review_state(case: Case) -> ReviewState:
    if case.stage == Stage.CLOSED:
        return ReviewState.CLOSED
    if case.stage in RULED:
        return ReviewState.RULED
    return ReviewState.UNDER_REVIEW


def _special_interest(sheet: Sheet, term: str) -> tuple[str, ...]:
    """Return the codes of special interest that the site chose, or that the coded term belongs to."""
    chosen = sheet.value("ae_special_interest")
    return tuple(
        code
        for code, terms in current_reporting().special_interest.items()
        if code == chosen or term.casefold() in map(str.casefold, terms)
    )


def _counts_as_serious(case: Case, sheet: Sheet) -> bool:
    # A death is serious by definition, whatever the site or an adjudication says.
    if is_fatal(sheet):
        return True
    adjudication = case.ruling
    if adjudication is None:
        return is_serious(sheet)
    if case.stage in RULED or case.stage == Stage.CODED:
        return adjudication.serious
    # New information has reopened the case, so the site may now report a worse event than was adjudicated.
    return is_serious(sheet) or bool(adjudication.serious)


def _counts_as_related(case: Case, sheet: Sheet) -> bool | None:
    if adjudication := case.ruling:
        return adjudication.related
    relation = sheet.value("ae_relation")
    return relation in RELATED if relation else None


def _counts_as_unexpected(case: Case, sheet: Sheet) -> bool | None:
    if adjudication := case.ruling:
        return adjudication.unexpected
    expected = sheet.value("ae_expected")
    return expected == "0" if expected else None
