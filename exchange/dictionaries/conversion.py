"""From a dictionary's file to the text of every file of a study folder."""

from dataclasses import dataclass
from pathlib import Path

from crfs.definitions.references import BUILT_IN_FIELDS
from crfs.definitions.schema import MAX_FIELDS
from exchange.dictionaries import placeholder
from exchange.dictionaries.bounds import add_bounds
from exchange.dictionaries.fields import Draft, draft_field, note_unused_tags
from exchange.dictionaries.form_files import MAX_PART_BYTES, form_bodies, form_file
from exchange.dictionaries.logic import Target
from exchange.dictionaries.names import RULE, Names
from exchange.dictionaries.notes import NOTES_FILE, Note, as_csv
from exchange.dictionaries.plain_text import plain_text
from exchange.dictionaries.reading import Entry, read_dictionary
from exchange.dictionaries.rules import add_rules
from hobit.tables import TableError

# A page's inputs are named after their fields, and Django has one input of its own.
RESERVED_FIELDS = (*BUILT_IN_FIELDS, *placeholder.FIELD_NAMES, "csrfmiddlewaretoken")


@dataclass(frozen=True)
class Conversion:
    files: dict[str, str]
    notes: list[Note]
    summary: str


def convert(path: Path) -> Conversion:
    """Converts a dictionary, and notes all that was changed or left out. It writes nothing."""
    notes: list[Note] = []
    entries = read_dictionary(path, notes)
    drafts = _drafts(entries)
    if not drafts:
        raise TableError("The dictionary has only file uploads, which cannot be imported.", source=str(path))
    targets = _targets(drafts)
    add_rules(drafts, targets)
    add_bounds(drafts, targets)
    for draft in drafts:
        note_unused_tags(draft)
    forms = _forms(entries, drafts, notes)
    notes.sort(key=lambda note: note.row)
    files = {f"forms/{name}.toml": text for name, text in forms.items()}
    files |= {NOTES_FILE: as_csv(notes), **placeholder.placeholder_files(forms)}
    return Conversion(files, notes, _summary(entries, drafts, len(forms)))


def _drafts(entries: list[Entry]) -> list[Draft]:
    names = Names(reserved=RESERVED_FIELDS, wanted=(entry["name"] for entry in entries))
    known = {entry["name"].casefold() for entry in entries}
    drafts = []
    # By form, the heading of a field that was left out. The next field takes it over.
    headings: dict[str, str] = {}
    for entry in entries:
        if entry["type"].casefold() == "file":
            entry.note(f"File field: {entry['label']}", "Left out: forms take no uploads or signatures.")
            if entry["section"]:
                headings[entry["form"]] = plain_text(entry, entry["section"], "Section header", known)
                entry.note(f"Section header {entry['section']}", "Moved to the section's next field, if any.")
            continue
        draft = draft_field(entry, names.give(entry["name"]), known)
        if draft.name != entry["name"]:
            entry.note(f"Field name → {draft.name}", f"Renamed: {RULE}.")
        heading = headings.pop(entry["form"], "")
        draft.keys["section"] = draft.keys["section"] or heading
        drafts.append(draft)
    return drafts


def _targets(drafts: list[Draft]) -> dict[str, Target]:
    """Returns what logic needs to know of each field, by REDCap's name in lower case."""
    targets: dict[str, Target] = {}
    for draft in drafts:
        name = draft.entry["name"].casefold()
        if name in targets:
            draft.entry.note("Repeated field name", "Logic that uses the name reads the first such field.")
        else:
            targets[name] = draft.target()
    return targets


def _forms(entries: list[Entry], drafts: list[Draft], notes: list[Note]) -> dict[str, str]:
    """Returns the text of each form's file, by the form's name."""
    members: dict[str, list[Draft]] = {entry["form"]: [] for entry in entries}
    for draft in drafts:
        members[draft.entry["form"]].append(draft)
    names = Names(reserved=placeholder.FORM_NAMES, wanted=members)
    forms = {}
    for original, fields in members.items():
        if not fields:
            notes.append(Note(0, original, "", "Form", "Left out: none of its fields could be imported."))
            continue
        name = names.give(original)
        bodies = list(form_bodies(fields))
        if name != original:
            notes.append(Note(0, original, "", f"Form name → {name}", f"Renamed: {RULE}."))
        title = _title(original, name)
        if len(bodies) == 1:
            forms[name] = form_file(name, title, bodies[0])
            continue
        parts = [name] + [names.give(name) for _ in bodies[1:]]
        for number, (part, body) in enumerate(zip(parts, bodies, strict=True), start=1):
            forms[part] = form_file(part, f"{title}, part {number}", body)
        why = f"Split: a form holds {MAX_FIELDS:,} fields or {MAX_PART_BYTES // 1_000_000} MB."
        notes.append(Note(0, original, "", f"Form → {', '.join(parts)}", why))
    return forms


def _title(original: str, name: str) -> str:
    """A dictionary has no titles, so `vital_signs` becomes "Vital signs"."""
    words = " ".join(original.replace("_", " ").split())[:200] or name
    return words[0].upper() + words[1:]


def _summary(entries: list[Entry], drafts: list[Draft], forms: int) -> str:
    rules_given = sum(bool(entry["logic"]) for entry in entries)
    rules_kept = sum("show_if" in draft.keys for draft in drafts)
    with_formula = [draft for draft in drafts if draft.formula is not None]
    calculations_kept = sum("calculation" in draft.keys for draft in with_formula)
    noun = "form" if forms == 1 else "forms"
    return (
        f"Imported {len(drafts):,} of {len(entries):,} fields into {forms:,} {noun}, "
        f"with {rules_kept:,} of {rules_given:,} branching rules "
        f"and {calculations_kept:,} of {len(with_formula):,} calculations."
    )
