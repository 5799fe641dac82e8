"""The administrator's pages for listing, adding and correcting sites."""

from zoneinfo import available_timezones

from django import forms
from django.contrib import messages
from django.db.models import Max
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.trial.actions import MAX_SITE_NUMBER, correct_site, create_site
from hobit.trial.models import Site
from hobit.trial.selectors import sites_for
from hobit.web.forms import PlainForm, ReasonField, attempt

REGIONS = ("Africa/", "America/", "Asia/", "Atlantic/", "Australia/", "Europe/", "Indian/", "Pacific/")


def _time_zone_choices() -> list[tuple[str, str]]:
    names = sorted(name for name in available_timezones() if name.startswith(REGIONS))
    names.append("UTC")
    choices = [(name, name.replace("_", " ")) for name in names]
    return [("", "Choose a time zone"), *choices]


class SiteForm(PlainForm):
    name = forms.CharField(max_length=150)
    country = forms.CharField(
        max_length=2, help_text="Two letters, such as US or CA. It sets the units that forms offer first."
    )
    time_zone = forms.ChoiceField(
        choices=_time_zone_choices, help_text="The site enters and sees all times in this time zone."
    )


class NewSiteForm(SiteForm):
    number = forms.IntegerField(min_value=1, max_value=MAX_SITE_NUMBER, help_text="It can never be changed.")
    field_order = ["number"]


class CorrectionForm(SiteForm):
    reason = ReasonField()


@access(Permission.MANAGE_ACCOUNTS)
def sites(request: SignedInRequest) -> HttpResponse:
    return render(request, "trial/sites.html", {"sites": sites_for(request.user, Permission.MANAGE_ACCOUNTS)})


@access(Permission.MANAGE_ACCOUNTS)
def add(request: SignedInRequest) -> HttpResponse:
    highest_number = Site.objects.aggregate(highest=Max("number", default=0))["highest"]
    form = NewSiteForm.of(request, initial={"number": highest_number + 1})
    if attempt(form, lambda entered: create_site(by=request.user, **entered)):
        messages.success(
            request, "The site is added. It can randomize once the project manager activates it."
        )
        return redirect("sites")
    return render(request, "trial/site.html", {"form": form, "title": "Add a site", "button": "Add the site"})


@access(Permission.MANAGE_ACCOUNTS)
def correct(request: SignedInRequest, site_number: int) -> HttpResponse:
    site = get_object_or_404(sites_for(request.user, Permission.MANAGE_ACCOUNTS), number=site_number)
    form = CorrectionForm.of(request, initial=vars(site))
    if attempt(form, lambda entered: correct_site(site=site, by=request.user, **entered)):
        messages.success(request, "The site is corrected.")
        return redirect("sites")
    context = {"form": form, "title": f"Correct site {site.number}", "button": "Save"}
    return render(request, "trial/site.html", context)
