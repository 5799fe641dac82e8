"""What the entry template draws: each cell's inputs, with what was typed in them and what is wrong."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from crfs.casebooks.form_values import Cell
from crfs.definitions.schema import MISSING_REASONS, NUMERIC, Field, Group
from crfs.definitions.values import show_bounds
from crfs.entry import dates
from crfs.entry.findings import Finding
from crfs.entry.review import MAX_ROWS, Review
from crfs.entry.starting_texts import writer_for
from crfs.entry.suggestions import suggestions_for
from crfs.entry.typed import KEPT, MISSING_MARK, text, texts
from crfs.selectors.cleaning import Thread

# Options that fit side by side; longer lists are stacked.
INLINE_CHARACTERS = 62
# The room that an option's button and margins take, in characters.
BUTTON_CHARACTERS = 5
MAX_RADIO_BUTTONS = 9
PARTIAL_HINTS = {
    "date": "As much as is known: 2026-03-14, 2026-03 or 2026.",
    "datetime": "As much as is known: 2026-03-14, 2026-03 or 2026. The time can stay blank.",
}


class Option(NamedTuple):
    value: str
    label: str
    chosen: bool


@dataclass(frozen=True)
class FindingResponse:
    """A finding, with the user's answer to it so far."""

    name: str
    message: str
    comment: str
    put_off: bool


@dataclass(frozen=True)
class DcrAnswer:
    """A DCR, with the answer to it so far."""

    thread: Thread
    answer: str

    @property
    def key(self) -> str:
        return self.thread.dcr.key


class Input:
    """The inputs of one cell."""

    def __init__(self, layout: "Layout", cell: Cell) -> None:
        review = layout.review
        key = cell.key
        self._review = review
        self._cell = cell
        self.field = cell.field
        self.key = key
        self.value = text(review.typed, key)
        self.error = layout.errors.get(key, "")
        self.queries: list[FindingResponse] = []
        for finding in layout.findings.get(key, ()):
            comment = review.comment_on(finding)
            self.queries.append(
                FindingResponse(finding.name, finding.message, comment, review.is_put_off(finding))
            )
            # The error can start with the finding's message, which the page shows already.
            self.error = self.error.removeprefix(finding.message).strip()
        self.notices = layout.notices.get(key, ())
        self.focus = key == layout.focused
        self.dcrs = layout.dcrs.get(key, ())
        self.is_uploaded = key in layout.uploaded

    @property
    def time(self) -> str:
        return text(self._review.typed, f"{self.key}:time")

    @property
    def is_hidden(self) -> bool:
        return not self._review.sheet.is_shown(self._cell)

    @property
    def has_history(self) -> bool:
        return self._review.sheet.record is not None and not self.field.calculation

    @property
    def has_starting_text(self) -> bool:
        return writer_for(self._review.sheet, self.key) is not None

    @property
    def result(self) -> str:
        """A calculated field's value, as text."""
        return self._review.sheet.text(self._cell)

    @property
    def grid_result(self) -> str:
        """The result without its unit, which a grid shows in the column's heading."""
        return self.result.removesuffix(self.field.unit).strip()

    @property
    def grid_text(self) -> str:
        """What a grid's cell holds: an option's label in place of its code."""
        return self.field.options.get(self.value, self.value)

    @property
    def hint(self) -> str:
        if self.field.partial:
            return PARTIAL_HINTS[self.field.type]
        bounds = self.field.range or self.field.limits
        if not bounds:
            return ""
        ranges = " or ".join(show_bounds(self.field, bounds, unit) for unit in self.field.units)
        return f"Expected {ranges}" if self.field.range else ranges

    @property
    def suggestions(self) -> list[str]:
        return suggestions_for(self.field, self._review.sheet.casebook)

    @property
    def keypad(self) -> str:
        """The `inputmode` to use. A field that can be negative has none: number pads lack a minus sign."""
        if self.field.type not in NUMERIC or not self.field.limits or self.field.limits[0] < 0:
            return ""
        return "numeric" if self.field.type == "integer" else "decimal"

    @cached_property
    def options(self) -> list[Option]:
        """A choice's options, followed by the reasons why it can be missing."""
        if self.field.calculation or not self.field.options:
            return []
        reasons = {MISSING_MARK + code: label for code, label in self._reasons.items()}
        return self._options_of(self.field.options | reasons, self.key)

    @property
    def is_dropdown(self) -> bool:
        return self.field.type == "choice" and len(self.field.options) > MAX_RADIO_BUTTONS

    @property
    def is_inline(self) -> bool:
        return sum(len(option.label) + BUTTON_CHARACTERS for option in self.options) <= INLINE_CHARACTERS

    @property
    def missing_options(self) -> list[Option]:
        return self._options_of(self._reasons, f"{self.key}:missing")

    @property
    def unit_options(self) -> list[Option]:
        if not self.field.other_units:
            return []
        country = self._review.sheet.casebook.subject.site.country
        usual = self.field.unit_by_country.get(country, self.field.unit)
        return self._options_of({unit: unit for unit in self.field.units}, f"{self.key}:unit", usual)

    @property
    def fold_options(self) -> list[Option]:
        """The two readings of a time that came twice as the clocks went back, or else nothing."""
        with suppress(ValueError):
            # The time first, because a blank one is refused sooner than a blank date.
            time_of_day = dates.parse_time(self.time)
            wall_clock = datetime.combine(dates.parse_date(self.value), time_of_day)
            labels = dates.ambiguous_time_options(wall_clock, self._review.sheet.casebook.zone)
            return self._options_of(labels, f"{self.key}:fold")
        return []

    @property
    def date_input(self) -> str:
        """The input's `type`. A date picker would drop anything but an ISO date, so the rest is text."""
        if self.field.partial:
            return "text"
        with suppress(ValueError):
            if not self.value or dates.parse_date(self.value).isoformat() == self.value:
                return "date"
        return "text"

    @property
    def _reasons(self) -> dict[str, str]:
        return {code: MISSING_REASONS[code] for code in self._review.sheet.form.reasons_for(self.field)}

    def _options_of(self, labels: dict[str, str], name: str, default: str = "") -> list[Option]:
        chosen = texts(self._review.typed, name) or [default]
        return [Option(value, label, value in chosen) for value, label in labels.items()]


@dataclass(frozen=True)
class Row:
    """One row of a group."""

    key: str
    label: str
    is_removed: bool
    inputs: list[Input]
    # Those on the row as a whole.
    dcrs: list[DcrAnswer]

    @property
    def all_dcrs(self) -> list[DcrAnswer]:
        dcrs = list(self.dcrs)
        for cell_input in self.inputs:
            dcrs += cell_input.dcrs
        return dcrs

    @cached_property
    def inputs_with_messages(self) -> list[Input]:
        return [cell for cell in self.inputs if cell.error or cell.queries or cell.notices]


@dataclass(frozen=True)
class GroupRows:
    """A grid or a log, with its rows."""

    group: Group
    fields: list[Field]
    is_hidden: bool
    error: str
    rows: list[Row]


@dataclass(frozen=True)
class Part:
    """Either one field or one group, with the heading of the section that it starts, if any."""

    heading: str
    input: Input | None = None
    rows: GroupRows | None = None


class Layout:
    """Arranges a reviewed entry into the parts that the template draws."""

    def __init__(
        self,
        review: Review,
        errors: dict[str, str],
        focused: str,
        uploaded: Collection[str],
        dcrs: list[DcrAnswer],
    ) -> None:
        self.review = review
        self.errors = errors
        self.uploaded = uploaded
        self.focused = focused
        # Each of these is by the key of its cell or row.
        self.dcrs: dict[str, list[DcrAnswer]] = {}
        for dcr_answer in dcrs:
            self.dcrs.setdefault(dcr_answer.key, []).append(dcr_answer)
        self.findings: dict[str, list[Finding]] = {}
        for finding in review.findings:
            self.findings.setdefault(finding.key, []).append(finding)
        self.notices: dict[str, list[str]] = {}
        for notice in review.notices:
            self.notices.setdefault(notice.key, []).append(notice.message)

    def parts(self) -> list[Part]:
        form = self.review.sheet.form
        parts = []
        for part in form.parts:
            if isinstance(part, Field):
                parts.append(Part(part.section, input=Input(self, Cell(part))))
            else:
                first_field = form.fields_of(part)[0]
                parts.append(Part(first_field.section, rows=self._rows(part)))
        return parts

    def _rows(self, group: Group) -> GroupRows:
        sheet = self.review.sheet
        fields = sheet.form.fields_of(group)
        if group.is_grid:
            # Calculated columns go last, so that pasted columns fill the inputs with no gap to allow for.
            fields.sort(key=lambda field: bool(field.calculation))
        rows = []
        for position, row in enumerate(self._row_ids(group), start=1):
            row_key = f"{group.name}.{row}"
            inputs = [Input(self, Cell(field, row)) for field in fields]
            inputs[0].focus = row_key == self.focused
            if group.is_grid:
                label = sheet.row_label(group, row)
                is_removed = False
            else:
                label = f"{group.row_label} {position}"
                is_removed = text(self.review.typed, row_key) != KEPT
            rows.append(Row(row_key, label, is_removed, inputs, self.dcrs.get(row_key, [])))
        is_hidden = not sheet.group_is_shown(group)
        return GroupRows(group, fields, is_hidden, self.errors.get(group.name, ""), rows)

    def _row_ids(self, group: Group) -> list[str]:
        """Return the IDs of the rows to draw, including removed rows and those that are still empty."""
        if group.is_grid:
            return self.review.sheet.rows(group)
        row_ids = set()
        for name in (*self.review.typed, *self.review.stored):
            parts = name.split(".")
            if len(parts) == 2 and parts[0] == group.name:
                row_ids.add(parts[1])
        # Leave room for removed rows, but do not draw any number that a request may name.
        return sorted(row_ids)[: 2 * MAX_ROWS]
