"""Saving a form's values, as the calls for records, screening and adverse events all do."""

from typing import Any
from uuid import UUID

from django.http import Http404
from django.shortcuts import get_object_or_404
from rest_framework import serializers

from crfs.actions import EditConflict, Entry, EntryRefused
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.controls.locks import Locks
from crfs.definitions.permissions import TO_ENTER, may_view
from crfs.entry.review import Review
from crfs.models import Record
from exchange.amending import Amendment, definition_of, find_record, save_entry
from exchange.api import values
from exchange.api.base import (
    FailedChecks,
    StrictSerializer,
    TokenApiView,
)
from exchange.export_scope import Reach
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.errors import Refused

MAX_REVISION = 2**31 - 1


class Answers(StrictSerializer):
    values = serializers.DictField(help_text=values.HELP)
    confirm = serializers.DictField(
        child=serializers.CharField(), default=dict, help_text="Comments, by the id of a failed check"
    )
    leave_checks_open = serializers.BooleanField(default=False)


class NewRecord(Answers):
    submit = serializers.BooleanField(default=True, help_text="False keeps it a draft")


def reviewed_answers(
    sent: dict[str, Any], casebook: Casebook, visit: str, form: str, record: Record | None
) -> Review:
    """Reviews the values of a request's body, laid over those that the record has."""
    definition = definition_of(casebook, form, record)
    cells = values.cells_from(sent["values"], Sheet(casebook, visit, definition, {}))
    amendment = Amendment(
        cells,
        confirmed=sent["confirm"],
        leaves_checks_open=sent["leave_checks_open"],
        clears_hidden=sent.get("clear_hidden", False),
    )
    return amendment.reviewed(casebook, visit, definition, record)


def with_checks(refusal: EntryRefused, reviewed: Review) -> FailedChecks:
    checks = [
        {"id": finding.name, "key": finding.key, "message": finding.message} for finding in reviewed.findings
    ]
    return FailedChecks(refusal, checks)


# The base of the calls about one form of one subject, at one visit.
class SubjectFormView(TokenApiView):
    required_permission = Permission.VIEW_SUBJECTS

    def casebook(self, study_id: str, visit: str, form: str) -> Casebook:
        """Returns the subject's casebook, or raises a 404 unless the user may see this form of it."""
        subject = get_object_or_404(Reach(self.user).patients(), study_id=study_id)
        casebook = Casebook(subject)
        catalog = casebook.catalog
        is_scheduled = visit in catalog.visits_of(form)
        if not is_scheduled or not may_view(self.user, catalog.current(form), subject.site):
            raise Http404("There is no such form at that visit.")
        return casebook.expect(form)

    def record_or_404(self, casebook: Casebook, visit: str, form: str, instance: int) -> Record:
        record = find_record(casebook, visit, form, instance)
        if record is None:
            raise Http404("There is no such record.")
        return record

    def save(
        self, casebook: Casebook, visit: str, form: str, instance: int | UUID, sent: dict[str, Any]
    ) -> Record:
        subject = casebook.subject
        record = find_record(casebook, visit, form, instance)
        require(self.user, TO_ENTER[casebook.catalog.current(form).owner], site=subject.site)
        Locks(subject).require_entry(form, record)
        reviewed = reviewed_answers(sent, casebook, visit, form, record)
        entry = Entry(reviewed.typed, sent.get("revision", 0), sent["submit"])
        try:
            return save_entry(
                subject, visit, reviewed.sheet.form, instance, entry, sent.get("reason", ""), self.user
            )
        except EntryRefused as refusal:
            raise with_checks(refusal, reviewed) from None
        except EditConflict as conflict:
            stored = conflict.record
            raise Refused(
                f"Record {stored.instance} is at revision {stored.revision}, with other values. Read it, and "
                "change it with PATCH. Another record needs a new Idempotency-Key."
            ) from None
