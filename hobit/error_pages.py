from django.contrib.sessions.exceptions import SessionInterrupted
from django.http import HttpRequest, HttpResponse
from django.views import defaults


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    """The usual page says that nothing was saved. But a session is written after the view has committed."""
    if isinstance(exception, SessionInterrupted):
        return defaults.server_error(request)
    return defaults.bad_request(request, exception)
