"""The network address that a request came from."""

from contextlib import suppress
from ipaddress import ip_address

from django.conf import settings
from django.http import HttpRequest


def client_address(request: HttpRequest) -> str:
    """Behind the proxy, the entry that it added: any before that one came from the client."""
    if settings.SECURE_PROXY_SSL_HEADER:
        with suppress(ValueError):
            return str(ip_address(request.headers.get("X-Forwarded-For", "").rpartition(",")[2].strip()))
    return str(request.META.get("REMOTE_ADDR", ""))
