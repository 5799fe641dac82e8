"""The form that filters and sorts a list of events. It has fields only for what that list shows."""

from typing import Any

from django import forms
from django.http import QueryDict

from adverse_events.selectors.event_list import ADJUDICATIONS, ANY_SERIOUS, Criteria, EventList
from hobit.accounts.permissions import within_scope
from hobit.accounts.roles import Permission
from hobit.trial.models import Site

ALWAYS_SHOWN = ("q", "show", "sort")


class EventFilters(forms.Form):
    def __init__(self, query: QueryDict, events: EventList) -> None:
        super().__init__(query, label_suffix="")
        choices = events.row_maker.choices
        self.fields["q"] = forms.CharField(label="ID or term", required=False)
        if events.show_choices:
            self._add_choice("show", "Show", events.show_choices)
        self._add_sort(events)
        if events.knows_arms and not events.study_id:
            sites = Site.objects.filter(within_scope(events.user, Permission.VIEW_ARM, "pk"))
            self._add_choice("site", "Site", list(sites.order_by("number").values_list("number", "name")))
        if events.knows_arms:
            self._add_date("onset_from", "Onset from")
            self._add_date("onset_to", "Onset until")
        self._add_choice("grade", "Grade, at least", choices("ae_grade"))
        any_serious = (ANY_SERIOUS, "Serious in any way")
        self._add_choice("seriousness", "Seriousness", [any_serious, *choices("ae_seriousness")])
        if "relation" in events.columns:
            self._add_choice("relation", events.columns["relation"].heading, choices("ae_relation"))
        self._add_choice("adjudication", events.columns["adjudication"].heading, list(ADJUDICATIONS.items()))
        self._add_choice("outcome", "Outcome", choices("ae_outcome"))

    def _add_choice(self, name: str, label: str, choices: list[tuple[Any, Any]]) -> None:
        self.fields[name] = forms.ChoiceField(label=label, choices=[("", "All"), *choices], required=False)

    def _add_date(self, name: str, label: str) -> None:
        widget = forms.DateInput(attrs={"type": "date"})
        self.fields[name] = forms.DateField(label=label, widget=widget, required=False)

    def _add_sort(self, events: EventList) -> None:
        choices = [("", "Newest first" if events.knows_arms else "Case")]
        for column in events.columns.values():
            choices.append((column.name, f"{column.heading}, ascending"))
            choices.append((f"-{column.name}", f"{column.heading}, descending"))
        # Any text is taken: a download may lack the column by which its page was sorted.
        self.fields["sort"] = forms.CharField(
            label="Sort by", widget=forms.Select(choices=choices), required=False
        )

    def clean(self) -> None:
        first_day = self.cleaned_data.get("onset_from")
        last_day = self.cleaned_data.get("onset_to")
        if first_day and last_day and last_day < first_day:
            self.add_error("onset_to", "This is before the start of the period.")

    def criteria(self) -> Criteria:
        """Return what was asked for. The form must be valid."""
        return Criteria(**self.cleaned_data)

    def main_fields(self) -> list[forms.BoundField]:
        return [field for field in self if field.name in ALWAYS_SHOWN]

    def further_fields(self) -> list[forms.BoundField]:
        return [field for field in self if field.name not in ALWAYS_SHOWN]

    def is_filtered(self) -> bool:
        return any(field.value() for field in self if field.name != "sort")

    def uses_further_fields(self) -> bool:
        return any(field.value() for field in self.further_fields())
