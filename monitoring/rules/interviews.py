"""Checks who held an outcome interview against the site's file, for the form's warning and for deviations."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from django.db.models import Q

from crfs.casebooks.casebook import Sheet
from crfs.expressions import truth
from hobit.accounts.models import User
from hobit.trial.models import Site
from hobit.trial.times import show_date
from monitoring.rules.definition import current_monitoring
from regulatory.models import Rule, Task
from regulatory.staff import instant_of, staff_at
from regulatory.validity import Validity


@dataclass(frozen=True)
class InterviewFault:
    """What the interviewer lacked on the day of an interview."""

    day: date
    lacking: list[Validity]

    def describe(self, name: str) -> str:
        labels = "; ".join(validity.label for validity in self.lacking)
        return (
            f"By the site's file, {name} was not delegated and trained to hold outcome interviews on "
            f"{show_date(self.day)}. Not in force: {labels}."
        )


def interview_fault(sheet: Sheet, interviewer_id: int) -> InterviewFault | None:
    """Return what this person lacked for the sheet's interview. None if nothing, or if it is no interview."""
    day = _day_of_interview(sheet)
    if day is None:
        return None
    subject = sheet.casebook.subject
    # A subject who has moved may have been interviewed by the site that enrolled them.
    sites = Site.objects.filter(Q(pk=subject.site_id) | Q(number=subject.first_site_number))
    lacking: list[Validity] = []
    for staff in staff_at(sites.order_by("number"), interviewer_id).values():
        if interviewer_id not in staff.members:
            continue
        at = instant_of(day, staff.site)
        if not staff.enforcement.covers(Rule.DELEGATION, at):
            return None
        lacking = staff.member(interviewer_id).lacking(Task.INTERVIEW, at)
        if not lacking:
            return None
    return InterviewFault(day, lacking) if lacking else None


def interview_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    """Return the context of the warning on an interview's form, or None if there is nothing to warn of."""
    record = sheet.record
    # Whoever submits the form counts as the interviewer. A colleague who corrects it later does not.
    if record and record.submitted_by_id not in (None, user.pk):
        return None
    fault = interview_fault(sheet, user.pk)
    if fault is None:
        return None
    return {"fault": fault.describe(user.name)}


def _day_of_interview(sheet: Sheet) -> date | None:
    """Return the day of the interview, or None if the sheet is another form or nobody was reached."""
    casebook = sheet.casebook
    form = sheet.form
    if form.owner != "assessor" or casebook.study.outcome.gose_field not in form.by_name:
        return None
    for timed in current_monitoring().deviations.visits:
        if timed.visit != sheet.visit or timed.date_field not in form.by_name:
            continue
        if timed.missed_when and truth(sheet.evaluate(timed.missed_when)):
            return None
        held_on = sheet.value(timed.date_field)
        if isinstance(held_on, date):
            return held_on
    # With no date of its own, it counts as held when it was submitted.
    if sheet.record and sheet.record.submitted_at:
        return casebook.subject.site.date_of(sheet.record.submitted_at)
    return casebook.today
