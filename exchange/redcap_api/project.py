"""The study as a longitudinal REDCap project.

It has one event group, which says nothing of the trial's arms.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from crfs.definitions.schema import NUMERIC, Field, Form
from exchange.export_scope import Reach
from hobit.trial.models import Site, Trial
from hobit.trial.study.schema import Visit

# One row of a response.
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
SUBJECT_STATUS_FIELD = f"{SUBJECT}_complete"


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
    def row_fields(self) -> dict[str, str]:
        """The labels, by name, of the extra fields that say which row of which record a repeat is."""
        if self.group is None:
            return {}
        fields = {f"{self.name}_row": "Row, or its hour"}
        if self.form.repeats:
            fields[f"{self.name}_of"] = f"Instance of {self.form.title}"
        return fields


def event_name(visit: Visit) -> str:
    return f"{visit.name}_arm_1"


def group_name(site: Site) -> str:
    """Returns the unique name of the site's data access group."""
    return f"site_{site.number}"


def checkbox_name(field: Field, code: str) -> str:
    """Returns the name of the column that REDCap gives one box of a multiple choice."""
    suffix = re.sub("[^a-z0-9]", "_", code.lower())
    return f"{field.name}___{suffix}"


class Project:
    """Answers REDCap's questions about a project's structure, as far as one user may see it."""

    def __init__(self, scope: Reach) -> None:
        self.scope = scope
        self.study = scope.catalog.study

    @cached_property
    def instruments(self) -> list[Instrument]:
        instruments = []
        for form in self.scope.forms:
            fields = self._fields_of_every_version(form)
            # None stands for the form's own fields, and comes first.
            groups = dict.fromkeys([None] + [field.group for field in fields])
            for group in groups:
                members = [field for field in fields if field.group == group]
                instruments.append(_instrument(form, group, members))
        return instruments

    def _fields_of_every_version(self, form: Form) -> list[Field]:
        fields: dict[str, Field] = {}
        for version in self.scope.catalog.versions.values():
            if version.name == form.name:
                fields.update(version.by_name)
        return [field for field in fields.values() if field.name not in SUBJECT_FIELDS]

    def instruments_at(self, visit: Visit) -> list[Instrument]:
        return [instrument for instrument in self.instruments if instrument.form.name in visit.forms]

    @cached_property
    def visits(self) -> list[Visit]:
        return [visit for visit in self.study.visits if self.instruments_at(visit)]

    def metadata(self) -> Iterator[Line]:
        blank = dict.fromkeys(METADATA_KEYS, "") | {"field_type": "text"}
        for name, label in SUBJECT_FIELDS.items():
            yield {**blank, "field_name": name, "form_name": SUBJECT, "field_label": label}
        for instrument in self.instruments:
            for name, label in instrument.row_fields.items():
                yield {**blank, "field_name": name, "form_name": instrument.name, "field_label": label}
            for field in instrument.fields:
                yield {**blank, "form_name": instrument.name, **_metadata_of(field)}

    def field_names(self) -> Iterator[Line]:
        def line(name: str, choice: str = "", exported: str = "") -> Line:
            return {
                "original_field_name": name,
                "choice_value": choice,
                "export_field_name": exported or name,
            }

        for name in SUBJECT_FIELDS:
            yield line(name)
        yield line(SUBJECT_STATUS_FIELD)
        for instrument in self.instruments:
            for name in instrument.row_fields:
                yield line(name)
            for field in instrument.fields:
                if field.type == "choices":
                    for code in field.options:
                        yield line(field.name, code, checkbox_name(field, code))
                else:
                    yield line(field.name)
            yield line(instrument.status_field)

    def instrument_list(self) -> list[Line]:
        labels = {SUBJECT: "Subject"} | {instrument.name: instrument.label for instrument in self.instruments}
        return [{"instrument_name": name, "instrument_label": label} for name, label in labels.items()]

    def events(self) -> list[Line]:
        return [
            {
                "event_name": visit.label,
                "arm_num": 1,
                "unique_event_name": event_name(visit),
                "custom_event_label": "",
                "event_id": self.study.visits.index(visit) + 1,
                "day_offset": visit.day or 0,
                "offset_min": visit.days_before,
                "offset_max": visit.days_after,
            }
            for visit in self.visits
        ]

    def form_event_mapping(self) -> list[Line]:
        pairs = []
        if self.visits:
            pairs.append((self.visits[0], SUBJECT))
        for visit in self.visits:
            pairs += [(visit, instrument.name) for instrument in self.instruments_at(visit)]
        return [{"arm_num": 1, "unique_event_name": event_name(visit), "form": name} for visit, name in pairs]

    def repeating_instruments(self) -> list[Line]:
        lines: list[Line] = []
        for visit in self.visits:
            lines += [
                {"event_name": event_name(visit), "form_name": instrument.name, "custom_form_label": ""}
                for instrument in self.instruments_at(visit)
                if instrument.repeats
            ]
        return lines

    def arms(self) -> list[Line]:
        return [{"arm_num": 1, "name": "All subjects"}]

    def data_access_groups(self) -> list[Line]:
        return [
            {
                "data_access_group_name": site.name,
                "unique_group_name": group_name(site),
                "data_access_group_id": site.number,
            }
            for site in self.scope.sites()
        ]

    def info(self) -> Line:
        return {
            "project_id": 1,
            "project_title": self.study.trial.title,
            "creation_time": f"{Trial.objects.get().created_at:%Y-%m-%d %H:%M:%S}",
            "in_production": 1,
            "project_language": "English",
            "purpose": 2,
            "project_notes": "Served by hobit, for reading only.",
            "is_longitudinal": 1,
            "has_repeating_instruments_or_events": int(bool(self.repeating_instruments())),
            "surveys_enabled": 0,
            "scheduling_enabled": 0,
            "record_autonumbering_enabled": 0,
            "randomization_enabled": 0,
            "missing_data_codes": "UNK, Unknown | NASK, Not done | NA, Untestable",
        }


def _instrument(form: Form, group: str | None, fields: list[Field]) -> Instrument:
    if group is None:
        return Instrument(form.name, form.title, form, None, fields)
    # A group that only an earlier version has goes by its name.
    definition = form.groups_by_name.get(group)
    label = definition.label if definition else group
    return Instrument(f"{form.name}_{group}", f"{form.title}: {label}", form, group, fields)


def _field_type(field: Field) -> str:
    """REDCap's yesno always reads Yes and No, so one with other labels is a radio."""
    if field.is_plain_yesno:
        return "yesno"
    if field.type in TYPES:
        return TYPES[field.type]
    return "radio" if field.options else "text"


def _metadata_of(field: Field) -> Line:
    minimum = ""
    maximum = ""
    if field.limits and field.type in NUMERIC:
        minimum = f"{field.limits[0]:.15g}"
        maximum = f"{field.limits[1]:.15g}"
    choices = ""
    if not field.is_plain_yesno:
        choices = " | ".join(f"{code}, {label.replace('|', '/')}" for code, label in field.options.items())
    # REDCap has no partial dates, and a client would fail to read a month as a date.
    validation = "" if field.partial else VALIDATIONS.get(field.type, "")
    # REDCap's own calculations can only be numbers, so ours are text with the formula in the annotation.
    annotation = ""
    if field.calculation:
        annotation = f"@CALCTEXT({' '.join(field.calculation.split())})"
    is_required = field.required and not field.calculation
    return {
        "field_name": field.name,
        "section_header": field.section,
        "field_type": _field_type(field),
        "field_label": field.label,
        "select_choices_or_calculations": choices,
        "field_note": field.unit,
        "text_validation_type_or_show_slider_number": validation,
        "text_validation_min": minimum,
        "text_validation_max": maximum,
        "branching_logic": " ".join(field.show_if.split()),
        "required_field": "y" if is_required else "",
        "field_annotation": annotation,
    }
