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
KEYS_BY_TYPE = {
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


class Field(Section):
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
        """False for a yesno with labels of its own, where "Yes" could be meant for either code."""
        return self.type == "yesno" and not self.choices

    @cached_property
    def options(self) -> dict[str, str]:
        """Labels by code."""
        if self.is_plain_yesno:
            return YES_OR_NO
        return {
            code.strip(): label.strip() for code, _, label in (each.partition(",") for each in self.choices)
        }

    @cached_property
    def codes(self) -> dict[str, str]:
        """By label and by code, in lower case."""
        return {text.casefold(): code for code, label in self.options.items() for text in (label, code)}

    @property
    def units(self) -> dict[str, float]:
        """How many of each unit make one of the main unit."""
        return {self.unit: 1, **self.other_units}

    def mistakes(self) -> Iterator[tuple[str, str]]:
        for key, types in KEYS_BY_TYPE.items():
            if getattr(self, key) and self.type not in types:
                yield key, f"does not apply to a field of the type '{self.type}'"
        if self.required_if and (self.required or self.calculation):
            yield "required_if", "is for a field that is typed in and has required = false"
        if self.type in ("choice", "choices") and not self.choices:
            yield "choices", "this key is required"
        if self.type == "calculated" and not self.calculation:
            yield "calculation", "this key is required"
        for code, label in self.options.items():
            if not (label and code.replace("_", "").replace("-", "").replace(".", "").isalnum()):
                yield "choices", f"'{code}' should be a code, a comma and a label, as in '1, Yes'"
        for code in repeated(each.partition(",")[0].strip() for each in self.choices):
            yield "choices", f"the code '{code}' is used twice"
        for code in set(self.exclusive) - set(self.options):
            yield "exclusive", unknown("choice", code, self.options)
        for code in set(self.awaits) - set(self.options):
            yield "awaits", unknown("choice", code, self.options)
        if self.type == "yesno" and self.choices:
            yield from self._label_mistakes()
        if self.other_units and (not self.unit or self.unit in self.other_units):
            yield "unit", "is needed, and should differ from the other units"
        for unit in set(self.unit_by_country.values()) - set(self.units):
            yield "unit_by_country", unknown("unit", unit, self.units)
        for key, bounds in (("range", self.range), ("limits", self.limits)):
            if bounds and bounds[0] > bounds[1]:
                yield key, "the lower end should come first"

    def _label_mistakes(self) -> Iterator[tuple[str, str]]:
        """What is wrong with the labels that a yesno gives its two codes."""
        labels = {label.casefold() for label in self.options.values()}
        if self.options.keys() != YES_OR_NO.keys():
            yield "choices", "a yesno has the codes 0 and 1, as in ['0, Able', '1, Unable']"
        elif len(labels) == 1:
            yield "choices", "the two labels should differ"
        elif labels & TRUTH_WORDS:
            yield "choices", "a label should say what it means, as 'Able' does; for Yes and No, omit this key"


class Group(Section):
    """Fields that repeat as rows. A grid's are fixed: `hours` of the visit's day, or `periods`."""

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
    name: Name
    field: Name
    holds: Text
    message: Text
    blocking: bool = False


class Form(Section):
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
        found: dict[str, list[Check]] = {}
        for check in self.checks:
            found.setdefault(check.field, []).append(check)
        return found

    @cached_property
    def always_shown(self) -> set[str]:
        conditional = {group.name for group in self.groups if group.show_if}
        return {field.name for field in self.fields if not field.show_if and field.group not in conditional}

    @cached_property
    def datetimes(self) -> list[Field]:
        return [field for field in self.fields if field.type == "datetime"]

    @property
    def takes_files(self) -> bool:
        return any(group.hours for group in self.groups)

    def checks_of(self, field: Field) -> list[Check]:
        return self._checks_by_field.get(field.name, [])

    def fields_of(self, group: Group) -> list[Field]:
        return list(self._fields_by_group.get(group.name, ()))

    @cached_property
    def _fields_by_group(self) -> dict[str | None, list[Field]]:
        found: dict[str | None, list[Field]] = {}
        for field in self.fields:
            found.setdefault(field.group, []).append(field)
        return found

    def reasons_for(self, field: Field) -> list[MissingReason]:
        if field.missing is not None:
            return field.missing
        return self.missing if field.required and field.type != "calculated" else []

    @cached_property
    def parts(self) -> list[Field | Group]:
        """The form from top to bottom. A group stands where its first field does."""
        parts = {
            field.group or field.name: self.groups_by_name[field.group] if field.group else field
            for field in self.fields
        }
        return list(parts.values())

    @cached_property
    def referenced_fields(self) -> frozenset[str]:
        return frozenset(each.field for _, source in self.expressions() for each in parse(source).references)

    def expressions(self) -> Iterator[tuple[str, str]]:
        """The key and source of each."""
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
        if self.reveals_arm and self.owner != "site":
            yield "reveals_arm", f"the {self.owner} is blinded, so cannot own a form that reveals the arm"
        for name in repeated(
            [*(field.name for field in self.fields), *(group.name for group in self.groups)]
        ):
            yield f"fields[{name}].name", "this name is used twice"
        for name in repeated(check.name for check in self.checks):
            yield f"checks[{name}].name", "this name is used twice"
        for field in self.fields:
            for key, message in field.mistakes():
                yield f"fields[{field.name}].{key}", message
            if field.group and field.group not in self.groups_by_name:
                yield f"fields[{field.name}].group", unknown("group", field.group, self.groups_by_name)
        for group in self.groups:
            if not self.fields_of(group):
                yield f"groups[{group.name}]", "no field belongs to this group"
            if group.hours and group.periods:
                yield f"groups[{group.name}].periods", "a grid has either hours or periods"
            for field in self.fields_of(group) if group.is_grid else ():
                if (
                    field.type not in GRID_TYPES
                    or field.other_units
                    or field.show_if
                    or self.reasons_for(field)
                ):
                    message = "a grid takes numbers, text and single choices, with no other inputs or show_if"
                    yield f"fields[{field.name}]", message
        for check in self.checks:
            if check.field not in self.by_name:
                yield f"checks[{check.name}].field", unknown("field", check.field, self.by_name)
