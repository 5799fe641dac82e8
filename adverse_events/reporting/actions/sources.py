"""Raises reportable matters from what the system knows: cases, forms, sites' files and the calendar."""

from datetime import date, datetime, timedelta
from itertools import count
from typing import Any

from django.db.models import Max, Min

from adverse_events.chain import is_under_serious_review
from adverse_events.deadlines import start_of
from adverse_events.definition import current_safety, has_safety
from adverse_events.event_form import RELATED, days_of
from adverse_events.models import Case, Clock, Filing, Matter, Trigger
from adverse_events.reporting.actions.matters import follow_source, open_matter, rules_for, update_reports
from adverse_events.reporting.actions.telling import lock_reports
from adverse_events.reporting.definition import FormTrigger, ReportRule
from adverse_events.reporting.selectors import trial_end
from crfs.casebooks.casebook import Casebook
from crfs.expressions import truth
from crfs.models import Record
from crfs.selectors.records import end_of_study_records
from crfs.status.parts import Kind, SubjectStatus
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor
from hobit.audit.actions import System, acting, action
from hobit.common.dates import months_later
from hobit.trial.models import Subject
from hobit.trial.times import show_date
from randomization.models import EnrollmentState
from randomization.state import Enrollment
from regulatory.models import Activation, IrbWithdrawal
from treatment.fields import SESSION

# A report that recurs appears on the to-do list this long before it is due.
NOTICE_OF_PERIODIC_REPORT = timedelta(days=30)
CONSENT_KINDS = (Kind.CONSENTED, Kind.CONSENTED_IN_PERSON, Kind.EXCEPTION)


def update_site_report(case: Case, by: Actor) -> None:
    """Have the investigator report an event that the site or the adjudication finds to be expedited."""
    if not rules_for(Trigger.ADVERSE_EFFECT):
        return
    facts = None
    if is_under_serious_review(case) and _looks_expedited(case) and case.filing != Filing.NOT_EXPOSED:
        first_report = case.clocks.filter(kind=Clock.Kind.REPORT, is_void=False).first()
        facts = {
            "site": case.subject.site,
            "subject": case.subject,
            "case": case,
            "description": _grounds(case),
            "occurred_at": first_report.started_at if first_report else case.first_notice_at,
            "notice_at": case.first_notice_at,
        }
    follow_source(f"case {case.pk}", Trigger.ADVERSE_EFFECT, facts, by)


def _grounds(case: Case) -> str:
    if case.ruling and case.ruling.is_expedited:
        return f"Safety case {case} was adjudicated as serious, unexpected and related."
    return f"The site's form says that safety case {case} is serious, unexpected and related."


def _looks_expedited(case: Case) -> bool:
    if case.ruling and case.ruling.is_expedited:
        return True
    # The form asks whether an event is expected only if it is serious.
    return case.watched["ae_expected"] == "0" and case.watched["ae_relation"] in RELATED


def matters_after_change(casebook: Casebook, record: Record, by: Actor) -> None:
    """Raise or clear the matters that a saved record bears on. The caller holds the subject's lock."""
    if not record.is_submitted or not has_safety() or casebook.subject.enrolled_at is None:
        return
    for trigger in current_safety().report_triggers:
        if trigger.form == record.form:
            _follow_form(casebook, record, trigger, by)
    consent_forms = casebook.catalog.status_rules.forms_with(*CONSENT_KINDS, Kind.WITHDREW)
    if (
        record.form in (SESSION, *consent_forms)
        and casebook.study.treatment
        and rules_for(Trigger.NO_CONSENT)
    ):
        _follow_consent(casebook, by)


def _follow_form(casebook: Casebook, record: Record, trigger: FormTrigger, by: Actor) -> None:
    sheet = casebook.sheet_of(record)
    subject = casebook.subject
    facts = None
    if record.removed_at is None and truth(sheet.evaluate(trigger.when)):
        days = days_of(sheet, trigger.date_field)
        day = days.first if days else subject.site.date_of(record.submitted_at or clock.now())
        facts = _at_the_site(subject, day, f"Entered on the form {sheet.form.title} {record.instance}.")
    follow_source(f"record {record.pk} {trigger.trigger}", Trigger(trigger.trigger), facts, by)


def _follow_consent(casebook: Casebook, by: Actor) -> None:
    """Follow the two ways in which a session can lack consent, which are separate matters."""
    subject = casebook.subject
    status = casebook.status
    days = _days_of_treatment(casebook.submitted())
    withdrew_on = status.withdrew_on if status.consent.is_exact else None
    days_by_episode = {
        "before any consent": [day for day in days if not _had_consented(status, day)],
        "after the day on which consent was withdrawn": [
            day for day in days if withdrew_on and withdrew_on < day
        ],
    }
    for episode, days_without_consent in days_by_episode.items():
        facts = None
        if days_without_consent:
            facts = _at_the_site(subject, min(days_without_consent), f"A session is recorded {episode}.")
        follow_source(f"session of {subject.pk} {episode.split()[0]}", Trigger.NO_CONSENT, facts, by)


def _days_of_treatment(casebook: Casebook) -> list[date]:
    """Return the days of the sessions, or none while it cannot be told whether there was consent."""
    screening = casebook.study.screening
    has_consent_on_record = casebook.catalog.status_rules.has(Kind.CONSENTED)
    # After an envelope or a restore, consent may just not have been entered yet.
    if not has_consent_on_record or not casebook.records(screening.visit, screening.form):
        return []
    starts = [sheet.value("session_started_at") for sheet in casebook.sheets_with("session_started_at")]
    return [start.astimezone(casebook.zone).date() for start in starts if isinstance(start, datetime)]


def _had_consented(status: SubjectStatus, day: date) -> bool:
    """Whether consent, or an exception from it, can have been given by that day."""
    return any(fact.on <= day or not fact.is_exact for fact in status.facts_of(*CONSENT_KINDS))


def _at_the_site(subject: Subject, day: date, description: str) -> dict[str, Any]:
    occurred_at = start_of(day, subject.site.zone)
    return {"site": subject.site, "subject": subject, "description": description, "occurred_at": occurred_at}


def follow_irb_withdrawal(withdrawal: IrbWithdrawal, by: User) -> None:
    """Start the reports of a withdrawn approval, or cancel them if it was entered in error."""
    if not has_safety() or not rules_for(Trigger.IRB_WITHDRAWAL):
        return
    facts = None
    if withdrawal.cancelled_at is None:
        facts = {
            "site": withdrawal.site,
            # The site's own reason is free text, which could name a treatment.
            "description": f"The IRB of {withdrawal.site} withdrew or suspended its approval.",
            "occurred_at": withdrawal.learned_at,
            "reported_by": by,
        }
    # Under no reason, or the audit trail would show the site's reason to blinded readers of the matter.
    with acting(by):
        follow_source(f"withdrawal {withdrawal.pk}", Trigger.IRB_WITHDRAWAL, facts, by)


@action
def open_scheduled_matters(*, by: System) -> None:
    """Open the trial's end once it has come, and until then each report that recurs as its day nears."""
    _start_reports_of_new_rules(by)
    if trial_end() is not None:
        return
    if ended_at := _last_subject_left_at():
        description = "Enrollment is closed, and every subject has an end of study."
        open_matter(f"end {ended_at}", Trigger.TRIAL_END, by, description=description, occurred_at=ended_at)
        if trial_end() is not None:
            return
    for rule in rules_for(Trigger.CALENDAR):
        _open_next_period(rule, by)


def _start_reports_of_new_rules(by: System) -> None:
    """Start the reports of matters that were entered before the study had rules for them."""
    triggers = {rule.trigger for rule in current_safety().required_reports}
    for matter in Matter.objects.filter(
        trigger__in=triggers, reports=None, is_serious=True, cancelled_at=None
    ):
        lock_reports()
        update_reports(matter, by)


def _last_subject_left_at() -> datetime | None:
    enrollment = Enrollment.now()
    if not rules_for(Trigger.TRIAL_END) or enrollment.state() is not EnrollmentState.CLOSED:
        return None
    ends = end_of_study_records()
    if Subject.objects.exclude(enrolled_at=None).exclude(pk__in=ends.values("subject")).exists():
        return None
    closing = enrollment.latest_change(None)
    instants = [ends.aggregate(at=Max("submitted_at"))["at"], closing.changed_at if closing else None]
    return max((instant for instant in instants if instant), default=None)


def _open_next_period(rule: ReportRule, by: System) -> None:
    rules = current_safety().clocks
    zone = rules.sponsor_zone
    first_day = rules.calendar_starts_on
    if first_day is None:
        first_activation = Activation.objects.aggregate(at=Min("changed_at"))["at"]
        if first_activation is None:
            return
        first_day = first_activation.astimezone(zone).date()
    today = clock.now().astimezone(zone).date()
    earlier = Matter.objects.filter(trigger=Trigger.CALENDAR, details__rule=rule.name)
    latest = earlier.aggregate(at=Max("occurred_at"))["at"]
    # A trial that takes up the rule midway is not asked for the periods that are over.
    covered_until = latest.astimezone(zone).date() if latest else today - timedelta(days=1)
    due_days = (months_later(first_day, (rule.months or 1) * period) for period in count(1))
    due_on = next(day for day in due_days if day > covered_until)
    if due_on - today <= NOTICE_OF_PERIODIC_REPORT:
        open_matter(
            f"period {rule.name} {due_on}",
            Trigger.CALENDAR,
            by,
            description=f"{rule.label}, for the period that ends on {show_date(due_on)}.",
            details={"rule": rule.name},
            occurred_at=start_of(due_on, zone),
        )
