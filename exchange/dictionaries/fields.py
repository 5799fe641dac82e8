"""One row as a field: its type, wording and choices. Logic and bounds follow once every field is known."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

from crfs.expressions.values import as_number
from exchange.dictionaries.choices import Choices, fixed_choices, read_choices
from exchange.dictionaries.logic import Target
from exchange.dictionaries.plain_text import plain_text
from exchange.dictionaries.reading import Entry
from exchange.dictionaries.tags import Tags
from exchange.dictionaries.terms import Kind, Term

_NUMBER = re.compile(r"(?:number|float)(?:_([0-9])dp)?(?:_comma_decimal)?")
_MOMENT = re.compile(r"(date|datetime)(?:_seconds)?(?:_ymd|_mdy|_dmy)?")
_TIMES = {"time": "HH:MM", "time_hh_mm_ss": "HH:MM:SS", "time_mm_ss": "MM:SS"}
_KINDS = {"integer": Kind.NUMBER, "decimal": Kind.NUMBER, "date": Kind.DATE, "datetime": Kind.INSTANT}
_LISTS = {"radio": "choice", "dropdown": "choice", "select": "choice", "checkbox": "choices"}
_LAYOUT = "Left out: every form has the same layout."


@dataclass(eq=False)
class Draft:
    """A field on its way from a row of the dictionary to a form's file."""

    entry: Entry
    name: str
    tags: Tags
    # As they go into the form file.
    keys: dict[str, Any]
    checks: list[dict[str, Any]] = field(default_factory=list)
    choices: Choices | None = None
    # The calculation in REDCap's syntax. Unless it can be translated, the field stays one that is typed in.
    formula: str | None = None

    @property
    def redcap_type(self) -> str:
        return self.entry["type"].casefold()

    @property
    def kind(self) -> Kind:
        if self.choices and all(as_number(code) is not None for code in self.choices.labels):
            return Kind.NUMBER
        return _KINDS.get(self.keys["type"], Kind.TEXT)

    def target(self) -> Target:
        places = 0 if self.keys["type"] == "integer" else None
        if self.choices:
            places = max(len(code.partition(".")[2]) for code in self.choices.labels)
        term = Term(f"[{self.name}]", self.kind, places=places, field=self.name, choices=self.choices)
        return Target(term, has_boxes=self.keys["type"] == "choices")

    def hint(self, text: str) -> None:
        """Adds to the field's help text."""
        parts = [part for part in (self.keys["help"], text) if part]
        self.keys["help"] = " · ".join(parts)

    def check(self, suffix: str, holds: str, message: str, *, blocking: bool) -> None:
        name = f"{self.name[:90]}_{suffix}"
        self.checks.append(
            {"name": name, "field": self.name, "holds": holds, "message": message, "blocking": blocking}
        )


def draft_field(entry: Entry, name: str, fields: Container[str]) -> Draft:
    label = plain_text(entry, entry["label"], "Label", fields)
    if not label:
        entry.note("Label", "The field has no label, so its name is shown.")
    keys = {
        "name": name,
        "label": label or name,
        "type": "text",
        "section": plain_text(entry, entry["section"], "Section header", fields),
        "help": plain_text(entry, entry["note"], "Field note", fields),
        "required": entry.flag("required"),
    }
    draft = Draft(entry, name, Tags(entry["annotation"]), keys)
    used = _set_type(draft, fields)
    for column, what in (("choices", "Choices"), ("validation", "Validation")):
        if entry[column] and column not in used:
            entry.note(f"{what} {entry[column]}", "Left out: this type of field has no use for it here.")
    if draft.tags.has("HIDDEN") and keys["required"]:
        keys["required"] = False
        entry.note("Required", "Not required: REDCap hides the field, so nobody was asked for it.")
    _note_unsupported_columns(entry)
    return draft


def _set_type(draft: Draft, fields: Container[str]) -> tuple[str, ...]:
    """Sets the field's type, and returns which of the columns `choices` and `validation` it has used."""
    entry = draft.entry
    keys = draft.keys
    match draft.redcap_type:
        case "text":
            _set_validation(draft)
            if (argument := draft.tags.take("CALCTEXT")) is not None:
                draft.formula = argument
            elif (argument := draft.tags.take("CALCDATE")) is not None:
                draft.formula = f"calcdate{argument}"
            return ("validation",)
        case "notes" | "textarea":
            keys["type"] = "notes"
        case "yesno":
            keys["type"] = "yesno"
            draft.choices = fixed_choices("Yes", "No")
        case "truefalse":
            _set_choices(draft, "choice", fixed_choices("True", "False"))
        case listed if listed in _LISTS:
            _set_choices(draft, _LISTS[listed], read_choices(entry, fields))
            return ("choices",)
        case "calc":
            keys["type"] = "decimal"
            draft.formula = entry["choices"]
            return ("choices",)
        case "slider":
            keys["type"] = "integer"
            labels = plain_text(entry, entry["choices"], "Slider labels", fields).split("|")
            draft.hint(" … ".join(label.strip() for label in labels if label.strip()))
            entry.note("Slider", "Typed as a whole number, with the slider's labels as a hint.")
            return ("choices", "validation")
        case "descriptive":
            keys |= {"type": "calculated", "calculation": "''", "required": False}
            entry.note("Descriptive text", "Kept as the label of a calculated field that is always blank.")
        case "sql":
            entry.note(f"SQL {entry['choices']}", "Free text: the choices come from REDCap's database.")
            return ("choices",)
        case _:
            entry.note(f"Field type {entry['type']}", "Free text: REDCap has no such type of field.")
    return ()


def _set_validation(draft: Draft) -> None:
    validation = draft.entry["validation"].casefold()
    what = f"Validation {draft.entry['validation']}"
    if validation in ("integer", "int"):
        draft.keys["type"] = "integer"
    elif number := _NUMBER.fullmatch(validation):
        draft.keys["type"] = "decimal"
        if places := number[1]:
            holds = f"round([{draft.name}], {places}) = [{draft.name}]"
            noun = "place" if places == "1" else "places"
            draft.check("places", holds, f"Round to {places} decimal {noun}.", blocking=True)
            draft.entry.note(what, "Fewer decimal places are accepted too.")
    elif moment := _MOMENT.fullmatch(validation):
        # REDCap accepts a future date, unless a maximum says otherwise.
        draft.keys |= {"type": moment[1], "future": True}
    elif validation:
        draft.hint(_TIMES.get(validation, ""))
        draft.entry.note(what, "Free text: this format is not checked.")


def _set_choices(draft: Draft, field_type: str, choices: Choices) -> None:
    if not choices.labels:
        draft.entry.note(f"Field type {draft.entry['type']}", "Free text: the field has no choices.")
        return
    draft.choices = choices
    draft.keys |= {
        "type": field_type,
        "choices": [f"{code}, {label}" for code, label in choices.labels.items()],
    }
    if field_type == "choices":
        _set_exclusive(draft, choices)


def _set_exclusive(draft: Draft, choices: Choices) -> None:
    """Carries over @NONEOFTHEABOVE, which names the boxes that cannot go with any other."""
    argument = draft.tags.take("NONEOFTHEABOVE")
    if argument is None:
        return
    codes = [choices.find_box(written.strip()) for written in argument.split(",")]
    draft.keys["exclusive"] = [code for code in dict.fromkeys(codes) if code]
    if None in codes:
        draft.entry.note(f"@NONEOFTHEABOVE={argument}", "A code that the field lacks is left out.")


def _note_unsupported_columns(entry: Entry) -> None:
    if entry.flag("identifier"):
        entry.note("Identifier", "Not marked: it is shown and exported like any field. Consider deleting it.")
    if entry["matrix"]:
        entry.note(f"Matrix {entry['matrix']}", "The rows of a matrix are separate questions.")
    if entry.flag("ranking"):
        entry.note("Matrix ranking", "Left out: two rows may be given the same rank.")
    for column, what in (("alignment", "Alignment"), ("number", "Question number")):
        if entry[column]:
            entry.note(f"{what} {entry[column]}", _LAYOUT)


def note_unused_tags(draft: Draft) -> None:
    for tag in draft.tags.unused:
        draft.entry.note(tag.written, "Left out: the action tag has no effect here.")
    if draft.tags.prose:
        draft.entry.note(f"Annotation {draft.tags.prose}", "Left out: a field has no place for annotations.")
