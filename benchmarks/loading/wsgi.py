"""hobit's WSGI application, with a bare view added as a baseline, and query counts on request."""

from typing import Any

from django.db import connection
from django.http import HttpRequest, HttpResponse
from django.urls import path

import hobit.wsgi  # isort: split

import hobit.urls
from hobit.accounts.access import Open, access
from hobit.trial.models import Site


@access(Open.TO_ANYONE)
def bare(request: HttpRequest) -> HttpResponse:
    return HttpResponse(Site.objects.get(number=1).name)


hobit.urls.urlpatterns.insert(0, path("bare/", bare))


def application(environ: dict[str, Any], start_response: Any) -> Any:
    """Serve the request. If it has a Count-Queries header, give the count in a Queries header."""
    if "HTTP_COUNT_QUERIES" not in environ:
        return hobit.wsgi.application(environ, start_response)
    queries = []

    def count_query(execute: Any, sql: str, *arguments: Any) -> Any:
        # Now and then a request also notes that its session is in use.
        if not sql.startswith('UPDATE "django_session"'):
            queries.append(sql)
        return execute(sql, *arguments)

    def start_with_count(status: str, headers: list[tuple[str, str]]) -> Any:
        return start_response(status, [*headers, ("Queries", str(len(queries)))])

    with connection.execute_wrapper(count_query):
        return hobit.wsgi.application(environ, start_with_count)
