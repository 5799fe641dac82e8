from collections.abc import Sequence
from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from crfs.actions import set_removed
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import may_read_notes, may_view, note
from crfs.models import Record
from crfs.selectors import casebooks_of
from crfs.selectors.standing import records_for
from exchange.amending import find_record
from exchange.api.base import (
    IDEMPOTENCY_KEY,
    Call,
    Filters,
    Strict,
    answers,
    page_of,
    site_number,
)
from exchange.api.saving import MAX_REVISION, AtPlace, NewRecord
from exchange.exports.columns import as_text
from exchange.reach import Reach
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.audit.actions import MAX_REASON_LENGTH, record_event


class FormRecord(serializers.Serializer[Any]):
    subject = serializers.CharField()
    visit = serializers.CharField()
    form = serializers.CharField()
    instance = serializers.IntegerField()
    version = serializers.IntegerField(help_text="Of the form")
    revision = serializers.IntegerField()
    status = serializers.ChoiceField(["draft", "submitted", "removed"])
    saved_at = serializers.DateTimeField()
    values = serializers.DictField(help_text="Decimals are text, so that no digit is lost")
    calculated = serializers.DictField(child=serializers.CharField())
    checks = serializers.ListField(
        child=serializers.DictField(), help_text="Those that failed. One with no comment is open"
    )


class RecordChange(NewRecord):
    revision = serializers.IntegerField(
        min_value=1, max_value=MAX_REVISION, help_text="The one that you read"
    )
    reason = serializers.CharField(
        max_length=MAX_REASON_LENGTH, default="", help_text="Needed once it is submitted"
    )
    clear_hidden = serializers.BooleanField(
        default=False, help_text="Consent to clear answers that no longer apply"
    )


class Removal(Strict):
    removed = serializers.BooleanField()
    reason = serializers.CharField(max_length=MAX_REASON_LENGTH)


class RecordFilters(Filters):
    subject = serializers.CharField(
        required=False, help_text="Forms that reveal the arm are listed for one subject at a time"
    )
    site = site_number(required=False)
    visit = serializers.CharField(required=False)
    form = serializers.CharField(required=False)
    saved_since = serializers.DateTimeField(required=False)
    lookups = {
        "subject": "subject__study_id",
        "site": "subject__site__number",
        "visit": "visit",
        "form": "form",
        "saved_since": "saved_at__gte",
    }


def described(user: User, records: Sequence[Record]) -> list[dict[str, Any]]:
    casebooks = casebooks_of({each.subject for each in records}, forms={each.form for each in records})
    by_subject = {each.subject.pk: each for each in casebooks}
    return [_described(user, by_subject[each.subject_id].sheet_of(each), each) for each in records]


def _described(user: User, sheet: Sheet, record: Record) -> dict[str, Any]:
    results = (
        (cell.key, sheet.value(cell.field.name, cell.row)) for cell in sheet.cells() if cell.field.calculation
    )
    is_readable = may_read_notes(user, sheet.form, record.subject.site)
    return {
        "subject": record.subject.study_id,
        "visit": record.visit,
        "form": record.form,
        "instance": record.instance,
        "version": sheet.form.version,
        "revision": record.revision,
        "status": "removed" if record.removed_at else "submitted" if record.is_submitted else "draft",
        "saved_at": record.saved_at,
        "values": record.values,
        "calculated": {key: as_text(value) for key, value in results if value is not None},
        "checks": [
            {
                "id": name,
                "message": each["message"],
                "comment": note(each["comment"], is_readable=is_readable),
            }
            for name, each in record.findings.items()
        ],
    }


def _answer(user: User, record: Record, status: int = 200) -> Response:
    return Response(described(user, [record])[0], status)


class Records(Call):
    needs = Permission.VIEW_SUBJECTS

    @extend_schema(
        operation_id="list_records",
        parameters=[RecordFilters],
        responses=answers(ok=page_of(FormRecord)),
        tags=["records"],
    )
    def get(self, request: Request) -> Response:
        """Records of every form that you may see. The call is audited as an export."""
        filters = self.filters(RecordFilters)
        rows = records_for(
            self.user, installed_forms(), revealing="subject" in filters or Reach(self.user).has_arms
        )
        ordered = rows.select_related("subject__site").order_by(
            "subject__study_id", "visit", "form", "instance"
        )
        page = self.page(ordered, RecordFilters, lambda found: described(self.user, found))
        record_event(event="export", details={"api": "records"}, by=self.user)
        return page


class NewRecords(AtPlace):
    @extend_schema(
        operation_id="create_record",
        parameters=[IDEMPOTENCY_KEY],
        request=NewRecord,
        responses=answers(ok=FormRecord, created=FormRecord),
        tags=["records"],
    )
    def post(self, request: Request, study_id: str, visit: str, form: str) -> Response:
        """Enter a form. If it does not repeat and has other values already, this is a conflict."""
        casebook, key = self.casebook(study_id, visit, form), self.request_key(f"{study_id}/{visit}/{form}")
        instance = key if casebook.catalog.current(form).repeats else 1
        is_new = find_record(casebook, visit, form, instance) is None
        saved = self.save(casebook, visit, form, instance, self.sent(NewRecord))
        return _answer(self.user, saved, 201 if is_new else 200)


class OneRecord(AtPlace):
    @extend_schema(operation_id="read_record", responses=answers(ok=FormRecord), tags=["records"])
    def get(self, request: Request, study_id: str, visit: str, form: str, instance: int) -> Response:
        """One record. A form that does not repeat has only the instance 1."""
        return _answer(self.user, self.stored(self.casebook(study_id, visit, form), visit, form, instance))

    @extend_schema(
        operation_id="change_record", request=RecordChange, responses=answers(ok=FormRecord), tags=["records"]
    )
    def patch(self, request: Request, study_id: str, visit: str, form: str, instance: int) -> Response:
        """Change the values that are given, and keep the others."""
        casebook = self.casebook(study_id, visit, form)
        self.stored(casebook, visit, form, instance)
        return _answer(self.user, self.save(casebook, visit, form, instance, self.sent(RecordChange)))


class RecordRemoval(AtPlace):
    @extend_schema(
        operation_id="remove_or_restore_record",
        request=Removal,
        responses=answers(ok=FormRecord),
        tags=["records"],
    )
    def put(self, request: Request, study_id: str, visit: str, form: str, instance: int) -> Response:
        """Mark a record as made in error, or restore it. Nothing is ever deleted."""
        record = self.stored(self.casebook(study_id, visit, form), visit, form, instance)
        set_removed(record=record, by=self.user, **self.sent(Removal))
        return _answer(self.user, record)


class FormDefinition(serializers.Serializer[Any]):
    visits = serializers.ListField(child=serializers.CharField())
    definition = serializers.DictField(help_text="As in the form's file")


class Forms(Call):
    needs = Permission.VIEW_SUBJECTS

    @extend_schema(
        operation_id="list_forms", responses=answers(ok=FormDefinition(many=True)), tags=["records"]
    )
    def get(self, request: Request) -> Response:
        """The current version of each form that you may see."""
        catalog, sites = installed_forms(), Reach(self.user).sites()
        forms = (catalog.current(name) for name in catalog.current_keys if catalog.visits_of(name))
        return Response(
            [
                {
                    "visits": catalog.visits_of(form.name),
                    "definition": form.model_dump(exclude_defaults=True),
                }
                for form in forms
                if any(may_view(self.user, form, site) for site in sites)
            ]
        )
