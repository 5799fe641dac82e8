"""Build the rows of adverse events, for the dashboard and the data cut."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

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
from reports.rows import EventRow, PossibleEventRow, ProgressRow, ReviewState
from reports.safety_report.whereabouts import site_at
from reports.unreported_deaths import unreported_deaths

UNCODED = "Not yet coded"


def events_and_unreported_deaths(
    patients: QuerySet[Subject], progress: Sequence[ProgressRow], now: datetime
) -> list[EventRow]:
    """Return the reported events, and then a serious event for each death that none of them led to."""
    events = event_rows(patients, now)
    events += unreported_deaths(progress, events)
    missed = _missed_death_deadlines(patients, progress, now)
    # A death is one lapse, however many events led to it.
    already_late = {row.subject for row in events if row.is_fatal and row.reported_in_time is False}
    for index, row in enumerate(events):
        if row.is_fatal and row.subject in missed and row.subject not in already_late:
            events[index] = replace(row, reported_in_time=False, reporting_site=missed[row.subject])
            already_late.add(row.subject)
    return events


def _missed_death_deadlines(
    patients: QuerySet[Subject], progress: Sequence[ProgressRow], now: datetime
) -> dict[str, int]:
    """Return the number of the site that let a death's deadline pass, by study ID.

    Void clocks count, because a death's clock is voided whenever a fatal event arrives, however late.
    """
    died_on = {row.subject: row.randomized_on + timedelta(row.last_day) for row in progress if row.died}
    clocks = Clock.objects.filter(subject__in=patients, prompt__key=DEATH)
    missed: dict[str, int] = {}
    for clock in clocks.select_related("subject__site"):
        subject = clock.subject
        if subject is None or subject.study_id not in died_on or _is_in_time(clock, now):
            continue
        # A clock that stopped before the death was for one that had been entered in error.
        if subject.site.date_of(clock.stopped_at or now) >= died_on[subject.study_id]:
            missed.setdefault(subject.study_id, _reporting_site(subject, clock, now))
    return missed


def _is_in_time(clock: Clock, now: datetime) -> bool:
    return (clock.stopped_at or now) <= clock.due_at


def _reporting_site(subject: Subject, clock: Clock, now: datetime) -> int:
    """Return the number of the site that had the subject when the deadline was met or missed."""
    return site_at(subject, min(clock.stopped_at or now, clock.due_at)).number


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
    first_clocks = {clock.case_id: clock for clock in clocks.iterator(RECORDS_AT_ONCE)}
    catalog = installed_forms()
    rows = [
        _event(case, catalog, first_clocks.get(case.pk), now)
        for case in cases.select_related("record", "subject__site").iterator(RECORDS_AT_ONCE)
    ]
    return sorted(rows, key=lambda row: (row.day is None, row.day, row.code))


def _event(case: Case, catalog: Catalog, clock: Clock | None, now: datetime) -> EventRow:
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
        is_ruled=case.ruling is not None and not _is_reopened(case),
        is_reopened=_is_reopened(case),
        reported_in_time=_is_in_time(clock, now) if clock else None,
        reporting_site=_reporting_site(subject, clock, now) if clock else None,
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


def _is_reopened(case: Case) -> bool:
    """Whether new information has sent an adjudicated case back for review."""
    return case.ruling is not None and case.stage not in (*RULED, Stage.CODED)


def _assessment(case: Case, *, by_site: bool | None, adjudicated: bool | None) -> bool | None:
    """Return the answer that counts: the adjudication's, or the site's until there is one."""
    if case.ruling is None:
        return by_site
    # The site may now report a worse event than was adjudicated.
    if _is_reopened(case) and by_site:
        return True
    return adjudicated


def _counts_as_serious(case: Case, sheet: Sheet) -> bool:
    # A death is serious by definition, whatever the site or an adjudication says.
    if is_fatal(sheet):
        return True
    adjudicated = case.ruling.serious if case.ruling else None
    return bool(_assessment(case, by_site=is_serious(sheet), adjudicated=adjudicated))


def _counts_as_related(case: Case, sheet: Sheet) -> bool | None:
    relation = sheet.value("ae_relation")
    by_site = relation in RELATED if relation else None
    adjudicated = case.ruling.related if case.ruling else None
    return _assessment(case, by_site=by_site, adjudicated=adjudicated)


def _counts_as_unexpected(case: Case, sheet: Sheet) -> bool | None:
    expected = sheet.value("ae_expected")
    by_site = expected == "0" if expected else None
    adjudicated = case.ruling.unexpected if case.ruling else None
    return _assessment(case, by_site=by_site, adjudicated=adjudicated)
