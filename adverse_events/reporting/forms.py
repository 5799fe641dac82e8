"""The small forms of the required reports' pages."""

from typing import Any
from uuid import uuid4

from django import forms
from django.db.models import QuerySet

from adverse_events.models import Matter, Party, RequiredReport, Trigger
from adverse_events.reporting.actions.telling import is_recorded_on_the_case
from adverse_events.views.forms import text_area, yes_or_no
from crfs.entry.dates import DayField
from hobit.trial.models import Site, Subject
from hobit.web.forms import PlainForm, ReasonField
from hobit.web.identifier_warning import WarnsOfIdentifiers
from regulatory.details.models import Device

SERIOUS_QUESTION = "Could it cause death or serious injury if it happened again?"
# Their keys are those of no notification.
ALL_OF_A_PARTY = {
    -1: (Party.IRB, "All the IRBs in this list"),
    -2: (Party.INVESTIGATOR, "All the investigators in this list"),
}
OPERATORS = ["Health professional", "Lay user or patient", "Someone else", "Nobody: it was not in use"]


class DeviceProblemForm(WarnsOfIdentifiers, PlainForm):
    request_key = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)
    device = forms.ModelChoiceField(
        Device.objects.none(),
        label="Which device?",
        required=False,
        empty_label="One that is not in the site's file",
    )
    occurred_on = DayField(label="Date of the problem")
    learned_on = DayField(label="Date the site's team learned of it")
    description = text_area(
        "What went wrong, and what was done", rows=6, help_text="Name no subject or person."
    )
    is_serious = yes_or_no(SERIOUS_QUESTION)
    is_serious.help_text = "If you are not sure, choose Yes. The internal medical monitor assesses it too."
    operator = forms.ChoiceField(
        label="Who was operating the device?",
        choices=[(operator, operator) for operator in OPERATORS],
        widget=forms.RadioSelect,
    )
    is_available = yes_or_no("Is the device available for evaluation?")
    was_reported_to_fda = yes_or_no("Has the site also reported this to FDA?")

    def __init__(self, *arguments: Any, site: Site, **options: Any) -> None:
        super().__init__(*arguments, **options)
        field: Any = self.fields["device"]
        # A retired device is offered too, since its fault may be why it was retired.
        field.queryset = site.devices.all()
        if field.queryset.count() == 1:
            field.initial = field.queryset.get()


class SubjectMatterForm(WarnsOfIdentifiers, PlainForm):
    request_key = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)
    trigger = forms.ChoiceField(
        label="What happened?",
        choices=[
            (
                Trigger.EMERGENCY_DEVIATION.value,
                "We left the protocol in an emergency, to protect the subject",
            ),
            (Trigger.NO_CONSENT.value, "The study treatment was given without consent"),
        ],
        widget=forms.RadioSelect,
    )
    subject = forms.ModelChoiceField(Subject.objects.none(), to_field_name="study_id", empty_label="")
    occurred_on = DayField(label="Date it happened")
    description = text_area("What happened, and why", rows=6, help_text="Give no name or record number.")

    def __init__(self, *arguments: Any, subjects: QuerySet[Subject], **options: Any) -> None:
        super().__init__(*arguments, **options)
        field: Any = self.fields["subject"]
        field.queryset = subjects.order_by("study_id")


class AssessmentForm(WarnsOfIdentifiers, PlainForm):
    is_serious = yes_or_no(SERIOUS_QUESTION)
    text = text_area("Your assessment", rows=5)

    def __init__(self, *arguments: Any, matter: Matter, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if matter.trigger != Trigger.DEVICE_PROBLEM:
            del self.fields["is_serious"]


class ToldForm(WarnsOfIdentifiers, PlainForm):
    recipients = forms.TypedMultipleChoiceField(
        label="Who was told?", coerce=int, widget=forms.CheckboxSelectMultiple
    )
    told_on = DayField(label="Date")
    reference = text_area("How, with any reference", rows=2, required=False)

    def __init__(self, *arguments: Any, report: RequiredReport, **options: Any) -> None:
        super().__init__(*arguments, **options)
        untold = report.notifications.filter(told_at=None).select_related("site")
        field: Any = self.fields["recipients"]
        self.untold = [row for row in untold if not is_recorded_on_the_case(row)]
        field.choices = [*self._shortcuts(), *((row.pk, str(row)) for row in self.untold)]
        field.error_messages["invalid_choice"] = (
            "One of those has been recorded meanwhile. Check the list again."
        )
        if len(field.choices) == 1:
            field.initial = [field.choices[0][0]]
        if report.matter.trigger == Trigger.UNREASONABLE_RISK:
            field.label = "What is done?"
            self.fields["reference"] = text_area("What was ended", rows=3)

    def _shortcuts(self) -> list[tuple[int, str]]:
        shortcuts = []
        for key, (party, label) in ALL_OF_A_PARTY.items():
            if sum(row.party == party for row in self.untold) > 1:
                shortcuts.append((key, label))
        return shortcuts

    def clean_recipients(self) -> list[int]:
        chosen = self.cleaned_data["recipients"]
        parties = [party for key, (party, _) in ALL_OF_A_PARTY.items() if key in chosen]
        return [row.pk for row in self.untold if row.pk in chosen or row.party in parties]


class DatesForm(WarnsOfIdentifiers, PlainForm):
    occurred_on = DayField(label="Date it happened")
    learned_on = DayField(label="Date the site's team learned of it")
    notice_on = DayField(
        label="Date the sponsor was first told", help_text="Such as by phone, before it was entered here."
    )
    reason = ReasonField()

    def __init__(self, *arguments: Any, names: list[str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.fields = {name: self.fields[name] for name in (*names, "reason")}


class LiftForm(WarnsOfIdentifiers, PlainForm):
    reason = ReasonField(label="What has changed, and what sites may do now")


class LetterForm(WarnsOfIdentifiers, PlainForm):
    text = text_area(
        "Notice", rows=9, help_text="Name no subject, and nothing that could show a subject's arm."
    )


class RiskForm(WarnsOfIdentifiers, PlainForm):
    judged_on = DayField(label="Date of the judgment")
    description = text_area(
        "The risk, and what must end",
        rows=6,
        help_text="Every site is emailed this at once. Say what they must do for subjects under treatment.",
    )


class TrialEndForm(WarnsOfIdentifiers, PlainForm):
    ended_on = DayField(label="Date the trial ended")
    description = text_area("How it ended")
