"""Keeps a submitted form across an expired session. The data stays in the page, not on the server."""

import json

from django.contrib.auth.views import redirect_to_login
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

Fields = list[tuple[str, str]]
SECRETS = {
    "password",
    "present_password",
    "new_password",
    "new_password_again",
    "one_time_password",
}
NEVER_CARRIED = {"csrfmiddlewaretoken", ":sent_at", *SECRETS}


def ask_to_sign_in(request: HttpRequest) -> HttpResponse:
    """Answer a request that needs a signed-in user. The sign-in page carries any posted fields along."""
    if request.headers.get("HX-Request"):
        # htmx leaves the page as it is on an error; the next save then comes through here.
        return HttpResponse(status=401)
    if request.method != "POST":
        return redirect_to_login(request.get_full_path())
    context = {"next": request.get_full_path(), "unsent": json.dumps(posted_fields(request))}
    return render(request, "accounts/sign_in.html", context, status=401)


def posted_fields(request: HttpRequest) -> Fields:
    """Return the posted names and values, without passwords and whatever else must not be sent again."""
    fields = []
    for name, values in request.POST.lists():
        # A form with a prefix puts it before each name, as in "sign-password".
        if name.rpartition("-")[2] in NEVER_CARRIED:
            continue
        for value in values:
            fields.append((name, value))
    return fields


def unpack(unsent: str) -> Fields:
    """Return the fields that the sign-in page carried as JSON, or none if the JSON is malformed."""
    try:
        return [(str(name), str(value)) for name, value in json.loads(unsent)]
    except (ValueError, TypeError, RecursionError):
        return []


def offer_to_resend(request: HttpRequest, fields: Fields, address: str, status: int = 200) -> HttpResponse:
    """Offer to submit the fields again, but only to the person who typed them.

    Anyone else gets the sign-in page. Otherwise a colleague on a shared tablet could submit them unseen.
    """
    typist = dict(fields).get(":by")
    if typist and typist != request.user.get_username():
        context = {"next": address, "unsent": json.dumps(fields), "typist": typist, "username": typist}
        return render(request, "accounts/sign_in.html", context, status=status)
    return render(request, "accounts/resend.html", {"fields": fields, "address": address}, status=status)
