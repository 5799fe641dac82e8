"""A small form for each step that a person takes, with the action behind it."""

from collections.abc import Callable
from typing import Any, ClassVar

from django import forms

from adverse_events.actions import filing, medical, notices, rulings
from adverse_events.actions.moving import MAX_TEXT_LENGTH
from adverse_events.facts import Ruling
from adverse_events.models import Case
from crfs.entry.dates import DayField
from hobit.accounts.models import User
from hobit.web.forms import PlainForm


def prose(label: str, rows: int = 3, **options: Any) -> forms.CharField:
    return forms.CharField(
        label=label, max_length=MAX_TEXT_LENGTH, widget=forms.Textarea({"rows": rows}), **options
    )


def yes_or_no(label: str) -> forms.TypedChoiceField:
    return forms.TypedChoiceField(
        label=label, choices=[("1", "Yes"), ("0", "No")], coerce="1".__eq__, widget=forms.RadioSelect
    )


class StepForm(PlainForm):
    title: ClassVar[str]
    button: ClassVar[str]
    action: ClassVar[Callable[..., None]]
    # The usual next step is shown open; the others are folded away.
    is_usual: ClassVar[bool] = True

    token = forms.UUIDField(widget=forms.HiddenInput)

    def act(self, case: Case, by: User) -> None:
        type(self).action(case=case, by=by, **self.cleaned_data)

    def resend(self, **values: str) -> None:
        """Change what the page will hold when it comes back."""
        self.data = {
            **dict(self.data.items()),
            **{self.add_prefix(name): each for name, each in values.items()},
        }


class TermForm(StepForm):
    # The page lists the choices, as they are searched for.
    term = forms.CharField(required=False, widget=forms.HiddenInput)


class CodeForm(TermForm):
    title, button, action = "Code the event", "Save the coding", medical.code_event


class ForwardForm(TermForm):
    title, button, action = "Code and send for a ruling", "Send to the safety monitor", medical.forward_case
    narrative = prose(
        "Blinded narrative",
        6,
        help_text="Write it so that it could be true in any arm. Name no site or person.",
    )
    # Offered only beside a warning, and good only for the words that it named.
    is_checked = forms.BooleanField(
        label="I have checked these words, and they do not reveal the arm",
        required=False,
        widget=forms.HiddenInput,
    )
    warned_of = forms.CharField(required=False, widget=forms.HiddenInput)

    def act(self, case: Case, by: User) -> None:
        entered = dict(self.cleaned_data)
        is_checked, warned_of = entered.pop("is_checked"), entered.pop("warned_of").split(",")
        try:
            medical.forward_case(case=case, harmless=warned_of if is_checked else (), by=by, **entered)
        except medical.NarrativeMayReveal as warning:
            self.fields["is_checked"].widget = forms.CheckboxInput()
            self.resend(is_checked="", warned_of=",".join(warning.found))
            raise


class QueryForm(StepForm):
    title, button, action, is_usual = "Ask the site", "Send the query", medical.query_site, False
    text = prose("Question")


class AnswerForm(StepForm):
    title, button, action = "Answer the query", "Send the answer", medical.answer_query
    text = prose("Answer", help_text="Put any new fact on the event's form too.")


class CloseForm(StepForm):
    title, button, action, is_usual = "Close it as it stands", "Close the case", medical.close_case, False
    text = prose("Why nothing more will come")


class TakeOverForm(StepForm):
    title, button, action = "This case is not with you", "Take it over", rulings.take_over


class AskForm(StepForm):
    title, button, action, is_usual = (
        "Ask for more before ruling",
        "Send the question",
        rulings.ask_for_more,
        False,
    )
    text = prose("Question for the internal medical monitor", help_text="Your clock runs on.")


class RuleForm(StepForm):
    title, button, action = "Your ruling", "Record the ruling", rulings.rule
    serious = yes_or_no("Is it serious?")
    unexpected = yes_or_no("Is it unexpected?")
    related = yes_or_no("Could it be related, if the subject had the study treatment?")
    text = prose("Reasons", required=False)

    def act(self, case: Case, by: User) -> None:
        entered = dict(self.cleaned_data)
        ruling = Ruling(entered.pop("serious"), entered.pop("unexpected"), entered.pop("related"))
        type(self).action(case=case, ruling=ruling, by=by, **entered)


class ArbitrateForm(RuleForm):
    title, action = "Your ruling, as second reviewer", rulings.arbitrate


class DecideForm(StepForm):
    title, button, action = "The committee's decision", "Record the decision", notices.decide
    decision = forms.ChoiceField(
        label="What is to be done?",
        choices=notices.DECISIONS,
        widget=forms.RadioSelect,
        help_text="This is only a record. The project manager or principal investigator changes enrollment.",
    )
    text = prose("Reasons")
    with_liaison = forms.BooleanField(label="The DSMB liaison took part")


class NotifyForm(StepForm):
    title, button, action = (
        "Notice to every site and the DSMB liaison",
        "Send the notices",
        notices.send_notices,
    )
    text = prose("Notice", 9)


class ExposeForm(StepForm):
    title, button, action = "Exposure, for the expedited report", "Record exposure", filing.confirm_exposure
    was_exposed = yes_or_no("Did the subject have any study treatment before the event?")
    was_exposed.help_text = (
        "Yes opens this case, with its arm, to the principal investigator. That cannot be undone."
    )


class FileForm(StepForm):
    title, button, action = "Record the filing", "Record the filing", filing.record_filing
    filed_on = DayField(label="Date filed")
    text = prose("Reference", 1, required=False)


FORMS: dict[str, type[StepForm]] = {
    "expose": ExposeForm,
    "file": FileForm,
    "code": CodeForm,
    "forward": ForwardForm,
    "query": QueryForm,
    "answer": AnswerForm,
    "take_over": TakeOverForm,
    "rule": RuleForm,
    "arbitrate": ArbitrateForm,
    "ask": AskForm,
    "decide": DecideForm,
    "notify": NotifyForm,
    "close": CloseForm,
}
