"""The calls that read, enter, change and remove records, and that list the forms."""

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
from crfs.entry.identifiers import identifier_warnings
from crfs.models import Record
from crfs.selectors import casebooks_of
from crfs.selectors.records import records_for
from exchange.amending import find_record
from exchange.api.base import (
    IDEMPOTENCY_KEY,
    Filters,
    StrictSerializer,
    TokenApiView,
    page_of,
    response_schemas,
    site_number,
)
from exchange.api.saving import MAX_REVISION, NewRecord, SubjectFormView
from exchange.export_scope import Reach
from exchange.exports.columns import as_text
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
    warnings = serializers.ListField(
        child=serializers.CharField(), help_text="Text that may identify a person. It was saved all the same"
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


class Removal(StrictSerializer):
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


def _serialize_all(user: User, records: Sequence[Record]) -> list[dict[str, Any]]:
    subjects = {record.subject for record in records}
    forms = {record.form for record in records}
    casebooks = {casebook.subject.pk: casebook for casebook in casebooks_of(subjects, forms=forms)}
    return [_serialize(user, casebooks[record.subject_id].sheet_of(record), record) for record in records]


def _serialize(user: User, sheet: Sheet, record: Record) -> dict[str, Any]:
    is_readable = may_read_notes(user, sheet.form, record.subject.site)
    checks = [
        {
            "id": name,
            "message": finding["message"],
            "comment": note(finding["comment"], is_readable=is_readable),
        }
        for name, finding in record.findings.items()
    ]
    return {
        "subject": record.subject.study_id,
        "visit": record.visit,
        "form": record.form,
        "instance": record.instance,
        "version": sheet.form.version,
        "revision": record.revision,
        "status": _status_of(record),
        "saved_at": record.saved_at,
        "values": record.values,
        "calculated": _calculated_values(sheet),
        "checks": checks,
        "warnings": identifier_warnings(sheet),
    }


def _status_of(record: Record) -> str:
    if record.removed_at:
        return "removed"
    return "submitted" if record.is_submitted else "draft"


def _calculated_values(sheet: Sheet) -> dict[str, str]:
    calculated = {}
    for cell in sheet.cells():
        if cell.field.calculation:
            value = sheet.value(cell.field.name, cell.row)
            if value is not None:
                calculated[cell.key] = as_text(value)
    return calculated


def _respond_with(user: User, record: Record, status: int = 200) -> Response:
    [serialized] = _serialize_all(user, [record])
    return Response(serialized, status)


class Records(TokenApiView):
    required_permission = Permission.VIEW_SUBJECTS

    @extend_schema(
        operation_id="list_records",
        parameters=[RecordFilters],
        responses=response_schemas(ok=page_of(FormRecord)),
        tags=["records"],
    )
    def get(self, request: Request) -> Response:
        """Records of every form that you may see. The call is audited as an export."""
        filters = self.filters(RecordFilters)
        # Those who may not export the arms can still read one subject's, as they can on the pages.
        may_reveal_arms = "subject" in filters or Reach(self.user).has_arms
        records = records_for(self.user, installed_forms(), revealing=may_reveal_arms)
        records = records.select_related("subject__site")
        records = records.order_by("subject__study_id", "visit", "form", "instance")
        response = self.page(records, RecordFilters, lambda page: _serialize_all(self.user, page))
        record_event(event="export", details={"api": "records"}, by=self.user)
        return response


class NewRecords(SubjectFormView):
    @extend_schema(
        operation_id="create_record",
        parameters=[IDEMPOTENCY_KEY],
        request=NewRecord,
        responses=response_schemas(ok=FormRecord, created=FormRecord),
        tags=["records"],
    )
    def post(self, request: Request, study_id: str, visit: str, form: str) -> Response:
        """Enter a form. If it does not repeat and has other values already, this is a conflict."""
        casebook = self.casebook(study_id, visit, form)
        key = self.request_key(f"{study_id}/{visit}/{form}")
        instance = key if casebook.catalog.current(form).repeats else 1
        is_new = find_record(casebook, visit, form, instance) is None
        saved = self.save(casebook, visit, form, instance, self.validated(NewRecord))
        return _respond_with(self.user, saved, 201 if is_new else 200)


class OneRecord(SubjectFormView):
    @extend_schema(operation_id="read_record", responses=response_schemas(ok=FormRecord), tags=["records"])
    def get(self, request: Request, study_id: str, visit: str, form: str, instance: int) -> Response:
        """One record. A form that does not repeat has only the instance 1."""
        casebook = self.casebook(study_id, visit, form)
        return _respond_with(self.user, self.record_or_404(casebook, visit, form, instance))

    @extend_schema(
        operation_id="change_record",
        request=RecordChange,
        responses=response_schemas(ok=FormRecord),
        tags=["records"],
    )
    def patch(self, request: Request, study_id: str, visit: str, form: str, instance: int) -> Response:
        """Change the values that are given, and keep the others."""
        casebook = self.casebook(study_id, visit, form)
        self.record_or_404(casebook, visit, form, instance)
        saved = self.save(casebook, visit, form, instance, self.validated(RecordChange))
        return _respond_with(self.user, saved)


class RecordRemoval(SubjectFormView):
    @extend_schema(
        operation_id="remove_or_restore_record",
        request=Removal,
        responses=response_schemas(ok=FormRecord),
        tags=["records"],
    )
    def put(self, request: Request, study_id: str, visit: str, form: str, instance: int) -> Response:
        """Mark a record as made in error, or restore it. Nothing is ever deleted."""
        casebook = self.casebook(study_id, visit, form)
        record = self.record_or_404(casebook, visit, form, instance)
        set_removed(record=record, by=self.user, **self.validated(Removal))
        return _respond_with(self.user, record)


class FormDefinition(serializers.Serializer[Any]):
    visits = serializers.ListField(child=serializers.CharField())
    definition = serializers.DictField(help_text="As in the form's file")


class Forms(TokenApiView):
    required_permission = Permission.VIEW_SUBJECTS

    @extend_schema(
        operation_id="list_forms", responses=response_schemas(ok=FormDefinition(many=True)), tags=["records"]
    )
    def get(self, request: Request) -> Response:
        """The current version of each form that you may see."""
        catalog = installed_forms()
        sites = Reach(self.user).sites()
        visible = []
        for name in catalog.current_keys:
            form = catalog.current(name)
            visits = catalog.visits_of(name)
            if visits and any(may_view(self.user, form, site) for site in sites):
                visible.append({"visits": visits, "definition": form.model_dump(exclude_defaults=True)})
        return Response(visible)
