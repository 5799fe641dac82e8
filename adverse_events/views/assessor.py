"""Panels that lead to the assessor's logs. They read the assessor's forms, and nothing of the site's."""

from typing import Any

from django.urls import reverse

from adverse_events.definition import current_safety, has_safety
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.models import Record
from hobit.accounts.models import User

ATTEMPTS_SHOWN = 3
ANSWERS_SHOWN = 3


def subject_panel(user: User, casebook: Casebook) -> dict[str, Any] | None:
    """Show the links to the assessor's logs, and the latest attempts to reach the subject."""
    if not has_safety():
        return None
    logs = current_safety().assessor_logs
    labels = {
        logs.attempts: "Log an attempt",
        logs.flag: "Flag a serious event",
        logs.unblinding: "Report your unblinding",
    }
    forms = [form for form in labels if casebook.catalog.visits_of(form)]
    if not forms:
        return None
    casebook.expect(*forms)
    attempts = _submitted_records(casebook, logs.attempts)
    unblindings = _submitted_records(casebook, logs.unblinding)
    latest_attempts = reversed(attempts[-ATTEMPTS_SHOWN:])
    return {
        "links": [(labels[form], _list_address(casebook, form) + "new/") for form in forms],
        "attempts": [_summary(casebook.sheet_of(record)) for record in latest_attempts],
        "attempt_count": len(attempts),
        "attempts_address": _list_address(casebook, logs.attempts) if logs.attempts in forms else None,
        "is_unblinded": any(record.submitted_by_id == user.pk for record in unblindings),
    }


def interview_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    """Show the same panel above the form of the outcome interview."""
    if sheet.casebook.study.outcome.gose_field not in sheet.form.by_name:
        return None
    context = subject_panel(user, sheet.casebook)
    if context is None:
        return None
    return context | {"on_form": True}


def _submitted_records(casebook: Casebook, form: str) -> list[Record]:
    """Return the submitted records of a form, in the order of their entry."""
    records = []
    for visit in casebook.catalog.visits_of(form):
        records += [record for record in casebook.records(visit, form) if record.is_submitted]
    return records


def _list_address(casebook: Casebook, form: str) -> str:
    visit = casebook.catalog.visits_of(form)[0]
    return reverse("form", args=[casebook.subject.study_id, visit, form])


def _summary(sheet: Sheet) -> str:
    """Return the record's first few answers on one line."""
    fields = [field for field in sheet.form.fields if not field.group]
    answers = [sheet.text(Cell(field)) for field in fields[:ANSWERS_SHOWN]]
    return " · ".join(answer for answer in answers if answer)
