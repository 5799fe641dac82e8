"""The calls that list, raise and answer data clarification requests (DCRs)."""

from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema, extend_schema_serializer
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from crfs.actions.dcrs import MAX_TEXT_LENGTH, move_dcrs, raise_dcr
from crfs.casebooks.catalog import installed_forms
from crfs.controls.dcr_steps import STEPS
from crfs.models import Dcr
from crfs.selectors.dcrs import dcrs_for
from exchange.api.base import (
    IDEMPOTENCY_KEY,
    Filters,
    StrictSerializer,
    TokenApiView,
    page_of,
    response_schemas,
    site_number,
)
from hobit.accounts.permissions import require_somewhere
from hobit.accounts.roles import Permission
from hobit.trial.selectors import subjects_for


class Message(serializers.Serializer[Any]):
    status = serializers.CharField()
    text = serializers.CharField()
    at = serializers.DateTimeField()
    by = serializers.CharField(source="by.username", default=None, allow_null=True)


class DataClarificationRequest(serializers.Serializer[Any]):
    code = serializers.CharField()
    subject = serializers.CharField(source="subject.study_id")
    visit = serializers.CharField()
    form = serializers.CharField()
    instance = serializers.IntegerField()
    key = serializers.CharField(help_text="Of a value or a row. Empty for the whole form")
    question = serializers.CharField()
    status = serializers.CharField()
    raised_at = serializers.DateTimeField()
    messages = Message(many=True)


class Question(StrictSerializer):
    subject = serializers.CharField(max_length=16)
    visit = serializers.CharField(max_length=100)
    form = serializers.CharField(max_length=100)
    instance = serializers.IntegerField(min_value=1, max_value=100_000, default=1)
    key = serializers.CharField(max_length=240, default="", allow_blank=True)
    text = serializers.CharField(max_length=MAX_TEXT_LENGTH)


@extend_schema_serializer(component_name="Step")
class DcrTransition(StrictSerializer):
    step = serializers.ChoiceField(list(STEPS))
    text = serializers.CharField(max_length=MAX_TEXT_LENGTH, default="", allow_blank=True)


class DcrFilters(Filters):
    subject = serializers.CharField(required=False)
    site = site_number(required=False)
    form = serializers.CharField(required=False)
    status = serializers.ChoiceField(Dcr.Status.values, required=False)
    lookups = {
        "subject": "subject__study_id",
        "site": "subject__site__number",
        "form": "form",
        "status": "status",
    }


class DcrView(TokenApiView):
    required_permission = Permission.VIEW_DCRS

    def visible(self) -> QuerySet[Dcr]:
        return (
            dcrs_for(self.user, installed_forms())
            .prefetch_related("messages__by")
            .order_by("raised_at", "code")
        )

    def respond_with(self, code: str, status: int = 200) -> Response:
        dcr = get_object_or_404(self.visible(), code=code)
        return Response(DataClarificationRequest(dcr).data, status)


class Dcrs(DcrView):
    @extend_schema(
        operation_id="list_dcrs",
        parameters=[DcrFilters],
        responses=response_schemas(ok=page_of(DataClarificationRequest)),
        tags=["dcrs"],
    )
    def get(self, request: Request) -> Response:
        """Data clarification requests, oldest first."""
        return self.page(
            self.visible(), DcrFilters, lambda dcrs: list(DataClarificationRequest(dcrs, many=True).data)
        )

    @extend_schema(
        operation_id="raise_dcr",
        parameters=[IDEMPOTENCY_KEY],
        request=Question,
        responses=response_schemas(created=DataClarificationRequest),
        tags=["dcrs"],
    )
    def post(self, request: Request) -> Response:
        """Ask about a form, which need not be entered yet, or about one of its values."""
        require_somewhere(self.user, Permission.RAISE_DCRS)
        sent = self.validated(Question)
        subjects = subjects_for(self.user, Permission.RAISE_DCRS)
        subject = get_object_or_404(subjects, study_id=sent.pop("subject"))
        key = self.request_key(f"dcr/{subject}")
        dcr = raise_dcr(subject=subject, request_key=key, by=self.user, **sent)
        return self.respond_with(dcr.code, 201)


class OneDcr(DcrView):
    @extend_schema(
        operation_id="read_dcr", responses=response_schemas(ok=DataClarificationRequest), tags=["dcrs"]
    )
    def get(self, request: Request, code: str) -> Response:
        """One DCR, with its thread."""
        return self.respond_with(code)


class DcrSteps(DcrView):
    @extend_schema(
        operation_id="move_dcr",
        request=DcrTransition,
        responses=response_schemas(ok=DataClarificationRequest),
        tags=["dcrs"],
    )
    def post(self, request: Request, code: str) -> Response:
        """Answer, close or otherwise change the status of a DCR. Sending a step twice takes it once."""
        dcr = get_object_or_404(self.visible(), code=code)
        move_dcrs(dcrs=[dcr], by=self.user, **self.validated(DcrTransition))
        return self.respond_with(code)
