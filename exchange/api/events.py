"""The calls that list and report adverse events."""

from typing import Any

from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from adverse_events.definition import FORM
from adverse_events.models import Case, Stage
from adverse_events.selectors.cases import briefing_for, cases_for, listed_cases, sees_in_full, status_for
from crfs.casebooks.catalog import installed_forms
from exchange.amending import find_record
from exchange.api.base import IDEMPOTENCY_KEY, Filters, TokenApiView, page_of, response_schemas, site_number
from exchange.api.saving import NewRecord, SubjectFormView
from hobit.accounts.models import User
from hobit.accounts.permissions import require_somewhere, within_scope
from hobit.accounts.roles import Permission


class AdverseEvent(serializers.Serializer[Any]):
    code = serializers.CharField()
    status = serializers.CharField()
    term = serializers.CharField(allow_null=True, help_text="As coded")
    briefing = serializers.DictField(required=False, help_text="All that a blinded reader is shown")
    subject = serializers.CharField(
        required=False, help_text="This and what follows are for those who may know the arm"
    )
    visit = serializers.CharField(required=False)
    instance = serializers.IntegerField(
        required=False, help_text=f"Of the form {FORM}, whose record holds the site's report"
    )
    stage = serializers.CharField(required=False)
    organ_class = serializers.CharField(required=False, allow_null=True)
    ruling = serializers.DictField(required=False, child=serializers.BooleanField())


class NewEvent(NewRecord):
    subject = serializers.CharField(max_length=16)


class EventFilters(Filters):
    subject = serializers.CharField(required=False)
    site = site_number(required=False)
    stage = serializers.ChoiceField(Stage.values, required=False)
    lookups = {"subject": "subject__study_id", "site": "subject__site__number", "stage": "stage"}


def _serialize(user: User, case: Case) -> dict[str, Any]:
    """A blinded reader gets only the briefing, which does not say whose event it is."""
    common = {"code": case.code, "status": status_for(user, case)[0]}
    if not sees_in_full(user, case):
        return common | {"term": case.briefing.get("term"), "briefing": briefing_for(user, case)}
    return common | {
        "term": case.coding.get("preferred_term"),
        "subject": case.subject.study_id,
        "visit": case.record.visit,
        "instance": case.record.instance,
        "stage": case.stage,
        "organ_class": case.coding.get("organ_class"),
        "ruling": case.latest_ruling,
    }


class Events(SubjectFormView):
    required_permission = Permission.VIEW_SAFETY

    @extend_schema(
        operation_id="list_adverse_events",
        parameters=[EventFilters],
        responses=response_schemas(ok=page_of(AdverseEvent)),
        tags=["adverse events"],
    )
    def get(self, request: Request) -> Response:
        """The cases that you may see. A blinded reader cannot filter them: that would tell where each is."""
        cases = listed_cases(self.user).select_related("record").order_by("code")
        is_filtered = any(name in EventFilters.lookups for name in self.filters(EventFilters))
        if is_filtered:
            require_somewhere(self.user, Permission.VIEW_ARM)
            cases = cases.filter(within_scope(self.user, Permission.VIEW_ARM, "subject__site"))
        return self.page(cases, EventFilters, lambda page: [_serialize(self.user, case) for case in page])

    @extend_schema(
        operation_id="report_adverse_event",
        parameters=[IDEMPOTENCY_KEY],
        request=NewEvent,
        responses=response_schemas(ok=AdverseEvent, created=AdverseEvent),
        tags=["adverse events"],
    )
    def post(self, request: Request) -> Response:
        """Report an event, which starts its review and its clocks. Follow it up by changing its record."""
        require_somewhere(self.user, Permission.ENTER_SITE_FORMS)
        sent = self.validated(NewEvent)
        visits = installed_forms().visits_of(FORM)
        # In a study without the form, the empty name leads to a 404.
        visit = visits[0] if visits else ""
        casebook = self.casebook(sent["subject"], visit, FORM)
        key = self.request_key(f"event/{sent['subject']}")
        is_new = find_record(casebook, visit, FORM, key) is None
        record = self.save(casebook, visit, FORM, key, sent)
        case = get_object_or_404(Case, record=record)
        return Response(_serialize(self.user, case), 201 if is_new else 200)


class OneEvent(TokenApiView):
    required_permission = Permission.VIEW_SAFETY

    @extend_schema(
        operation_id="read_adverse_event",
        responses=response_schemas(ok=AdverseEvent),
        tags=["adverse events"],
    )
    def get(self, request: Request, code: str) -> Response:
        """One case. It is coded and adjudicated in the browser."""
        case = get_object_or_404(cases_for(self.user), code=code)
        return Response(_serialize(self.user, case))
