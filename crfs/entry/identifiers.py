"""Finds what looks like an identifier in a form's free text, so that it can be taken out before a save.

These warnings are never stored: one that quoted its words would be a second copy of them.
"""

import re
from dataclasses import dataclass
from datetime import date

from crfs.casebooks.casebook import Sheet
from crfs.definitions.schema import Field, Form
from crfs.entry.typed import Typed, text
from crfs.models import Record
from hobit.common.identifiers import Kind, Suspect, describe, find_identifiers, fingerprint

# The ID of the page's warning, and the start of the name of its checkbox.
IDENTIFIERS = ":identifiers"
_FREE_TEXT = ("text", "notes")
_STAFF_SUGGESTIONS = "consent_takers"
_ASKS_FOR_A_PERSON = re.compile(r"^who\b|\bname of the person\b|\w+ed by\W*$", re.IGNORECASE)
# The page's other inputs whose text is stored, by the start of their names.
_REMARKS = {
    ":reason": "Reason for the change",
    "confirm:": "Comment on a check",
    "answer:": "Answer to a DCR",
}


@dataclass(frozen=True)
class SuspectText:
    """One input that has suspect words."""

    key: str
    label: str
    suspects: list[Suspect]

    @property
    def message(self) -> str:
        return describe(self.suspects)


@dataclass(frozen=True)
class IdentifierCheck:
    """The suspect texts of an entry, and the checkbox that confirms exactly their words."""

    texts: list[SuspectText]
    checkbox: str
    is_confirmed: bool

    @property
    def stops_save(self) -> bool:
        return bool(self.texts) and not self.is_confirmed


def check_entry(form: Form, typed: Typed, record: Record | None, today: date) -> IdentifierCheck:
    """Search all the free text of a page. Words that the record holds already are not raised again."""
    stored = dict(record.values) if record else {}
    if record:
        stored |= {f"confirm:{name}": finding["comment"] for name, finding in record.findings.items()}
    texts = []
    for key in typed:
        label = next((label for start, label in _REMARKS.items() if key.startswith(start)), "")
        field = form.by_name.get(key.rpartition(".")[2])
        if label:
            suspects = find_identifiers(text(typed, key), today)
        elif field and field.type in _FREE_TEXT:
            label = field.label
            suspects = _suspects_in(field, text(typed, key), today)
        else:
            continue
        if suspects and isinstance(stored.get(key), str):
            known = set(find_identifiers(stored[key], today))
            suspects = [suspect for suspect in suspects if suspect not in known]
        if suspects:
            texts.append(SuspectText(key, label, suspects))
    code = fingerprint(suspect for suspect_text in texts for suspect in suspect_text.suspects)
    checkbox = f"{IDENTIFIERS}:{code}"
    return IdentifierCheck(texts, checkbox, is_confirmed=bool(text(typed, checkbox)))


def identifier_warnings(sheet: Sheet) -> list[str]:
    """Return a warning for each suspect answer, for the API and imports. None quotes the words."""
    if not any(field.type in _FREE_TEXT for field in sheet.form.fields):
        return []
    warnings = []
    for cell in sheet.cells():
        value = sheet.values.get(cell.key)
        if cell.field.type not in _FREE_TEXT or not isinstance(value, str):
            continue
        suspects = _suspects_in(cell.field, value, sheet.casebook.today)
        kinds = dict.fromkeys(suspect.kind.value for suspect in suspects)
        if kinds:
            warnings.append(f"{sheet.describe(cell)}: This may hold {' and '.join(kinds)}.")
    return warnings


def _suspects_in(field: Field, answer: str, today: date) -> list[Suspect]:
    suspects = find_identifiers(answer, today)
    asks_for_staff = field.suggest == _STAFF_SUGGESTIONS or _ASKS_FOR_A_PERSON.search(field.label)
    if field.type == "text" and asks_for_staff:
        return [suspect for suspect in suspects if suspect.kind is not Kind.NAME]
    return suspects
