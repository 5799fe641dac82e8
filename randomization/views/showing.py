"""An arm is shown unasked only to the browser that has just asked for it.

Anyone who comes later may have opened an envelope meanwhile, and must not be shown a second arm.
"""

from datetime import timedelta

from django.http import HttpRequest, HttpResponse

from hobit import clock
from hobit.trial.models import Subject

COOKIE = "just_randomized"
# Long enough for a slow answer and one retry.
JUST_NOW = timedelta(seconds=60)


def note_just_randomized(response: HttpResponse, subject: Subject) -> HttpResponse:
    response.set_cookie(COOKIE, subject.study_id, max_age=JUST_NOW, httponly=True, samesite="Lax")
    return response


def has_just_randomized(request: HttpRequest, subject: Subject) -> bool:
    """The cookie is no permission: whoever may randomize could also say that no envelope was opened."""
    is_recent = subject.enrolled_at is not None and clock.now() - subject.enrolled_at <= JUST_NOW
    return is_recent and request.COOKIES.get(COOKIE) == subject.study_id
