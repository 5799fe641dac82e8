"""A small form for each step that a person takes, with the action behind it."""

from collections.abc import Callable
from copy import copy
from typing import Any, ClassVar

from django import forms

from adverse_events.actions import decisions, filing, medical, notices, rulings
from adverse_events.event_form import Ruling
from adverse_events.models import DECISIONS, Case
from adverse_events.narrative import PLACEHOLDER_START, has_placeholder
from adverse_events.texts import MAX_TEXT_LENGTH
from crfs.entry.dates import DayField
from hobit.accounts.models import User
from hobit.web.forms import PlainForm
from hobit.web.identifier_warning import WarnsOfIdentifiers, is_secret

# Between the words that a warning named. A date or a site's name can hold a comma, but never a tab.
WORD_SEPARATOR = "\t"


def text_area(label: str, rows: int = 3, **options: Any) -> forms.CharField:
    return forms.CharField(
        label=label, max_length=MAX_TEXT_LENGTH, widget=forms.Textarea({"rows": rows}), **options
    )


def yes_or_no(label: str) -> forms.TypedChoiceField:
    """Return a pair of radio buttons whose cleaned value is True or False."""
    return forms.TypedChoiceField(
        label=label,
        choices=[("1", "Yes"), ("0", "No")],
        coerce=lambda choice: choice == "1",
        widget=forms.RadioSelect,
    )


class StepForm(WarnsOfIdentifiers, PlainForm):
    """The base of the step forms. Each field is passed to `action` as the keyword of the same name."""

    title: ClassVar[str]
    button: ClassVar[str]
    action: ClassVar[Callable[..., None]]
    # The usual next step is shown open; the others are folded away.
    is_usual: ClassVar[bool] = True

    token = forms.UUIDField(widget=forms.HiddenInput)

    def act(self, case: Case, by: User) -> None:
        # Through the class, or Python would bind the function as a method.
        type(self).action(case=case, by=by, **self.cleaned_data)

    def replace_posted(self, **values: str) -> None:
        """Replace some posted values, so that the page holds the new ones when it is shown again."""
        # A copy of the request's data keeps every value of a field that has several.
        data: Any = copy(self.data)
        for name, value in values.items():
            data[self.add_prefix(name)] = value
        self.data = data

    def forget_secrets(self) -> None:
        """Blank any password or one-time code, before the form is shown again."""
        self.replace_posted(**{name: "" for name, field in self.fields.items() if is_secret(name, field)})


class TermForm(StepForm):
    """The base of the forms that choose a dictionary term."""

    # The page lists the choices, as they are searched for.
    term = forms.CharField(required=False, widget=forms.HiddenInput)


class CodeForm(TermForm):
    title = "Code the event"
    button = "Save the coding"
    action = medical.code_event


class ForwardForm(TermForm):
    title = "Code and send for adjudication"
    button = "Send to the safety monitor"
    action = medical.forward_case
    narrative = text_area(
        "Blinded narrative",
        rows=8,
        help_text="Write it so that it could be true in any arm. Give no site, person, age, sex or date.",
    )
    # Offered only beside a warning, and good only for the words that it named.
    is_checked = forms.BooleanField(
        label="I have checked these words, and they do not reveal the arm, the subject or the site",
        required=False,
        widget=forms.HiddenInput,
    )
    warned_of = forms.CharField(required=False, widget=forms.HiddenInput)

    def clean_narrative(self) -> str:
        narrative: str = self.cleaned_data["narrative"]
        if has_placeholder(narrative):
            raise forms.ValidationError(f"Not sent: replace '{PLACEHOLDER_START} …]' with your own account.")
        return narrative

    def act(self, case: Case, by: User) -> None:
        entered = dict(self.cleaned_data)
        is_checked = entered.pop("is_checked")
        warned_of = entered.pop("warned_of").split(WORD_SEPARATOR)
        harmless = warned_of if is_checked else []
        try:
            medical.forward_case(case=case, harmless=harmless, by=by, **entered)
        except medical.NarrativeMayReveal as warning:
            self.fields["is_checked"].widget = forms.CheckboxInput()
            self.replace_posted(is_checked="", warned_of=WORD_SEPARATOR.join(warning.words))
            raise


class QueryForm(StepForm):
    title = "Ask the site"
    button = "Send the query"
    action = medical.query_site
    is_usual = False
    text = text_area("Question")


class AnswerForm(StepForm):
    title = "Answer the query"
    button = "Send the answer"
    action = medical.answer_query
    text = text_area("Answer", help_text="Put any new information on the event's form too.")


class CloseForm(StepForm):
    title = "Close without further follow-up"
    button = "Close the case"
    action = medical.close_case
    is_usual = False
    text = text_area("Why nothing more will come")


class RecallForm(StepForm):
    title = "Recall it from the safety monitor"
    button = "Recall the case"
    action = rulings.recall
    is_usual = False
    may_reveal = yes_or_no("Could the narrative have revealed the arm?")
    may_reveal.help_text = (
        "If so, another safety monitor must adjudicate, and this is recorded as an unblinding."
    )
    text = text_area("Why it is recalled", help_text="The safety monitor is not shown this.")


class TakeOverForm(StepForm):
    title = "This case is not assigned to you"
    button = "Take it over"
    action = rulings.take_over


class AskForm(StepForm):
    title = "Ask for more information"
    button = "Send the question"
    action = rulings.ask_for_more
    is_usual = False
    text = text_area("Question for the internal medical monitor", help_text="Your deadline does not change.")


class AdjudicationForm(StepForm):
    title = "Your adjudication"
    button = "Record the adjudication"
    action = rulings.rule
    serious = yes_or_no("Is it serious?")
    unexpected = yes_or_no("Is it unexpected?")
    related = yes_or_no("Could it be related, if the subject had the study treatment?")
    text = text_area("Reasons", required=False)

    def act(self, case: Case, by: User) -> None:
        entered = dict(self.cleaned_data)
        ruling = Ruling(entered.pop("serious"), entered.pop("unexpected"), entered.pop("related"))
        type(self).action(case=case, ruling=ruling, by=by, **entered)


class ArbitrateForm(AdjudicationForm):
    title = "Your adjudication, as second reviewer"
    action = rulings.arbitrate


class DecideForm(StepForm):
    title = "The committee's decision"
    button = "Record the decision"
    action = decisions.decide
    decision = forms.ChoiceField(
        label="What is to be done?",
        choices=DECISIONS,
        widget=forms.RadioSelect,
        help_text="The project manager or principal investigator confirms a change, which then takes effect.",
    )
    text = text_area("Reasons")
    with_liaison = forms.BooleanField(label="The DSMB liaison took part")


class NotifyForm(StepForm):
    title = "Notice to every site and the DSMB liaison"
    button = "Send the notices"
    action = notices.send_notices
    text = text_area("Notice", rows=9)


class ExposeForm(StepForm):
    title = "Exposure, for the expedited report"
    button = "Record exposure"
    action = filing.confirm_exposure
    was_exposed = yes_or_no("Did the subject have any study treatment before the event?")
    was_exposed.help_text = (
        "Choosing Yes unblinds the principal investigator for this case. That cannot be undone."
    )


class FileForm(StepForm):
    title = "Record the filing"
    button = "Record the filing"
    action = filing.record_filing
    filed_on = DayField(label="Date filed")
    text = text_area("Reference", rows=1, required=False)


# By the step's name in `chain.STEPS`, in the order in which the page shows them.
FORMS: dict[str, type[StepForm]] = {
    "expose": ExposeForm,
    "file": FileForm,
    "code": CodeForm,
    "forward": ForwardForm,
    "query": QueryForm,
    "answer": AnswerForm,
    "recall": RecallForm,
    "take_over": TakeOverForm,
    "rule": AdjudicationForm,
    "arbitrate": ArbitrateForm,
    "ask": AskForm,
    "decide": DecideForm,
    "notify": NotifyForm,
    "close": CloseForm,
}
