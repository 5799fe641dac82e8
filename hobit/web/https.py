"""Every request that crosses a network must be HTTPS. One from this machine to itself need not be."""

from collections.abc import Callable

from django.http import HttpRequest, HttpResponse
from django.http.request import split_domain_port

from hobit.config.environment import is_loopback

Handler = Callable[[HttpRequest], HttpResponse]


def spare_loopback(get_response: Handler) -> Handler:
    """Stands just before Django's SecurityMiddleware, which can exempt only paths from its redirect."""

    def middleware(request: HttpRequest) -> HttpResponse:
        host = split_domain_port(request.META.get("HTTP_HOST", ""))[0]
        if request.is_secure() or not (
            is_loopback(request.META.get("REMOTE_ADDR", "")) and is_loopback(host)
        ):
            return get_response(request)
        vars(request)["is_secure"] = lambda: True
        response = get_response(request)
        for cookie in response.cookies.values():
            cookie["secure"] = ""
        return response

    return middleware


def true_scheme(get_response: Handler) -> Handler:
    """Stands just after it, so that nothing else takes such a request for HTTPS."""

    def middleware(request: HttpRequest) -> HttpResponse:
        vars(request).pop("is_secure", None)
        return get_response(request)

    return middleware
