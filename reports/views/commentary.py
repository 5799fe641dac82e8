"""The page on which the statistician adds commentary and a table to a report before its release."""

import json
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.tables import TableError, read_table
from hobit.web.forms import PlainForm, attempt
from reports.actions.revising import revise_report
from reports.commentary import content
from reports.commentary.disclosure import BY_LETTER, POOLED, MayDisclose
from reports.commentary.reading import as_pasted, pasted_rows, rows_of
from reports.models import Commentary, Report
from reports.selectors.archive import latest_revision, reports_for, revisable_reports


class CommentaryForm(PlainForm):
    """Its `cleaned_data` has the table's cells as `rows`, whether they were pasted or uploaded."""

    text = forms.CharField(
        label="Commentary",
        required=False,
        widget=forms.Textarea({"rows": 10}),
        help_text="Plain text, with a blank line between paragraphs. "
        f"Up to {content.MAX_TEXT_LENGTH:,} characters.",
    )
    table_title = forms.CharField(label="Title of your table", required=False)
    table = forms.CharField(
        label="Table, pasted from a spreadsheet",
        required=False,
        # A table with a blank corner starts with a tab.
        strip=False,
        widget=forms.Textarea({"rows": 6, "wrap": "off", "spellcheck": "false"}),
        help_text=f"A row of headings, each different, and then up to {content.MAX_ROWS} rows of "
        f"{content.MAX_COLUMNS} columns, with up to {content.MAX_CELL_LENGTH} characters in a cell. "
        "It must fit on one page.",
    )
    file = forms.FileField(
        label="Or the table as a CSV or XLSX file",
        required=False,
        widget=forms.FileInput({"accept": ".csv,.tsv,.txt,.xlsx"}),
        help_text="It replaces what is pasted. An XLSX file gives its numbers without their formats, "
        "so 12% becomes 0.12. To keep the formats, paste.",
    )

    def clean(self) -> dict[str, Any]:
        typed = self.cleaned_data
        upload = typed.get("file")
        try:
            if upload:
                rows = rows_of(read_table(upload.read(), name=upload.name, columns=()))
            else:
                rows = pasted_rows(typed.get("table", ""))
            if rows:
                content.require_fit(rows)
        except (TableError, Refused) as error:
            self.add_error("file" if upload else "table", str(error))
            return typed
        if upload:
            # A browser forgets the file if the form comes back, so its table comes back in the box.
            self.data = {name: self.data[name] for name in self.data} | {"table": as_pasted(rows)}
        return typed | {"rows": rows}

    def ask_to_confirm(self, disclosure: MayDisclose) -> None:
        """Add a checkbox that confirms just these words, so that a new one is warned of again."""
        checkbox = forms.CheckboxInput({"value": json.dumps(disclosure.words)}, check_test=lambda _: False)
        self.fields["confirmed"] = forms.BooleanField(
            label="I have checked these words, and they reveal nothing", required=False, widget=checkbox
        )

    @property
    def confirmed_words(self) -> list[str]:
        try:
            return [str(word) for word in json.loads(self.data.get("confirmed", "[]"))]
        except (ValueError, TypeError, RecursionError):
            return []


@access(Permission.RELEASE_REPORTS)
def revise(request: SignedInRequest, number: int) -> HttpResponse:
    """Show a report's commentary for editing, and make a revision from what is sent."""
    report = get_object_or_404(reports_for(request.user), pk=number)
    if request.method == "POST":
        form = CommentaryForm(request.POST, request.FILES)
        if attempt(form, lambda typed: _revise(report, form, request.user)):
            messages.success(request, "The revision is being prepared. Read it, and then release it.")
            return redirect("reports")
        latest = latest_revision(report)
    else:
        latest = latest_revision(report)
        form = CommentaryForm(initial=_initial(latest.commentary))
    context = {
        "form": form,
        # The form goes to the latest revision, once the page has shown what that one says.
        "report": latest,
        "is_overtaken": form.is_bound and latest != report,
        "is_revisable": revisable_reports().filter(pk=latest.pk).exists(),
        "is_by_letter": report.kind in BY_LETTER,
        "is_pooled": report.kind in POOLED,
    }
    return render(request, "reports/commentary.html", context)


def _revise(report: Report, form: CommentaryForm, by: User) -> None:
    typed = form.cleaned_data
    try:
        revise_report(
            report=report,
            text=typed["text"],
            table_title=typed["table_title"],
            table=typed["rows"],
            confirmed_words=form.confirmed_words,
            by=by,
        )
    except MayDisclose as disclosure:
        form.ask_to_confirm(disclosure)
        raise


def _initial(commentary: Commentary | None) -> dict[str, str]:
    if commentary is None:
        return {}
    return {
        "text": commentary.text,
        "table_title": commentary.table_title,
        "table": as_pasted(commentary.table),
    }
