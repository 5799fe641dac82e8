"""The panel below an outcome interview that shows its sliding score."""

from decimal import Decimal
from typing import Any

from adaptive.responses import favorable_cutoff
from crfs.casebooks.casebook import Sheet
from hobit.accounts.models import User
from hobit.accounts.permissions import can_somewhere
from hobit.accounts.roles import Permission
from hobit.clinical.outcome import sliding_score


def outcome_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    """Return the cutoff and the sliding score of a submitted interview, or None to show no panel.

    It is kept from anyone who enters interviews: knowing the cutoff could steer this one or the next.
    """
    casebook = sheet.casebook
    name = casebook.study.outcome.gose_field
    if name not in sheet.form.by_name or can_somewhere(user, Permission.ENTER_OUTCOME_FORMS):
        return None
    record = sheet.record
    if record is None or not record.is_submitted or record.removed_at:
        return None
    gose = sheet.value(name)
    if not isinstance(gose, Decimal):
        return None
    cut = favorable_cutoff(casebook, casebook.subject.assignment)
    return {"cut": cut, "score": sliding_score(int(gose), cut)}
