"""Turns a table's cells into the inputs that a form's page would send. A blank cell gives none."""

import re
from decimal import Decimal

from crfs.definitions.schema import NUMERIC
from crfs.definitions.values import DATED, FULL_DATE_LENGTH
from exchange.amending import Inputs
from exchange.imports.blanks import is_blank, missing_code
from exchange.imports.date_columns import DateColumn
from exchange.imports.headings import describe_units, unit_named
from exchange.imports.layout import FieldColumns, Layout
from exchange.labels.choices import TRUTHS, AmbiguousChoice, ChoiceReader
from hobit.tables import Row
from hobit.tables.errors import shorten

# An extra key among a cell's inputs: the checkboxes that the file clears. Those it does not name are kept.
UNCHECKED = ":unchecked"


class CellReader:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # Both by field name.
        self._dates: dict[str, DateColumn] = {}
        self._choices: dict[str, ChoiceReader] = {}
        for source in layout.sources:
            field = source.field
            if field.options:
                questions = layout.questions_for(source)
                self._choices[field.name] = ChoiceReader(layout.history, field.name, questions)
            if field.type in DATED and "" in source.columns:
                columns = [source.columns[suffix] for suffix in ("", ":time") if suffix in source.columns]
                is_partial = field.partial or field.type == "partial_date"
                self._dates[field.name] = DateColumn(layout.table.rows, columns, partial=is_partial)

    def inputs(self, row: Row, source: FieldColumns) -> Inputs:
        """Returns the inputs for one field in one row, or raises a TableError that names the cell."""
        inputs = dict(self._checkboxes(row, source))
        if not inputs and "" in source.columns:
            inputs = dict(self._value(row, source))
        if inputs.get(""):
            # The unit is checked for every field, but sent only where there is a choice of units.
            unit = self._unit(row, source)
            if unit and source.field.other_units:
                inputs[":unit"] = unit
        if ":missing" in source.columns:
            reason = row.text(source.columns[":missing"])
            if not is_blank(reason):
                inputs[":missing"] = missing_code(reason) or reason
        return inputs

    def _unit(self, row: Row, source: FieldColumns) -> str:
        field = source.field
        column = source.columns.get(":unit", "")
        text = row.text(column) if column else ""
        unit = unit_named(text, field) if text else source.unit
        if unit and unit not in field.units:
            raise row.error(column, f"'{shorten(text)}' is not this field's unit. {describe_units(field)}")
        if source.unit and unit != source.unit:
            raise row.error(column, f"'{shorten(text)}' contradicts the heading '{source.heading}'.")
        if not unit and field.other_units:
            advice = f"as in the heading '{field.name} ({field.unit})'"
            raise row.error(source.heading, f"Say whether it is in {' or '.join(field.units)}, {advice}.")
        return unit

    def _value(self, row: Row, source: FieldColumns) -> Inputs:
        field = source.field
        column = source.columns[""]
        text = row.text(column)
        if field.type in ("text", "notes"):
            return self._free_text(text)
        if field.options:
            # The text as it stands wins over the text without the decimals that a spreadsheet adds.
            code = self._code(row, source, text) or self._code(row, source, row.code(column))
            if code:
                return {"": code}
        if field.type in DATED and (moment := self._dates[field.name].at(row)):
            if field.type == "datetime":
                return {"": moment}
            return {"": moment[:FULL_DATE_LENGTH]}
        if is_blank(text):
            return {}
        if reason := missing_code(text):
            return {":missing": reason}
        if field.type in NUMERIC:
            number = row.decimal(column)
            if field.type == "integer" and number == int(number):
                number = Decimal(int(number))
            return {"": f"{number:f}"}
        if field.type in DATED:
            # It was left unread after too many bad dates, which are the problems to correct first.
            return {}
        if field.type == "choices":
            return {"": [self._code(row, source, item) or item for item in _split_list(text)]}
        # Not a known choice. The form's own reader says so, and lists the options.
        return {"": text}

    def _free_text(self, text: str) -> Inputs:
        if not text:
            return {}
        # A CSV export puts an apostrophe before text that a spreadsheet would run as a formula.
        if not self._layout.is_workbook and re.match(r"'[=+\-@']", text):
            return {"": text[1:]}
        return {"": text}

    def _code(self, row: Row, source: FieldColumns, text: str) -> str:
        try:
            return self._choices[source.field.name].code_for(text)
        except AmbiguousChoice as error:
            raise row.error(source.columns[""], str(error)) from None

    def _checkboxes(self, row: Row, source: FieldColumns) -> Inputs:
        """Reads the columns that each hold one box of a multiple choice, such as `race.white`."""
        checked = []
        unchecked = []
        for suffix, column in source.columns.items():
            if not suffix.startswith("."):
                continue
            text = row.code(column).casefold()
            if is_blank(text):
                continue
            if text not in TRUTHS:
                raise row.error(column, f"'{shorten(row.text(column))}' is not 1 or 0.")
            code = suffix.removeprefix(".")
            if TRUTHS[text] == "1":
                checked.append(code)
            else:
                unchecked.append(code)
        if not checked and not unchecked:
            return {}
        return {"": checked, UNCHECKED: unchecked}


def _split_list(text: str) -> list[str]:
    """A label may have a comma in it, so commas separate the items only if nothing else does."""
    separator = "[;|]" if re.search("[;|]", text) else ","
    return [item.strip() for item in re.split(separator, text)]
