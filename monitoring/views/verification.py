"""Verifying one record against its source."""

from contextlib import suppress
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect
from django.template.defaultfilters import pluralize

from crfs.actions.attestations import verify_record
from crfs.models import Record
from crfs.views.form_location import FormLocation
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
def verify(request: SignedInRequest, instance: int, **path: str) -> HttpResponse:
    """Verify the whole record or the values that the plan requires, then go on to the next record."""
    location = FormLocation.find(request, **path)
    record = location.record(instance)
    if request.method != "POST":
        return redirect(location.address_of(record))
    planned = verification_panel(request.user, location, record) or {}
    keys = record.data_keys if request.POST.get("keys") == "all" else planned.get("keys", ())
    # The action compares the revision that the monitor saw with the stored one. No record has revision 0.
    record.revision = 0
    with suppress(ValueError):
        record.revision = int(request.POST.get("revision", ""))
    try:
        in_doubt = verify_record(record=record, keys=keys, by=request.user)
    except Refused as refusal:
        messages.error(request, f"Not verified. {refusal}")
        return redirect(location.address_of(record))
    what = f"{location.form.title}, {location.visit.label}"
    if in_doubt:
        values_are = pluralize(len(in_doubt), "value is,values are")
        messages.warning(
            request, f"{what}: {len(in_doubt)} {values_are} under an unresolved DCR, and not verified."
        )
    else:
        messages.success(request, f"{what}: verified.")
    same_subject = subjects_for(request.user, Permission.VERIFY).filter(pk=record.subject_id)
    for task in pending_verification(same_subject):
        if task.record != record:
            return redirect(task.address)
    return redirect("site_monitoring", record.subject.site.number)


def verification_panel(user: User, location: FormLocation, record: Record) -> dict[str, Any] | None:
    """Offer to verify a record, unless it is locked, not submitted, removed or verified already."""
    sign_offs = location.cleaning.marks_alone(record)
    sheet = location.casebook.sheet_of(record)
    stored = record.data_keys
    verified = sign_offs.verified_keys
    if sign_offs.lock or not record.is_submitted or record.removed_at or verified == stored:
        return None
    required = required_of(sheet, is_first_subject=is_first_subject(record.subject))
    keys = required.keys - verified if required else frozenset()
    # The values are listed only if the plan asks for some of what is left, and not for all of it.
    is_partial = bool(keys) and keys != stored - verified
    cells = sheet.cells() if is_partial else ()
    return {
        "address": f"{location.address_of(record)}verify/",
        "revision": record.revision,
        "keys": keys,
        "why": required.why if required and keys else "",
        "listed": [(sheet.describe(cell), sheet.text(cell)) for cell in cells if cell.key in keys],
    }
