from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from crfs.actions.dcrs import MAX_TEXT_LENGTH, move_dcrs, raise_dcr
from crfs.casebooks.catalog import installed_forms
from crfs.controls.dcr_steps import STEPS
from crfs.models import Dcr
from crfs.selectors.dcrs import dcrs_for
from exchange.api.base import IDEMPOTENCY_KEY, Call, Filters, Strict, answers, page_of, site_number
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


class Question(Strict):
    subject = serializers.CharField(max_length=16)
    visit = serializers.CharField(max_length=100)
    form = serializers.CharField(max_length=100)
    instance = serializers.IntegerField(min_value=1, max_value=100_000, default=1)
    key = serializers.CharField(max_length=240, default="", allow_blank=True)
    text = serializers.CharField(max_length=MAX_TEXT_LENGTH)


class Step(Strict):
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


class DcrCall(Call):
    needs = Permission.VIEW_DCRS

    def visible(self) -> QuerySet[Dcr]:
        return (
            dcrs_for(self.user, installed_forms())
            .prefetch_related("messages__by")
            .order_by("raised_at", "code")
        )

    def one(self, code: str, status: int = 200) -> Response:
        return Response(DataClarificationRequest(get_object_or_404(self.visible(), code=code)).data, status)


class Dcrs(DcrCall):
    @extend_schema(
        operation_id="list_dcrs",
        parameters=[DcrFilters],
        responses=answers(ok=page_of(DataClarificationRequest)),
        tags=["dcrs"],
    )
    def get(self, request: Request) -> Response:
        """Data clarification requests, oldest first."""
        return self.page(
            self.visible(), DcrFilters, lambda found: list(DataClarificationRequest(found, many=True).data)
        )

    @extend_schema(
        operation_id="raise_dcr",
        parameters=[IDEMPOTENCY_KEY],
        request=Question,
        responses=answers(created=DataClarificationRequest),
        tags=["dcrs"],
    )
    def post(self, request: Request) -> Response:
        """Ask about a form, which need not be entered yet, or about one of its values."""
        require_somewhere(self.user, Permission.RAISE_DCRS)
        sent = self.sent(Question)
        subject = get_object_or_404(
            subjects_for(self.user, Permission.RAISE_DCRS), study_id=sent.pop("subject")
        )
        return self.one(
            raise_dcr(
                subject=subject, request_key=self.request_key(f"dcr/{subject}"), by=self.user, **sent
            ).code,
            201,
        )


class OneDcr(DcrCall):
    @extend_schema(operation_id="read_dcr", responses=answers(ok=DataClarificationRequest), tags=["dcrs"])
    def get(self, request: Request, code: str) -> Response:
        """One request, with its thread."""
        return self.one(code)


class DcrSteps(DcrCall):
    @extend_schema(
        operation_id="move_dcr", request=Step, responses=answers(ok=DataClarificationRequest), tags=["dcrs"]
    )
    def post(self, request: Request, code: str) -> Response:
        """Answer, close or otherwise move a request. Sending the same step twice takes it once."""
        move_dcrs(dcrs=[get_object_or_404(self.visible(), code=code)], by=self.user, **self.sent(Step))
        return self.one(code)
