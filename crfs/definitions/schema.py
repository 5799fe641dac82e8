"""The shape of a form file. Stored versions are read through it, so no key may ever be dropped."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field as Constraint

from crfs.expressions import parse
from hobit.trial.study.files import Section, repeated, unknown
from hobit.trial.study.schema import Count, Name, Positive, Text

MAX_FIELDS = 1000
MAX_GRID_ROWS = 168

FieldType = Literal[
    "text", "notes", "integer", "decimal", "date", "partial_date", "datetime",
    "yesno", "choice", "choices", "calculated",
]  # fmt: skip
MissingReason = Literal["not_done", "unknown", "untestable"]
Owner = Literal["site", "assessor", "reader"]
GridRows = Annotated[int, Constraint(ge=1, le=MAX_GRID_ROWS)]
Bounds = Annotated[list[float], Constraint(min_length=2, max_length=2)]

MISSING_REASONS = {"not_done": "Not done", "unknown": "Unknown", "untestable": "Untestable"}
NUMERIC = ("integer", "decimal")
GRID_TYPES = (*NUMERIC, "text", "yesno", "choice", "calculated")
YES_OR_NO = {"1": "Yes", "0": "No"}
# Imports and the API read these as codes, so one used as a label could be read as the other answer.
TRUTH_WORDS = {"1", "0", "yes", "no", "y", "n", "true", "false"}
# The keys that only some types of field may have, and those types.
TYPES_BY_KEY = {
    "choices": ("yesno", "choice", "choices", "calculated"),
    "awaits": ("yesno", "choice"),
    "exclusive": ("choices",),
    "calculation": ("calculated",),
    "places": ("calculated",),
    "unit": (*NUMERIC, "calculated"),
    "range": NUMERIC,
    "limits": NUMERIC,
    "other_units": ("decimal",),
    "unit_by_country": ("decimal",),
    "future": ("date", "partial_date", "datetime"),
    "partial": ("date", "datetime"),
    "suggest": ("text", "decimal"),
}


def _code_and_label(choice: str) -> tuple[str, str]:
    """Split a choice such as "1, Yes" at its first comma."""
    code, _, label = choice.partition(",")
    return code.strip(), label.strip()


class Field(Section):
    """One question on a form. docs/studies/study-definition.md describes the keys."""

    name: Name
    label: Text
    type: FieldType
    section: str = ""
    group: Name | None = None
    help: str = ""
    element: str = ""
    required: bool = True
    required_if: str = ""
    missing: list[MissingReason] | None = None
    show_if: str = ""
    choices: list[str] = []
    exclusive: list[str] = []
    # On the screening form: the answers that are not final, by code, and what is awaited after each.
    awaits: dict[str, Text] = {}
    unit: str = ""
    other_units: dict[str, Positive] = {}
    unit_by_country: dict[str, str] = {}
    range: Bounds | None = None
    limits: Bounds | None = None
    future: bool = False
    partial: bool = False
    suggest: str = ""
    calculation: str = ""
    places: Annotated[int, Constraint(ge=0, le=10)] = 0

    @property
    def is_plain_yesno(self) -> bool:
        """Whether this is a yesno labeled Yes and No. With other labels, "Yes" could mean either code."""
        return self.type == "yesno" and not self.choices

    @cached_property
    def options(self) -> dict[str, str]:
        """The label of each choice, by its code."""
        if self.is_plain_yesno:
            return YES_OR_NO
        return dict(_code_and_label(choice) for choice in self.choices)

    @cached_property
    def codes(self) -> dict[str, str]:
        """The code for each text that names a choice: its label or its code, in lower case."""
        codes = {}
        for code, label in self.options.items():
            codes[label.casefold()] = code
            codes[code.casefold()] = code
        return codes

    @property
    def units(self) -> dict[str, float]:
        """How many of each unit make one of the main unit."""
        return {self.unit: 1, **self.other_units}

    def mistakes(self) -> Iterator[tuple[str, str]]:
        """Yield the key and a message for each mistake in this field."""
        yield from self._key_mistakes()
        yield from self._choice_mistakes()
        yield from self._number_mistakes()

    def _key_mistakes(self) -> Iterator[tuple[str, str]]:
        for key, types in TYPES_BY_KEY.items():
            if getattr(self, key) and self.type not in types:
                yield key, f"does not apply to a field of the type '{self.type}'"
        if self.required_if and (self.required or self.calculation):
            yield "required_if", "is for a field that is typed in and has required = false"
        if self.type in ("choice", "choices") and not self.choices:
            yield "choices", "this key is required"
        if self.type == "calculated" and not self.calculation:
            yield "calculation", "this key is required"

    def _choice_mistakes(self) -> Iterator[tuple[str, str]]:
        for code, label in self.options.items():
            bare_code = code.replace("_", "").replace("-", "").replace(".", "")
            if not label or not bare_code.isalnum():
                yield "choices", f"'{code}' should be a code, a comma and a label, as in '1, Yes'"
        listed_codes = [code for code, _ in map(_code_and_label, self.choices)]
        for code in repeated(listed_codes):
            yield "choices", f"the code '{code}' is used twice"
        for code in set(self.exclusive) - set(self.options):
            yield "exclusive", unknown("choice", code, self.options)
        for code in set(self.awaits) - set(self.options):
            yield "awaits", unknown("choice", code, self.options)
        if self.type == "yesno" and self.choices:
            yield from self._yesno_label_mistakes()

    def _number_mistakes(self) -> Iterator[tuple[str, str]]:
        if self.other_units and (not self.unit or self.unit in self.other_units):
            yield "unit", "is needed, and should differ from the other units"
        for unit in set(self.unit_by_country.values()) - set(self.units):
            yield "unit_by_country", unknown("unit", unit, self.units)
        for key, bounds in (("range", self.range), ("limits", self.limits)):
            if bounds and bounds[0] > bounds[1]:
                yield key, "the lower end should come first"

    def _yesno_label_mistakes(self) -> Iterator[tuple[str, str]]:
        """What is wrong with the labels that a yesno gives its two codes."""
        labels = {label.casefold() for label in self.options.values()}
        if self.options.keys() != YES_OR_NO.keys():
            yield "choices", "a yesno has the codes 0 and 1, as in ['0, Able', '1, Unable']"
        elif len(labels) == 1:
            yield "choices", "the two labels should differ"
        elif labels & TRUTH_WORDS:
            yield "choices", "a label should say what it means, as 'Able' does; for Yes and No, omit this key"


class Group(Section):
    """Fields that repeat as rows. A grid has fixed rows: the `hours` of the visit's day, or `periods`."""

    name: Name
    label: Text
    row_label: Text = "Row"
    show_if: str = ""
    hours: GridRows | None = None
    periods: GridRows | None = None
    period_minutes: Count = 15

    @cached_property
    def is_grid(self) -> bool:
        return bool(self.hours or self.periods)


class Check(Section):
    """An edit check, whose message is shown beside `field` when the expression `holds` is false."""

    name: Name
    field: Name
    holds: Text
    message: Text
    blocking: bool = False


class Form(Section):
    """One version of a case report form."""

    name: Name
    title: Text
    version: Count
    owner: Owner = "site"
    reveals_arm: bool = False
    repeats: bool = False
    due_if: str = ""
    instructions: str = ""
    missing: list[MissingReason] = []
    fields: Annotated[list[Field], Constraint(min_length=1, max_length=MAX_FIELDS)]
    groups: list[Group] = []
    checks: list[Check] = []

    @cached_property
    def by_name(self) -> dict[str, Field]:
        return {field.name: field for field in self.fields}

    @cached_property
    def groups_by_name(self) -> dict[str, Group]:
        return {group.name: group for group in self.groups}

    @cached_property
    def _checks_by_field(self) -> dict[str, list[Check]]:
        checks: dict[str, list[Check]] = {}
        for check in self.checks:
            checks.setdefault(check.field, []).append(check)
        return checks

    @cached_property
    def always_shown(self) -> set[str]:
        """The names of the fields that no condition can hide."""
        conditional = {group.name for group in self.groups if group.show_if}
        return {field.name for field in self.fields if not field.show_if and field.group not in conditional}

    @cached_property
    def datetimes(self) -> list[Field]:
        return [field for field in self.fields if field.type == "datetime"]

    @property
    def takes_files(self) -> bool:
        """Whether the form has an hourly grid, which can be filled from an uploaded file."""
        return any(group.hours for group in self.groups)

    def checks_of(self, field: Field) -> list[Check]:
        return self._checks_by_field.get(field.name, [])

    def fields_of(self, group: Group) -> list[Field]:
        return list(self._fields_by_group.get(group.name, ()))

    @cached_property
    def _fields_by_group(self) -> dict[str | None, list[Field]]:
        fields: dict[str | None, list[Field]] = {}
        for field in self.fields:
            fields.setdefault(field.group, []).append(field)
        return fields

    def reasons_for(self, field: Field) -> list[MissingReason]:
        """Return the reasons that may be given for a missing value: the field's own, or the form's."""
        if field.missing is not None:
            return field.missing
        if field.required and field.type != "calculated":
            return self.missing
        return []

    @cached_property
    def parts(self) -> list[Field | Group]:
        """The groups and ungrouped fields, from top to bottom. A group comes where its first field does."""
        parts: dict[str, Field | Group] = {}
        for field in self.fields:
            if field.group:
                parts[field.group] = self.groups_by_name[field.group]
            else:
                parts[field.name] = field
        return list(parts.values())

    @cached_property
    def referenced_fields(self) -> frozenset[str]:
        """The names of all the fields that this form's expressions read."""
        names: set[str] = set()
        for _, source in self.expressions():
            names |= parse(source).fields
        return frozenset(names)

    def expressions(self) -> Iterator[tuple[str, str]]:
        """Yield each of the form's expressions, as its key in the form file and its text."""
        if self.due_if:
            yield "due_if", self.due_if
        for field in self.fields:
            for key in ("show_if", "required_if", "calculation"):
                if source := getattr(field, key):
                    yield f"fields[{field.name}].{key}", source
        for group in self.groups:
            if group.show_if:
                yield f"groups[{group.name}].show_if", group.show_if
        for check in self.checks:
            yield f"checks[{check.name}].holds", check.holds

    def mistakes(self) -> Iterator[tuple[str, str]]:
        """Yield the key and a message for each mistake that shows without reading another file."""
        if self.reveals_arm and self.owner != "site":
            yield "reveals_arm", f"the {self.owner} is blinded, so cannot own a form that reveals the arm"
        field_names = [field.name for field in self.fields]
        group_names = [group.name for group in self.groups]
        for name in repeated(field_names + group_names):
            yield f"fields[{name}].name", "this name is used twice"
        for name in repeated(check.name for check in self.checks):
            yield f"checks[{name}].name", "this name is used twice"
        for field in self.fields:
            for key, message in field.mistakes():
                yield f"fields[{field.name}].{key}", message
            if field.group and field.group not in self.groups_by_name:
                yield f"fields[{field.name}].group", unknown("group", field.group, self.groups_by_name)
        for group in self.groups:
            yield from self._group_mistakes(group)
        for check in self.checks:
            if check.field not in self.by_name:
                yield f"checks[{check.name}].field", unknown("field", check.field, self.by_name)

    def _group_mistakes(self, group: Group) -> Iterator[tuple[str, str]]:
        if not self.fields_of(group):
            yield f"groups[{group.name}]", "no field belongs to this group"
        if group.hours and group.periods:
            yield f"groups[{group.name}].periods", "a grid has either hours or periods"
        if not group.is_grid:
            return
        for field in self.fields_of(group):
            if field.type not in GRID_TYPES or field.other_units or field.show_if or self.reasons_for(field):
                message = "a grid takes numbers, text and single choices, with no other inputs or show_if"
                yield f"fields[{field.name}]", message
