"""The sponsor's evaluation of an expedited event, which FDA, every IRB and every investigator must get.

Each function here runs under the subject's lock.
"""

from datetime import date, datetime

from adverse_events.actions import clocks
from adverse_events.models import Case, Clock, Matter, Party, RequiredReport, Stage, Trigger
from adverse_events.reporting.actions.telling import list_recipients, lock_reports, mark_told, settle
from adverse_events.reporting.selectors import evaluation_of, notices_of
from adverse_events.texts import new_code
from hobit import clock
from hobit.accounts.models import User
from regulatory.selectors import opened_sites

LABEL = "Sponsor's evaluation of an unanticipated adverse device effect"
AUDIENCES = ("fda", "every_irb", "every_investigator")


def open_evaluation(case: Case, filing_clock: Clock) -> RequiredReport:
    """List who must be told before the case's clock for the sponsor's report can stop."""
    lock_reports()
    matter = Matter.objects.create(
        code=new_code("R"),
        trigger=Trigger.EVALUATION,
        key=f"evaluation {filing_clock.pk}",
        subject=case.subject,
        case=case,
        description=f"Safety case {case} was adjudicated as serious, unexpected and related.",
        occurred_at=_expedited_at(case),
        learned_at=filing_clock.started_at,
        notice_at=filing_clock.started_at,
        is_unblinded=True,
    )
    report = matter.reports.create(
        name="evaluation", label=LABEL, owner=RequiredReport.Owner.SPONSOR, source="", clock=filing_clock
    )
    notified_sites = {notice.site for notice in notices_of(report).select_related("site")}
    sites = sorted(notified_sites or opened_sites(), key=lambda site: site.number)
    list_recipients(report, AUDIENCES, sites)
    settle(report)
    return report


def record_fda_told(case: Case, filed_on: date, reference: str, by: User) -> None:
    lock_reports()
    report = evaluation_of(case)
    if report is not None:
        mark_told(report.notifications.get(party=Party.FDA), filed_on, reference=reference, by=by)
        settle(report)


def adopt_earlier_filing(case: Case) -> None:
    """Give an evaluation to a case from a release in which the filing with FDA alone stopped the clock."""
    if not case.is_unblinded or evaluation_of(case):
        return
    filing_clocks = list(case.clocks.filter(kind=Clock.Kind.FILING, is_void=False))
    if not filing_clocks:
        return
    first_clock, *later_clocks = filing_clocks
    for later_clock in later_clocks:
        if later_clock.stopped_at is None:
            clocks.void(case.clocks.filter(pk=later_clock.pk))
            clocks.start(case, Clock.Kind.FURTHER, later_clock.started_at)
    filed_at = first_clock.stopped_at
    report = open_evaluation(case, first_clock)
    filing = case.steps.filter(name="file").first()
    if filed_at is None or filing is None:
        return
    filed_on = filed_at.astimezone(first_clock.zone).date()
    fda = report.notifications.get(party=Party.FDA)
    mark_told(fda, filed_on, at=filed_at, reference=filing.text, by=filing.by)
    settle(report)
    is_still_expedited = (
        case.stage != Stage.WITHDRAWN and case.ruling is not None and case.ruling.is_expedited
    )
    if is_still_expedited and report.notifications.filter(told_at=None).exists():
        Clock.objects.filter(pk=first_clock.pk).update(stopped_at=None)


def _expedited_at(case: Case) -> datetime:
    """Return when the event became expedited. A notice from before then does not carry the evaluation."""
    first_filing = case.steps.filter(name="file").first()
    steps = case.steps.filter(name__in=("expedite", "lapse"))
    if first_filing:
        steps = steps.filter(pk__lt=first_filing.pk)
    latest = steps.last()
    return latest.at if latest and latest.name == "expedite" else clock.now()
