"""The Data page: exports and API tokens."""

from collections.abc import Iterator
from typing import Any
from uuid import uuid4

from django import forms
from django.conf import settings
from django.contrib import messages
from django.http import Http404, HttpResponse, StreamingHttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils.http import content_disposition_header
from django.views.decorators.http import require_POST

from crfs.definitions.permissions import TO_ENTER
from exchange.export_scope import Reach
from exchange.exports.actions import KEPT_FOR, exports_of, request_export
from exchange.models import Export, ExportPart, Format, Token
from exchange.tokens import MOST_DAYS, create_token, revoke_token
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.actions.passwords import require_own_password
from hobit.accounts.models import User
from hobit.accounts.permissions import can_somewhere
from hobit.accounts.roles import Permission
from hobit.audit.actions import record_event
from hobit.web.forms import PlainForm, attempt

LISTED = 20


class TokenForm(PlainForm):
    name = forms.CharField(label="What it is for", max_length=100)
    days = forms.IntegerField(
        label="Days until it expires",
        min_value=1,
        max_value=MOST_DAYS,
        initial=90,
        help_text=f"1 to {MOST_DAYS}",
    )
    may_write = forms.BooleanField(label="It may also change data", required=False)
    present_password = forms.CharField(
        label="Your password", strip=False, widget=forms.PasswordInput({"autocomplete": "current-password"})
    )
    request_key = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)


@access(Permission.USE_API)
def data(request: SignedInRequest) -> HttpResponse:
    user = request.user
    form = TokenForm.of(request)
    secret = ""

    def make_token(typed: dict[str, Any]) -> None:
        nonlocal secret
        require_own_password(password=typed.pop("present_password"), by=user)
        secret = create_token(by=user, **typed)

    # There is no redirect, because this response is the only place where the secret is shown.
    if attempt(form, make_token):
        form = TokenForm()
    context: dict[str, Any] = {
        "form": form,
        "secret": secret,
        "tokens": Token.objects.filter(user=user).order_by("-revoked_at", "-expires_at")[:LISTED],
        "address": settings.HOBIT_URL,
        "may_import": any(can_somewhere(user, permission) for permission in TO_ENTER.values()),
        "sees_subjects": can_somewhere(user, Permission.VIEW_SUBJECTS),
    }
    if can_somewhere(user, Permission.EXPORT):
        context |= _exports_context(user)
    return render(request, "exchange/data.html", context)


def _exports_context(user: User) -> dict[str, Any]:
    scope = Reach(user)
    exports = list(exports_of(user)[:LISTED])
    formats = list(Format)
    if not scope.has_every_arm:
        formats.remove(Format.SUBJECTS)
    return {
        "formats": formats,
        "has_arms": scope.has_arms,
        "exports": [(export, export.is_made_under_roles_of(user)) for export in exports],
        "kept_days": KEPT_FOR.days,
        # The list refreshes itself while this is true.
        "is_changing": any(not export.finished_at for export in exports),
    }


@access(Permission.USE_API)
@require_POST
def revoke(request: SignedInRequest, number: int) -> HttpResponse:
    token = get_object_or_404(Token, pk=number, user=request.user)
    revoke_token(token=token, by=request.user)
    messages.success(request, "The token is revoked.")
    return redirect("data")


@access(Permission.EXPORT)
@require_POST
def start_export(request: SignedInRequest) -> HttpResponse:
    if request.POST.get("format") in Format.values:
        request_export(kind=Format(request.POST["format"]), by=request.user)
    return redirect("data")


@access(Permission.EXPORT)
def export_file(request: SignedInRequest, number: int) -> StreamingHttpResponse:
    export = get_object_or_404(exports_of(request.user), pk=number, is_kept=True)
    if not export.is_made_under_roles_of(request.user):
        raise Http404
    name = f"{export.format}-export-{export.finished_at:%Y-%m-%d}.zip"
    record_event(event="download", details={"file": name, "sha256": export.sha256}, by=request.user)
    headers = {
        "Content-Length": str(export.size),
        "Content-Disposition": content_disposition_header(True, name) or "",
    }
    return StreamingHttpResponse(_parts(export), content_type="application/zip", headers=headers)


def _parts(export: Export) -> Iterator[bytes]:
    """Reads one part at a time, so that a large export is never all in memory."""
    part_ids = list(export.parts.order_by("pk").values_list("pk", flat=True))
    for part_id in part_ids:
        yield bytes(ExportPart.objects.get(pk=part_id).content)
