"""Finds the subjects whose readings met a threshold of `safety.toml`, and what their site did about it."""

from collections.abc import Iterator, Sequence
from datetime import date

from adverse_events.definition import Threshold, current_safety, has_safety
from adverse_events.models import Prompt
from adverse_events.unreported import covers, days_past_threshold, has_reading
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog
from reports.rows import ReadingsRow, ThresholdRow, ThresholdState
from treatment.fields import ENDING, SESSION


class ThresholdFinder:
    """Reads the casebooks themselves, because no prompt is made for an event that was reported first."""

    def __init__(self, catalog: Catalog) -> None:
        self._thresholds = current_safety().thresholds if has_safety() else []
        self._shared = [rule for rule in self._thresholds if _every_arm_has(rule, catalog)]
        self._explained = set(Prompt.objects.exclude(explanation="").values_list("subject_id", "key"))

    @property
    def fields(self) -> list[str]:
        """The fields whose forms a casebook must hold."""
        if not self._thresholds:
            return []
        return ["ae_term", *(rule.field for rule in self._thresholds)]

    @property
    def events(self) -> list[str]:
        """The codes of the events that have a threshold on any form."""
        return _events_of(self._thresholds)

    @property
    def shared_events(self) -> list[str]:
        """The codes of the events that have a threshold on a form that every arm has."""
        return _events_of(self._shared)

    @property
    def partly_shared_events(self) -> list[str]:
        """The codes of the events that have a threshold on a form that only some arms have."""
        return _events_of([rule for rule in self._thresholds if rule not in self._shared])

    def rows(self, casebook: Casebook) -> Iterator[ThresholdRow]:
        """Yield a row for each event whose threshold the subject met."""
        subject = casebook.subject
        for event in self.events:
            days: set[date] = set()
            shared_days: set[date] = set()
            for rule in self._thresholds:
                if rule.event != event:
                    continue
                found = set(days_past_threshold(rule, casebook))
                days |= found
                if rule in self._shared:
                    shared_days |= found
            if days:
                yield ThresholdRow(
                    subject=subject.study_id,
                    site=subject.site.number,
                    event=event,
                    state=self._state(casebook, event, shared_days),
                    state_on_any_form=self._state(casebook, event, days),
                )

    def readings_rows(self, casebook: Casebook) -> Iterator[ReadingsRow]:
        """Yield a row for each event whose threshold the subject's readings could have met."""
        subject = casebook.subject
        for event in self.shared_events:
            if any(has_reading(rule, casebook) for rule in self._shared if rule.event == event):
                yield ReadingsRow(subject.study_id, subject.site.number, event)

    def _state(self, casebook: Casebook, event: str, days: set[date]) -> ThresholdState | None:
        """Return one state for all the days, or None if there are none. One open day leaves it open."""
        if not days:
            return None
        reports = casebook.sheets_with("ae_term")
        unreported = [day for day in days if not any(covers(report, event, day) for report in reports)]
        if any((casebook.subject.pk, f"{event} {day}") not in self._explained for day in unreported):
            return ThresholdState.OPEN
        if len(unreported) < len(days):
            return ThresholdState.REPORTED
        return ThresholdState.EXPLAINED


def _events_of(thresholds: Sequence[Threshold]) -> list[str]:
    return list(dict.fromkeys(rule.event for rule in thresholds))


def _every_arm_has(threshold: Threshold, catalog: Catalog) -> bool:
    """Whether the threshold's form is asked of subjects whatever their arm."""
    form = catalog.current(catalog.form_by_field[threshold.field])
    if form.name in (SESSION, ENDING):
        return False
    # Such a form's condition may depend on the arm.
    return not (form.reveals_arm and form.due_if)
