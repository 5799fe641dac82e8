"""The forms for arranging a meeting, writing and signing its letter, and answering it."""

from collections.abc import Iterable
from typing import Any
from uuid import uuid4

from django import forms

from crfs.views.signing import CredentialsForm
from hobit.trial.times import show_instant
from hobit.web.forms import PlainForm
from regulatory.views.forms import DateField
from reports.meetings.actions.drafting import EditConflict, tidied
from reports.meetings.drafts import FIELDS, TEXT_FIELDS, Draft, digests_of, draft_of, merge
from reports.meetings.models import MAX_ANSWER_LENGTH, Letter, Recommendation
from reports.meetings.proceedings import Item
from reports.models import Report

ONE_A_LINE = "One request on each line. They are numbered for you."


class MoveForm(PlainForm):
    held_on = DateField(label="Date of the meeting")


class ScheduleForm(MoveForm):
    request_key = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)


class ReportsForm(PlainForm):
    report_ids = forms.TypedMultipleChoiceField(
        label="Released reports", coerce=int, required=False, widget=forms.CheckboxSelectMultiple
    )

    def __init__(self, data: Any, *, reports: Iterable[Report], chosen: list[int]) -> None:
        super().__init__(data, initial={"report_ids": chosen})
        choices = [(report.pk, _report_label(report)) for report in reports]
        _offer(self.fields["report_ids"], choices)


def _report_label(report: Report) -> str:
    return f"{report}, as of {show_instant(report.cut_at)}" if report.cut_at else str(report)


def _offer(field: forms.Field, choices: list[tuple[Any, str]]) -> None:
    assert isinstance(field, forms.ChoiceField)
    field.choices = choices


def _text_area(label: str, rows: int, help_text: str) -> forms.CharField:
    # The action checks the length. A limit on the box would silently cut what is pasted.
    return forms.CharField(
        label=label, required=False, widget=forms.Textarea({"rows": rows}), help_text=help_text
    )


class DraftForm(PlainForm):
    """The minutes. Hidden fields say which version of each the writer started from."""

    sequence = forms.IntegerField(widget=forms.HiddenInput, min_value=0, max_value=32767)
    recommendation = forms.ChoiceField(required=False, widget=forms.RadioSelect)
    open_minutes = _text_area("Open minutes", 8, "Name no letter code, and give no result by arm.")
    open_requests = _text_area("Requests to the sponsor", 4, ONE_A_LINE)
    arms = forms.MultipleChoiceField(
        label="Arms to suspend or drop",
        required=False,
        widget=forms.CheckboxSelectMultiple,
        help_text="Only with a recommendation to suspend or drop an arm.",
    )
    closed_minutes = _text_area("Closed minutes", 8, "")
    closed_requests = _text_area("Requests to the statistician", 4, ONE_A_LINE)
    withdrawn = forms.MultipleChoiceField(
        label="Requests to withdraw", required=False, widget=forms.CheckboxSelectMultiple
    )

    def __init__(self, data: Any, *, letter: Letter, codes: list[str], requests: list[Item]) -> None:
        super().__init__(data, initial=_values(letter, draft_of(letter)))
        for name in FIELDS:
            self.fields[f"{name}_was"] = forms.CharField(widget=forms.HiddenInput)
        no_choice = "No change" if letter.sequence else "Not decided yet"
        _offer(self.fields["recommendation"], [("", no_choice), *Recommendation.choices])
        _offer(self.fields["arms"], [(code, f"Arm {code}") for code in codes])
        standing = [request for request in requests if not request.is_withdrawn]
        _offer(self.fields["withdrawn"], [(item.label, f"{item.label}. {item.text}") for item in standing])

    @property
    def typed(self) -> Draft:
        return {name: self.cleaned_data[name] for name in FIELDS}

    @property
    def started_from(self) -> dict[str, str]:
        return {name: self.cleaned_data[f"{name}_was"] for name in FIELDS}

    def show_conflict(self, conflict: EditConflict) -> None:
        """Show both writers' work, as if this writer had started from what the other saved."""
        self.data = _values(conflict.stored, conflict.merged.draft)
        name_of_other = conflict.stored.saved_by.name
        for name in conflict.merged.conflicts:
            if name in TEXT_FIELDS:
                message = f"{name_of_other} changed this too. It now holds the lines of both of you."
            else:
                message = f"{name_of_other} chose: {_choice_in(conflict.stored, name)}. Yours is shown."
            self.add_error(name, message)

    def carry_over_to(self, addendum: Letter) -> None:
        """Move the fields that this writer changed into the addendum, beside anything that it holds."""
        merged = merge(tidied(self.typed), self.started_from, draft_of(addendum))
        self.data = _values(addendum, merged.draft)


def _values(letter: Letter, shown: Draft) -> dict[str, Any]:
    """Return the form's values for a writer who started from `letter`, and sees `shown`."""
    digests = digests_of(draft_of(letter))
    return {"sequence": letter.sequence, **shown, **{f"{name}_was": digests[name] for name in FIELDS}}


def _choice_in(letter: Letter, name: str) -> str:
    if name == "recommendation":
        return letter.get_recommendation_display() or "none"
    return ", ".join(getattr(letter, name)) or "none"


class SigningForm(CredentialsForm):
    field_order = ["despite_warnings"]

    sequence = forms.IntegerField(widget=forms.HiddenInput, min_value=0, max_value=32767)
    seen = forms.CharField(widget=forms.HiddenInput)
    despite_warnings = forms.BooleanField(
        label="I have read the warnings, and the sponsor may read the open part as it is", required=False
    )


class AnswerForm(PlainForm):
    answers_seen = forms.IntegerField(widget=forms.HiddenInput)
    is_accepted = forms.TypedChoiceField(
        label="Your answer",
        choices=[("accept", "Accept"), ("decline", "Decline")],
        coerce=lambda choice: choice == "accept",
        widget=forms.RadioSelect,
    )
    text = _text_area("What will be done, or the reason for declining", 5, "")

    def __init__(self, data: Any, *, item: Item) -> None:
        super().__init__(data, initial={"answers_seen": len(item.answers)})
        if item.is_closed:
            advice = (
                "The board's next closed report prints it, so do not say which letter is which treatment."
            )
        else:
            advice = "The board's next open report prints it."
        limit = f"Up to {MAX_ANSWER_LENGTH:,} characters."
        self.fields["text"].help_text = f"Needed if you decline. {advice} {limit}"
