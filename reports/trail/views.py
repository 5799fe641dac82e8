"""The audit trail page, and its download as a CSV file."""

from collections.abc import Iterator, Sequence
from itertools import islice

from django import forms
from django.contrib import messages
from django.core.paginator import Paginator
from django.db.models import QuerySet
from django.http import HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.urls import reverse

from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.definitions.permissions import TO_VIEW
from crfs.definitions.schema import Form
from crfs.display.history import Change
from crfs.entry.dates import DayField
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.audit.models import AuditEntry
from hobit.common.text import as_spreadsheet_text
from hobit.web.downloads import download_csv
from reports.trail.lines import lines_of
from reports.trail.selectors import Search, entries_for

PAGE_SIZE = 30
BATCH_SIZE = 500
MAX_EXPORTED = 20_000
COLUMNS = ["time", "user", "subject", "about", "field", "label", "old", "new", "reason"]


class SearchForm(forms.Form):
    subject = forms.CharField(label="Study ID", required=False)
    form = forms.ChoiceField(required=False)
    field = forms.ChoiceField(required=False)
    user = forms.CharField(label="Username", required=False)
    since = DayField(label="From (UTC)", required=False)
    until = DayField(label="To", required=False)

    def __init__(self, request: SignedInRequest, catalog: Catalog) -> None:
        super().__init__(request.GET)
        visible = _visible_forms(request.user, catalog)
        form_choices = [(form.name, form.title) for form in visible]
        # Once a form is chosen, only its fields are offered.
        chosen = request.GET.get("form", "")
        field_choices = [(form.title, _field_choices(form)) for form in visible if chosen in ("", form.name)]
        self.fields["form"].choices = [("", "All"), *form_choices]  # type: ignore[attr-defined]
        self.fields["field"].choices = [("", "All"), *field_choices]  # type: ignore[attr-defined]


@access(Permission.VIEW_AUDIT)
def trail(request: SignedInRequest) -> HttpResponse:
    user = request.user
    catalog = installed_forms()
    form = SearchForm(request, catalog)
    if form.is_valid():
        search = Search(**form.cleaned_data)
        entries = entries_for(user, search, catalog)
    else:
        search = Search()
        entries = AuditEntry.objects.none()
    page = Paginator(entries, PAGE_SIZE).get_page(request.GET.get("page"))
    context = {
        "form": form,
        "page": page,
        "lines": list(lines_of(list(page), user, catalog, search.field)),
        "has_subjects": can_somewhere(user, Permission.VIEW_SUBJECTS),
        "holds_back": can_somewhere(user, Permission.VIEW_ARM) and not can(user, Permission.VIEW_ALLOCATION),
    }
    return render(request, "reports/trail.html", context)


@access(Permission.VIEW_AUDIT)
def trail_csv(request: SignedInRequest) -> HttpResponseBase:
    catalog = installed_forms()
    back = f"{reverse('trail')}?{request.GET.urlencode()}"
    form = SearchForm(request, catalog)
    if not form.is_valid():
        return redirect(back)
    search = Search(**form.cleaned_data)
    entries = entries_for(request.user, search, catalog)
    if entries.count() > MAX_EXPORTED:
        messages.error(request, f"A download holds at most {MAX_EXPORTED:,} entries. Narrow the dates.")
        return redirect(back)
    return download_csv(request, _csv_rows(entries, request.user, catalog, search.field), "audit-trail.csv")


def _csv_rows(
    entries: QuerySet[AuditEntry], user: User, catalog: Catalog, field: str
) -> Iterator[Sequence[str]]:
    """Yield the headings, and then a row for each change, oldest first. An entry with none gets one row."""
    yield COLUMNS
    remaining = entries.reverse().iterator(BATCH_SIZE)
    while batch := list(islice(remaining, BATCH_SIZE)):
        for line in lines_of(batch, user, catalog, field):
            about = [line.entry.actor, str(line.subject or ""), line.about]
            for change in line.changes or [Change("", "", "", "")]:
                cells = [*about, change.key, change.label, change.old, change.new, line.reason]
                yield [line.entry.at.isoformat(), *map(as_spreadsheet_text, cells)]


def _visible_forms(user: User, catalog: Catalog) -> list[Form]:
    knows_arms = can_somewhere(user, Permission.VIEW_ARM)
    all_forms = [catalog.current(key) for key in catalog.current_keys]
    return [
        form
        for form in sorted(all_forms, key=lambda form: form.title)
        if can_somewhere(user, TO_VIEW[form.owner]) and (knows_arms or not form.reveals_arm)
    ]


def _field_choices(form: Form) -> list[tuple[str, str]]:
    return [(field.name, field.label) for field in form.fields if not field.calculation]
