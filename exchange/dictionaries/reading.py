"""The dictionary's rows, whichever way its columns are named."""

import re
import unicodedata
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from exchange.dictionaries.notes import Note
from hobit.common.text import clean_text
from hobit.tables import Row, Table, read_table_file
from hobit.tables.errors import MissingColumns, shorten

MAX_ENTRIES = 20_000
MAX_FORMS = 2_000
MAX_LOGIC = 2_000_000

# Two columns find the header row: as REDCap and its API name them, as R does, and without spaces.
_ANCHORS = (("Form Name", "Field Type"), ("Form.Name", "Field.Type"), ("FormName", "FieldType"))
# Matched against a header's letters alone. R turns a byte-order mark into a prefix of the first.
_COLUMNS = {
    "name": "(i|x|xufeff)?(variable|variablename|(variable)?fieldname)",
    "form": "formname",
    "section": "sectionheader",
    "type": "fieldtype",
    "label": "fieldlabel",
    "choices": "(select)?choices((or)?calculations?((or)?sliderlabels)?)?",
    "note": "fieldnotes?",
    "validation": "(text)?validation(type(orshowslidernumber)?)?",
    "min": "(text)?validationmin",
    "max": "(text)?validationmax",
    "identifier": "identifier",
    "logic": "branchinglogic(showfieldonlyif)?",
    "required": "required(field)?",
    "alignment": "customalignment",
    "number": "questionnumber(surveysonly)?",
    "matrix": "matrixgroup(name)?",
    "ranking": "matrixranking",
    "annotation": "(field)?annotation",
}
_NEEDED = {"name": "Variable / Field Name", "form": "Form Name", "type": "Field Type"}
_NEVER_NA = ("validation", "min", "max", "identifier", "logic", "required", "alignment", "ranking")


@dataclass(frozen=True)
class Entry:
    """One row of the dictionary. `headers` and `cells` go by the keys of `_COLUMNS`."""

    row: Row
    headers: dict[str, str]
    cells: dict[str, str]
    notes: list[Note]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> Decimal:
        return self.row.decimal(self.headers[column])

    def note(self, what: str, why: str) -> None:
        self.notes.append(Note(self.row.number, self["form"], self["name"], what, why))

    def flag(self, column: str) -> bool:
        """Reads a column that holds "y" or nothing."""
        answer = self[column].casefold()
        if answer in ("y", "yes", "true", "1"):
            return True
        if answer not in ("", "n", "no", "false", "0"):
            self.note(
                f"{self.headers[column]} {self[column]}", "Read as no: the column takes 'y' or a blank."
            )
        return False


def read_dictionary(path: Path, notes: list[Note]) -> list[Entry]:
    table = _table(path)
    headers = _headers(table, notes)
    if not table.rows:
        raise table.error("The dictionary has no fields below its header.")
    if len(table.rows) > MAX_ENTRIES:
        raise table.error(f"There are more than {MAX_ENTRIES:,} fields. Split the dictionary.")
    entries = []
    for row in table.rows:
        cells = {key: clean_text(row.text(header)) for key, header in headers.items()}
        entries.append(Entry(row, headers, cells, notes))
    _blank_na(entries, notes)
    for entry in entries:
        for key in _NEEDED:
            if not entry[key]:
                raise entry.row.error(headers[key], "The cell is empty. Fill it in, or delete the row.")
    _unify_forms(entries)
    if len({entry["form"] for entry in entries}) > MAX_FORMS:
        raise table.error(f"There are more than {MAX_FORMS:,} forms. Split the dictionary.")
    if sum(map(_logic_length, entries)) > MAX_LOGIC:
        raise table.error(
            f"Logic, calculations and annotations have more than {MAX_LOGIC:,} characters in all. "
            "Split the dictionary."
        )
    return entries


def _table(path: Path) -> Table:
    try:
        return read_table_file(path, columns=_ANCHORS[0])
    except MissingColumns:
        for anchors in _ANCHORS[1:]:
            with suppress(MissingColumns):
                return read_table_file(path, columns=anchors)
        raise


def _headers(table: Table, notes: list[Note]) -> dict[str, str]:
    """Returns the table's own headers, by the keys of `_COLUMNS`."""
    headers: dict[str, str] = {}
    for header in table.columns:
        key = _column_key(header)
        if key is None:
            what = f"Column {clean_text(header)}"
            notes.append(Note(0, "", "", what, "Not read: a REDCap dictionary has no such column."))
        elif headers.setdefault(key, header) != header:
            raise table.error(
                f"The columns '{shorten(headers[key])}' and '{shorten(header)}' mean the same. Delete one."
            )
    for key, name in _NEEDED.items():
        if key not in headers:
            raise table.error(f"The table has no column named '{name}'.")
    return headers


def _column_key(header: str) -> str | None:
    letters = re.sub("[^a-z]", "", header.casefold())
    for key, pattern in _COLUMNS.items():
        if re.fullmatch(pattern, letters):
            return key
    return None


def _blank_na(entries: list[Entry], notes: list[Note]) -> None:
    """Clears the cells that hold NA, if R wrote the file. That shows where NA could mean nothing else."""
    if not any(_has_stray_na(entry) for entry in entries):
        return
    notes.append(Note(0, "", "", "Cells that hold NA", "Read as blank: R writes a blank that way."))
    for entry in entries:
        for key, text in entry.cells.items():
            if text == "NA":
                entry.cells[key] = ""


def _has_stray_na(entry: Entry) -> bool:
    return any(entry[key] == "NA" for key in _NEVER_NA)


def _unify_forms(entries: list[Entry]) -> None:
    """Gives each form its commonest spelling, so that a slip such as `Visit.` does not start a second one."""
    commonest: dict[str, str] = {}
    corrected = {}
    for name, _ in Counter(entry["form"] for entry in entries).most_common():
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        corrected[name] = commonest.setdefault(key, name)
    for entry in entries:
        form = corrected[entry["form"]]
        if form != entry["form"]:
            entry.note(f"Form name → {form}", "Read as the form of nearly the same name.")
            entry.cells["form"] = form


def _logic_length(entry: Entry) -> int:
    calculation = entry["choices"] if entry["type"].casefold() == "calc" else ""
    return len(entry["logic"]) + len(calculation) + len(entry["annotation"])
