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
    attempts = _records(casebook, logs.attempts)
    unblindings = _records(casebook, logs.unblinding)
    return {
        "links": [(labels[form], _list_address(casebook, form) + "new/") for form in forms],
        "attempts": [_summary(casebook.sheet_of(record)) for record in attempts[::-1][:ATTEMPTS_SHOWN]],
        "attempt_count": len(attempts),
        "attempts_address": logs.attempts in forms and _list_address(casebook, logs.attempts),
        "is_unblinded": any(record.submitted_by_id == user.pk for record in unblindings),
    }


def interview_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    if sheet.casebook.study.outcome.gose_field not in sheet.form.by_name:
        return None
    context = subject_panel(user, sheet.casebook)
    return context and context | {"on_form": True}


def _records(casebook: Casebook, form: str) -> list[Record]:
    """The submitted ones, in the order of their entry."""
    visits = casebook.catalog.visits_of(form)
    return [record for visit in visits for record in casebook.records(visit, form) if record.is_submitted]


def _list_address(casebook: Casebook, form: str) -> str:
    return reverse("form", args=[casebook.subject.study_id, casebook.catalog.visits_of(form)[0], form])


def _summary(sheet: Sheet) -> str:
    fields = [field for field in sheet.form.fields if not field.group]
    answers = [sheet.text(Cell(field)) for field in fields[:ANSWERS_SHOWN]]
    return " · ".join(filter(None, answers))
