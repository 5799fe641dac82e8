"""The pages that show and change the sponsor's details, and a site's facility and devices."""

from collections.abc import Callable
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse

from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from hobit.trial.selectors import sites_for
from hobit.web.forms import PlainForm, attempt
from regulatory.details import actions
from regulatory.details.forms import DetailsForm, RetirementForm
from regulatory.details.models import Device
from regulatory.details.selectors import facility_of, missing_at, the_sponsor

MAY_WAIT = "Individual safety reports print these. They say “Not recorded” for any that you leave for later."


@access(Permission.KEEP_SPONSOR_DETAILS)
def sponsor_details(request: SignedInRequest) -> HttpResponse:
    return handle_form(
        request,
        DetailsForm.of(request, row=the_sponsor()),
        lambda answers: actions.record_sponsor(answers=answers, by=request.user),
        back=reverse("site_files"),
        back_label="Sites",
        title="The sponsor's details",
        lead=MAY_WAIT,
        success_message="The sponsor's details are saved.",
    )


@access(Permission.VIEW_SITE_FILES)
def site_details(request: SignedInRequest, site_number: int) -> HttpResponse:
    site = get_object_or_404(sites_for(request.user, Permission.VIEW_SITE_FILES), number=site_number)
    devices = Device.objects.filter(site=site)
    context = {
        "site": site,
        "facility": facility_of(site),
        "devices": sorted(devices, key=lambda device: device.retired_on is not None),
        "missing": missing_at(site),
        "may_keep": can(request.user, Permission.KEEP_SITE_FILES, site=site),
    }
    return render(request, "regulatory/details/site.html", context)


@access(Permission.KEEP_SITE_FILES)
def change_facility(request: SignedInRequest, site_number: int) -> HttpResponse:
    site = _editable_site_or_404(request, site_number)
    return handle_form(
        request,
        DetailsForm.of(request, row=facility_of(site)),
        lambda answers: actions.record_facility(site=site, answers=answers, by=request.user),
        title="The facility's details",
        lead=MAY_WAIT,
        success_message="The facility's details are saved.",
        **_back_to(site),
    )


@access(Permission.KEEP_SITE_FILES)
def add_device(request: SignedInRequest, site_number: int) -> HttpResponse:
    site = _editable_site_or_404(request, site_number)
    return handle_form(
        request,
        DetailsForm.of(request, row=Device(site=site)),
        lambda answers: actions.add_device(site=site, answers=answers, by=request.user),
        title="Add a device",
        lead=MAY_WAIT,
        success_message="The device is added.",
        **_back_to(site),
    )


@access(Permission.KEEP_SITE_FILES)
def correct_device(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    site = _editable_site_or_404(request, site_number)
    device = get_object_or_404(Device, site=site, pk=number)
    form = DetailsForm.of(request, row=device)
    del form.fields["name"]
    return handle_form(
        request,
        form,
        lambda answers: actions.correct_device(device=device, answers=answers, by=request.user),
        title=f"Correct {device}",
        lead="Reports of past events change too. If the device was replaced, retire it and add the new one.",
        success_message=f"The details of {device} are saved.",
        **_back_to(site),
    )


@access(Permission.KEEP_SITE_FILES)
def retire_device(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    site = _editable_site_or_404(request, site_number)
    device = get_object_or_404(Device, site=site, pk=number)
    return handle_form(
        request,
        RetirementForm.of(request, initial={"retired_on": site.date_of(clock.now())}),
        lambda answers: actions.set_retirement(device=device, by=request.user, **answers),
        title=f"Retire {device}",
        lead="Forms stop offering it. Reports of events up to its last day still describe it.",
        button="Retire",
        success_message=f"{device} is retired.",
        **_back_to(site),
    )


@access(Permission.KEEP_SITE_FILES)
def reinstate_device(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    site = _editable_site_or_404(request, site_number)
    device = get_object_or_404(Device, site=site, pk=number)
    return handle_form(
        request,
        PlainForm.of(request),
        lambda _: actions.set_retirement(device=device, retired_on=None, by=request.user),
        title=f"Put {device} back in use",
        lead="Forms will offer it again.",
        button="Put back in use",
        success_message=f"{device} is in use.",
        **_back_to(site),
    )


def handle_form(
    request: SignedInRequest,
    form: forms.Form,
    act: Callable[[dict[str, Any]], object],
    *,
    back: str,
    success_message: str,
    button: str = "Save",
    **context: str,
) -> HttpResponse:
    """Run `act` on a valid form and go to the address `back`. Otherwise show the form, with any errors."""
    if attempt(form, act):
        messages.success(request, success_message)
        return redirect(back)
    page = {"form": form, "back": back, "button": button, **context}
    return render(request, "regulatory/details/change.html", page)


def _back_to(site: Site) -> dict[str, str]:
    return {
        "back": reverse("site_details", args=[site.number]),
        "back_label": f"{site}: facility and devices",
    }


def _editable_site_or_404(request: SignedInRequest, number: int) -> Site:
    return get_object_or_404(sites_for(request.user, Permission.KEEP_SITE_FILES), number=number)
