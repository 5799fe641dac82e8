"""The fields whose text can be started from the record, with the button "Draft from the record"."""

from collections.abc import Callable

from crfs.casebooks.casebook import Sheet

Writer = Callable[[Sheet], str]
_writers: dict[tuple[str, str], Writer] = {}


def add_starting_text(form: str, field: str, writer: Writer) -> None:
    """Register what drafts a notes field, given the form as it is typed so far."""
    _writers[form, field] = writer


def writer_for(sheet: Sheet, key: str) -> Writer | None:
    field = sheet.form.by_name.get(key)
    if field is None or field.type != "notes":
        return None
    return _writers.get((sheet.form.name, key))
