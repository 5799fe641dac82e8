"""The OpenAPI schema and its page. Neither holds any trial data."""

import json
from functools import cache

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render
from django.views.decorators.csrf import csrf_exempt

from hobit.accounts.access import Open, access


@cache
def _schema() -> str:
    # Imported here, since only this address needs it.
    from drf_spectacular.generators import SchemaGenerator

    return json.dumps(SchemaGenerator().get_schema(public=True), default=str)  # type: ignore[no-untyped-call]


@access(Open.TO_ANYONE)
def schema(request: HttpRequest) -> HttpResponse:
    return HttpResponse(_schema(), "application/json")


@access(Open.TO_ANYONE)
def docs(request: HttpRequest) -> HttpResponse:
    return render(request, "exchange/api_docs.html")


@access(Open.TO_ANYONE)
@csrf_exempt
def no_such_call(request: HttpRequest) -> HttpResponse:
    return JsonResponse(
        {"detail": "There is no such call. Each ends in a slash, and /api/v1/docs/ lists them."}, status=404
    )
