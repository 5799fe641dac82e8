"""Every request that crosses a network must be HTTPS. One from this machine to itself need not be."""

from collections.abc import Callable

from django.http import HttpRequest, HttpResponse
from django.http.request import split_domain_port

from hobit.config.environment import is_loopback

Handler = Callable[[HttpRequest], HttpResponse]


def exempt_loopback(get_response: Handler) -> Handler:
    """Middleware that lets a plain HTTP request from this machine pass the redirect to HTTPS.

    It must come just before Django's SecurityMiddleware, which can exempt only paths.
    """

    def middleware(request: HttpRequest) -> HttpResponse:
        if request.is_secure() or not _is_from_this_machine(request):
            return get_response(request)
        # Hides the method on this one request, until `restore_scheme` removes the stand-in.
        vars(request)["is_secure"] = lambda: True
        response = get_response(request)
        # A browser would not send a secure cookie back over plain HTTP.
        for cookie in response.cookies.values():
            cookie["secure"] = ""
        return response

    return middleware


def restore_scheme(get_response: Handler) -> Handler:
    """Middleware that undoes `exempt_loopback`, so that nothing else takes such a request for HTTPS.

    It must come just after Django's SecurityMiddleware.
    """

    def middleware(request: HttpRequest) -> HttpResponse:
        vars(request).pop("is_secure", None)
        return get_response(request)

    return middleware


def _is_from_this_machine(request: HttpRequest) -> bool:
    host, _port = split_domain_port(request.META.get("HTTP_HOST", ""))
    return is_loopback(request.META.get("REMOTE_ADDR", "")) and is_loopback(host)
