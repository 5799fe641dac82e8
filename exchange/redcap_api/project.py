"""The study as a longitudinal REDCap project.

It has one event group, which says nothing of the trial's arms.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from crfs.definitions.schema import NUMERIC, Field, Form
from exchange.reach import Reach
from hobit.trial.models import Site, Trial
from hobit.trial.study.schema import Visit

Line = Mapping[str, object]

RECORD_ID = "record_id"
MISSING_CODES = {"unknown": "UNK", "not_done": "NASK", "untestable": "NA"}
METADATA_KEYS = (
    "field_name", "form_name", "section_header", "field_type", "field_label",
    "select_choices_or_calculations", "field_note", "text_validation_type_or_show_slider_number",
    "text_validation_min", "text_validation_max", "identifier", "branching_logic", "required_field",
    "custom_alignment", "question_number", "matrix_group_name", "matrix_ranking", "field_annotation",
)  # fmt: skip
TYPES = {"notes": "notes", "choice": "radio", "choices": "checkbox"}
VALIDATIONS = {"integer": "integer", "decimal": "number", "date": "date_ymd"}
# REDCap's first instrument holds the record's ID.
SUBJECT_FIELDS = {
    RECORD_ID: "Study ID",
    "subject_screened_at": "Screened",
    "subject_randomized_at": "Randomized",
}
SUBJECT = "subject_facts"


@dataclass(frozen=True)
class Instrument:
    """A form's own fields, or the rows of one of its groups, which repeat as an instrument."""

    name: str
    label: str
    form: Form
    group: str | None
    fields: list[Field]

    @property
    def repeats(self) -> bool:
        return self.form.repeats or self.group is not None

    @property
    def status_field(self) -> str:
        return f"{self.name}_complete"

    @property
    def place_fields(self) -> dict[str, str]:
        if self.group is None:
            return {}
        return {f"{self.name}_row": "Row, or its hour"} | (
            {f"{self.name}_of": f"Instance of {self.form.title}"} if self.form.repeats else {}
        )


def event_name(visit: Visit) -> str:
    return f"{visit.name}_arm_1"


def group_name(site: Site) -> str:
    return f"site_{site.number}"


def tick_name(field: Field, code: str) -> str:
    return f"{field.name}___{re.sub(r'[^a-z0-9]', '_', code.lower())}"


class Project:
    def __init__(self, reach: Reach) -> None:
        self.reach, self.study = reach, reach.catalog.study

    @cached_property
    def instruments(self) -> list[Instrument]:
        found = []
        for form in self.reach.forms:
            versions = (each for each in self.reach.catalog.versions.values() if each.name == form.name)
            fields = {
                field.name: field
                for version in versions
                for field in version.fields
                if field.name not in SUBJECT_FIELDS
            }
            for group in dict.fromkeys([None, *(field.group for field in fields.values())]):
                label = (
                    form.title
                    if group is None
                    else f"{form.title}: {getattr(form.groups_by_name.get(group), 'label', group)}"
                )
                own = [field for field in fields.values() if field.group == group]
                found.append(
                    Instrument(f"{form.name}_{group}" if group else form.name, label, form, group, own)
                )
        return found

    def instruments_at(self, visit: Visit) -> list[Instrument]:
        return [each for each in self.instruments if each.form.name in visit.forms]

    @cached_property
    def visits(self) -> list[Visit]:
        return [visit for visit in self.study.visits if self.instruments_at(visit)]

    def metadata(self) -> Iterator[Line]:
        blank = dict.fromkeys(METADATA_KEYS, "") | {"field_type": "text"}
        yield from (
            {**blank, "field_name": name, "form_name": SUBJECT, "field_label": label}
            for name, label in SUBJECT_FIELDS.items()
        )
        for instrument in self.instruments:
            places = instrument.place_fields.items()
            yield from (
                {**blank, "field_name": name, "form_name": instrument.name, "field_label": label}
                for name, label in places
            )
            yield from (
                {**blank, "form_name": instrument.name, **_described(field)} for field in instrument.fields
            )

    def field_names(self) -> Iterator[Line]:
        def line(name: str, choice: str = "", exported: str = "") -> Line:
            return {
                "original_field_name": name,
                "choice_value": choice,
                "export_field_name": exported or name,
            }

        yield from map(line, (*SUBJECT_FIELDS, f"{SUBJECT}_complete"))
        for instrument in self.instruments:
            yield from map(line, instrument.place_fields)
            for field in instrument.fields:
                ticks = [
                    line(field.name, code, tick_name(field, code))
                    for code in field.options
                    if field.type == "choices"
                ]
                yield from ticks or [line(field.name)]
            yield line(instrument.status_field)

    def instrument_list(self) -> list[Line]:
        named = {SUBJECT: "Subject"} | {each.name: each.label for each in self.instruments}
        return [{"instrument_name": name, "instrument_label": label} for name, label in named.items()]

    def events(self) -> list[Line]:
        return [
            {
                "event_name": visit.label,
                "arm_num": 1,
                "unique_event_name": event_name(visit),
                "custom_event_label": "",
                "event_id": self.study.visits.index(visit) + 1,
            }
            | {"day_offset": visit.day or 0, "offset_min": visit.days_before, "offset_max": visit.days_after}
            for visit in self.visits
        ]

    def mapping(self) -> list[Line]:
        pairs = [(visit, SUBJECT) for visit in self.visits[:1]]
        pairs += [(visit, each.name) for visit in self.visits for each in self.instruments_at(visit)]
        return [{"arm_num": 1, "unique_event_name": event_name(visit), "form": name} for visit, name in pairs]

    def repeating(self) -> list[Line]:
        return [
            {"event_name": event_name(visit), "form_name": each.name, "custom_form_label": ""}
            for visit in self.visits
            for each in self.instruments_at(visit)
            if each.repeats
        ]

    def arms(self) -> list[Line]:
        return [{"arm_num": 1, "name": "All subjects"}]

    def groups(self) -> list[Line]:
        return [
            {
                "data_access_group_name": site.name,
                "unique_group_name": group_name(site),
                "data_access_group_id": site.number,
            }
            for site in self.reach.sites()
        ]

    def facts(self) -> Line:
        return {
            "project_id": 1,
            "project_title": self.study.trial.title,
            "creation_time": f"{Trial.objects.get().created_at:%Y-%m-%d %H:%M:%S}",
            "in_production": 1,
            "project_language": "English",
            "purpose": 2,
            "project_notes": "Served by hobit, for reading only.",
            "is_longitudinal": 1,
            "has_repeating_instruments_or_events": int(bool(self.repeating())),
            "surveys_enabled": 0,
            "scheduling_enabled": 0,
            "record_autonumbering_enabled": 0,
            "randomization_enabled": 0,
            "missing_data_codes": "UNK, Unknown | NASK, Not done | NA, Untestable",
        }


def _field_type(field: Field) -> str:
    """REDCap's yesno always reads Yes and No, so one with other labels is a radio."""
    if field.is_plain_yesno:
        return "yesno"
    return TYPES.get(field.type, "radio" if field.options else "text")


def _described(field: Field) -> Line:
    """A calculation is text, since REDCap's own can only be a number. Its formula is in the annotation."""
    low, high = (
        (f"{each:.15g}" for each in field.limits) if field.limits and field.type in NUMERIC else ("", "")
    )
    has_options = field.options and not field.is_plain_yesno
    # REDCap has no partial dates, and a client would fail to read a month as a date.
    validation = "" if field.partial else VALIDATIONS.get(field.type, "")
    return {
        "field_name": field.name,
        "section_header": field.section,
        "field_type": _field_type(field),
        "field_label": field.label,
        "select_choices_or_calculations": " | ".join(
            f"{code}, {label.replace('|', '/')}" for code, label in field.options.items()
        )
        if has_options
        else "",
        "field_note": field.unit,
        "text_validation_type_or_show_slider_number": validation,
        "text_validation_min": low,
        "text_validation_max": high,
        "branching_logic": " ".join(field.show_if.split()),
        "required_field": "y" * (field.required and not field.calculation),
        "field_annotation": f"@CALCTEXT({' '.join(field.calculation.split())})" if field.calculation else "",
    }
