"""Deviations by the site's file: an interviewer who was not ready, and enrolling after an IRB's stop."""

from collections.abc import Iterator

from crfs.casebooks.casebook import Casebook
from hobit.trial.models import Site
from monitoring.rules.deviations.detected import DetectedDeviation
from monitoring.rules.interviews import interview_fault
from randomization.actions.envelopes import NO_IRB_APPROVAL
from regulatory.approval import approvals_of

INTERVIEWER_NOT_READY = "interviewer_not_ready"
AFTER_IRB_WITHDRAWAL = "after_irb_withdrawal"


def interview_deviations(casebook: Casebook) -> Iterator[DetectedDeviation]:
    for sheet in casebook.sheets_with(casebook.study.outcome.gose_field):
        record = sheet.record
        if record is None or record.submitted_by_id is None:
            continue
        fault = interview_fault(sheet, record.submitted_by_id)
        if fault is None or record.submitted_by is None:
            continue
        yield DetectedDeviation(
            key=f"{INTERVIEWER_NOT_READY}/{record.visit}/{record.instance}",
            kind=INTERVIEWER_NOT_READY,
            label="Outcome interview by someone not delegated or not trained",
            description=fault.describe(record.submitted_by.name),
            occurred_on=fault.day,
            reveals_arm=sheet.form.reveals_arm,
            is_reported=False,
            visit=record.visit,
            form=record.form,
            instance=record.instance,
        )


def irb_withdrawal_deviations(casebook: Casebook) -> Iterator[DetectedDeviation]:
    """Flag a subject who was enrolled after the site learned of a withdrawal, but before it was recorded."""
    assignment = casebook.subject.assignment
    if assignment.pk is None or NO_IRB_APPROVAL in assignment.deviations:
        return
    enrolling_site = Site.objects.filter(number=casebook.subject.first_site_number)
    screening = casebook.study.screening
    for approval in approvals_of(enrolling_site, assignment.randomized_at).values():
        if approval.withdrawal is None:
            continue
        yield DetectedDeviation(
            key=AFTER_IRB_WITHDRAWAL,
            kind=AFTER_IRB_WITHDRAWAL,
            label="Randomized after the IRB withdrew its approval",
            description="The site had learned of the IRB's withdrawal before this subject was randomized.",
            occurred_on=approval.site.date_of(assignment.randomized_at),
            reveals_arm=False,
            is_reported=False,
            visit=screening.visit,
            form=screening.form,
            instance=1,
        )
