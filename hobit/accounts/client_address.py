"""The network address that a request came from."""

from contextlib import suppress
from ipaddress import ip_address

from django.conf import settings
from django.http import HttpRequest


def client_address(request: HttpRequest) -> str:
    """Return the client's IP address, also from behind a proxy."""
    if settings.SECURE_PROXY_SSL_HEADER:
        forwarded_for = request.headers.get("X-Forwarded-For", "")
        # The proxy added the last entry. Any before it came from the client, and could be forged.
        _, _, last_entry = forwarded_for.rpartition(",")
        with suppress(ValueError):
            return str(ip_address(last_entry.strip()))
    return str(request.META.get("REMOTE_ADDR", ""))
