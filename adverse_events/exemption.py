"""Lets a serious event be reported despite a lock or a withdrawal of consent."""

from django.urls import reverse

from adverse_events.definition import FORM, current_safety, has_safety
from adverse_events.event_form import as_stored, days_of, is_serious
from adverse_events.mail import send_email
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.models import Lock
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.outbox.recipients import holders


class SeriousEvents:
    """The exemption that `crfs` consults for the adverse event form and the assessor's flag."""

    def covers(self, form: str) -> bool:
        """Whether a record of this form can ever pass a lock."""
        return has_safety() and form in (FORM, current_safety().assessor_logs.flag)

    def passes_locks(self, sheet: Sheet) -> bool:
        """Whether this record, of a form that is covered, may be saved under a lock."""
        if sheet.form.name != FORM:
            return True
        # A draft that does not say yet may turn out to be serious.
        if is_serious(sheet) or sheet.value("ae_serious") is None:
            return True
        # Follow-up may find that the event was not serious after all.
        stored = as_stored(sheet)
        return stored is not None and is_serious(stored)

    def outlives_withdrawal(self, sheet: Sheet, cell: Cell) -> bool:
        """Whether this answer may be entered after the subject has withdrawn consent."""
        if not has_safety():
            return False
        if sheet.form.name != FORM:
            logs = current_safety().assessor_logs
            return sheet.form.name in (logs.flag, logs.unblinding)
        if _began_after_withdrawal(sheet):
            return False
        return cell.key == "ae_aware_at" or is_serious(sheet)


def _began_after_withdrawal(sheet: Sheet) -> bool:
    """Whether the event certainly began after consent was withdrawn. An unknown onset gives False."""
    onset = days_of(sheet, "ae_onset_at")
    withdrew_on = sheet.casebook.withdrew_on
    if onset is None or withdrew_on is None:
        return False
    return onset.first > withdrew_on


def tell_data_manager(sheet: Sheet, lock: Lock) -> None:
    """Email the data managers that a safety report has changed locked data."""
    casebook = sheet.casebook
    subject = casebook.subject
    send_email(
        [holders(Role.DATA_MANAGER)],
        f"Locked data of {subject} changed for a safety report",
        text=f"{lock.what} is still locked. The record's history shows what changed.",
        path=reverse("form", args=[subject.study_id, sheet.visit, sheet.form.name]),
        occasion=f"lock passed {subject} {casebook.now}",
        by=WORKER,
    )
