"""Verifying one record against its source."""

from contextlib import suppress
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect

from crfs.actions.attestations import verify_record
from crfs.models import Record
from crfs.views.place import Place
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.trial.selectors import subjects_for
from monitoring.rules.verification import required_of
from monitoring.selectors.verification import (
    is_first_subject,
    pending_verification,
)


@access(Permission.VERIFY)
def verify(request: SignedInRequest, instance: int, **where: str) -> HttpResponse:
    """The revision in the request is the one that the monitor saw."""
    place = Place.find(request, **where)
    record = place.record(instance)
    if request.method != "POST":
        return redirect(place.address_of(record))
    planned = verification_panel(request.user, place, record) or {}
    keys = record.data_keys if request.POST.get("keys") == "all" else planned.get("keys", ())
    record.revision = 0
    with suppress(ValueError):
        record.revision = int(request.POST.get("revision", ""))
    try:
        in_doubt = verify_record(record=record, keys=keys, by=request.user)
    except Refused as refusal:
        messages.error(request, f"Not verified. {refusal}")
        return redirect(place.address_of(record))
    what = f"{place.form.title}, {place.visit.label}"
    if in_doubt:
        left = f"{len(in_doubt)} value{' is' if len(in_doubt) == 1 else 's are'}"
        messages.warning(request, f"{what}: {left} under an unresolved DCR, and not verified.")
    else:
        messages.success(request, f"{what}: verified.")
    same_subject = subjects_for(request.user, Permission.VERIFY).filter(pk=record.subject_id)
    following = next((each for each in pending_verification(same_subject) if each.record != record), None)
    return (
        redirect(following.address) if following else redirect("site_monitoring", record.subject.site.number)
    )


def verification_panel(user: User, place: Place, record: Record) -> dict[str, Any] | None:
    marks, sheet = place.standing.marks_alone(record), place.casebook.sheet_of(record)
    stored, verified = record.data_keys, marks.verified_keys
    if marks.lock or not record.is_submitted or record.removed_at or verified == stored:
        return None
    required = required_of(sheet, is_first_subject=is_first_subject(record.subject))
    keys = required.keys - verified if required else frozenset()
    is_partial = keys and keys != stored - verified
    cells = sheet.cells() if is_partial else ()
    return {
        "address": f"{place.address_of(record)}verify/",
        "revision": record.revision,
        "keys": keys,
        "why": required.why if required and keys else "",
        "listed": [(sheet.describe(cell), sheet.text(cell)) for cell in cells if cell.key in keys],
    }
