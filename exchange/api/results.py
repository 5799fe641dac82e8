"""The calls for reports and interim analyses."""

from typing import Any, cast

from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from adaptive.actions.interims import start_interim
from adaptive.models import Interim
from adaptive.selectors import interims_for
from exchange.api.base import Filters, TokenApiView, page_of, response_schemas
from hobit.accounts.access import SignedInRequest
from hobit.accounts.roles import Permission
from reports.models import Kind
from reports.selectors.archive import reports_for
from reports.views.archive import report_pdf


class Report(serializers.Serializer[Any]):
    number = serializers.IntegerField(source="pk")
    kind = serializers.CharField()
    site = serializers.IntegerField(source="site.number", default=None, allow_null=True)
    cut_at = serializers.DateTimeField()
    released_at = serializers.DateTimeField(source="release.at", default=None, allow_null=True)
    sha256 = serializers.CharField()


class ReportFilters(Filters):
    kind = serializers.ChoiceField(Kind.values, required=False)
    lookups = {"kind": "kind"}


class InterimAnalysis(serializers.Serializer[Any]):
    number = serializers.IntegerField()
    status = serializers.CharField()
    cut_at = serializers.DateTimeField()
    enrolled = serializers.IntegerField()
    seed = serializers.IntegerField()
    subject_table_sha256 = serializers.CharField()
    problem = serializers.CharField()
    result = serializers.DictField(
        allow_null=True, help_text="As `hobit analyze --json` prints it, with the second engine's"
    )


class InterimFilters(Filters):
    status = serializers.ChoiceField(Interim.Status.values, required=False)
    lookups = {"status": "status"}


class Reports(TokenApiView):
    required_permission = Permission.VIEW_REPORTS

    @extend_schema(
        operation_id="list_reports",
        parameters=[ReportFilters],
        responses=response_schemas(ok=page_of(Report)),
        tags=["reports"],
    )
    def get(self, request: Request) -> Response:
        """The reports that you may read, newest first."""
        # A report has no checksum until its PDF is ready.
        reports = reports_for(self.user).exclude(sha256="")
        return self.page(reports, ReportFilters, lambda page: list(Report(page, many=True).data))


class ReportPdf(TokenApiView):
    required_permission = Permission.VIEW_REPORTS

    def perform_content_negotiation(self, request: Request, force: bool = False) -> Any:
        """Lets a caller who accepts only a PDF still get an error as JSON."""
        return super().perform_content_negotiation(request, force=True)

    @extend_schema(
        operation_id="download_report",
        responses={(200, "application/pdf"): OpenApiTypes.BINARY, **response_schemas()},
        tags=["reports"],
    )
    def get(self, request: Request, number: int) -> HttpResponse:
        """The PDF. The download is audited."""
        return report_pdf(cast(SignedInRequest, request), number)


class Interims(TokenApiView):
    required_permission = Permission.VIEW_ALLOCATION

    @extend_schema(
        operation_id="list_interims",
        parameters=[InterimFilters],
        responses=response_schemas(ok=page_of(InterimAnalysis)),
        tags=["interims"],
    )
    def get(self, request: Request) -> Response:
        """For the unblinded statistician, newest first."""
        return self.page(
            interims_for(self.user),
            InterimFilters,
            lambda page: list(InterimAnalysis(page, many=True).data),
        )

    @extend_schema(
        operation_id="start_interim",
        request=None,
        responses=response_schemas(ok=InterimAnalysis),
        tags=["interims"],
    )
    def post(self, request: Request) -> Response:
        """Start one outside the schedule. While one is under way, this returns that one."""
        return Response(InterimAnalysis(start_interim(by=self.user)).data)


class OneInterim(TokenApiView):
    required_permission = Permission.VIEW_ALLOCATION

    @extend_schema(
        operation_id="read_interim", responses=response_schemas(ok=InterimAnalysis), tags=["interims"]
    )
    def get(self, request: Request, number: int) -> Response:
        """One interim, with its result once it has finished."""
        interim = get_object_or_404(interims_for(self.user), number=number)
        return Response(InterimAnalysis(interim).data)
