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
from crfs.entry.suggestions import suggestions_for
from crfs.entry.typed import KEPT, MISSING_MARK, text, texts
from crfs.selectors.standing import Thread

# Options that fit side by side; longer lists are stacked.
INLINE_CHARACTERS = 62
MOST_BUTTONS = 9
PARTIAL_HINTS = {
    "date": "As much as is known: 2026-03-14, 2026-03 or 2026.",
    "datetime": "As much as is known: 2026-03-14, 2026-03 or 2026. The time can stay blank.",
}


class Option(NamedTuple):
    value: str
    label: str
    chosen: bool


@dataclass(frozen=True)
class Query:
    """A finding, with the user's answer to it so far."""

    name: str
    message: str
    comment: str
    put_off: bool


@dataclass(frozen=True)
class Asked:
    """A DCR, with the answer to it so far."""

    thread: Thread
    answer: str

    @property
    def key(self) -> str:
        return self.thread.dcr.key


class Input:
    def __init__(self, layout: "Layout", cell: Cell) -> None:
        review, key = layout.review, cell.key
        self._review, self._cell, self.field, self.key = review, cell, cell.field, key
        self.value = text(review.typed, key)
        self.error = layout.errors.get(key, "")
        self.queries: list[Query] = []
        for each in layout.findings.get(key, ()):
            self.queries.append(
                Query(each.name, each.message, review.comment_on(each), review.is_put_off(each))
            )
            self.error = self.error.removeprefix(each.message).strip()
        self.notices = layout.notices.get(key, ())
        self.focus = False
        self.asked = layout.asked.get(key, ())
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
    def result(self) -> str:
        return self._review.sheet.text(self._cell)

    @property
    def grid_result(self) -> str:
        """The unit stands in the column's heading."""
        return self.result.removesuffix(self.field.unit).strip()

    @property
    def grid_text(self) -> str:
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
        """A tablet's number pad has no minus sign."""
        if self.field.type not in NUMERIC or not self.field.limits or self.field.limits[0] < 0:
            return ""
        return "numeric" if self.field.type == "integer" else "decimal"

    @cached_property
    def options(self) -> list[Option]:
        if self.field.calculation or not self.field.options:
            return []
        reasons = {MISSING_MARK + code: label for code, label in self._reasons.items()}
        return self._offer(self.field.options | reasons, self.key)

    @property
    def is_dropdown(self) -> bool:
        return self.field.type == "choice" and len(self.field.options) > MOST_BUTTONS

    @property
    def is_inline(self) -> bool:
        return sum(len(option.label) + 5 for option in self.options) <= INLINE_CHARACTERS

    @property
    def missing_options(self) -> list[Option]:
        return self._offer(self._reasons, f"{self.key}:missing")

    @property
    def unit_options(self) -> list[Option]:
        if not self.field.other_units:
            return []
        country = self._review.sheet.casebook.subject.site.country
        usual = self.field.unit_by_country.get(country, self.field.unit)
        return self._offer({unit: unit for unit in self.field.units}, f"{self.key}:unit", usual)

    @property
    def fold_options(self) -> list[Option]:
        """Offered only for a time that came twice."""
        with suppress(ValueError):
            # The time first, because a blank one is refused sooner than a blank date.
            time_of_day = dates.parse_time(self.time)
            wall_clock = datetime.combine(dates.parse_date(self.value), time_of_day)
            twice = dates.twice_options(wall_clock, self._review.sheet.casebook.zone)
            return self._offer(twice, f"{self.key}:fold")
        return []

    @property
    def date_input(self) -> str:
        """A date picker shows nothing but ISO dates, and would drop any other text."""
        if self.field.partial:
            return "text"
        with suppress(ValueError):
            if not self.value or dates.parse_date(self.value).isoformat() == self.value:
                return "date"
        return "text"

    @property
    def _reasons(self) -> dict[str, str]:
        return {code: MISSING_REASONS[code] for code in self._review.sheet.form.reasons_for(self.field)}

    def _offer(self, labels: dict[str, str], name: str, default: str = "") -> list[Option]:
        chosen = texts(self._review.typed, name) or [default]
        return [Option(value, label, value in chosen) for value, label in labels.items()]


@dataclass(frozen=True)
class Row:
    mark: str
    label: str
    is_removed: bool
    inputs: list[Input]
    asked: list[Asked]

    @property
    def all_asked(self) -> list[Asked]:
        return [*self.asked, *(asked for each in self.inputs for asked in each.asked)]

    @cached_property
    def troubled(self) -> list[Input]:
        return [each for each in self.inputs if each.error or each.queries or each.notices]


@dataclass(frozen=True)
class Rows:
    group: Group
    fields: list[Field]
    is_hidden: bool
    error: str
    rows: list[Row]


@dataclass(frozen=True)
class Part:
    heading: str
    input: Input | None = None
    rows: Rows | None = None


class Layout:
    def __init__(
        self,
        review: Review,
        errors: dict[str, str],
        new_row: str,
        uploaded: Collection[str],
        asked: list[Asked],
    ) -> None:
        self.review, self.errors, self._new_row, self.uploaded = review, errors, new_row, uploaded
        self.asked: dict[str, list[Asked]] = {}
        for each in asked:
            self.asked.setdefault(each.key, []).append(each)
        self.findings: dict[str, list[Finding]] = {}
        for finding in review.findings:
            self.findings.setdefault(finding.key, []).append(finding)
        self.notices: dict[str, list[str]] = {}
        for notice in review.notices:
            self.notices.setdefault(notice.key, []).append(notice.message)

    def parts(self) -> list[Part]:
        form = self.review.sheet.form
        return [
            Part(part.section, input=Input(self, Cell(part)))
            if isinstance(part, Field)
            else Part(form.fields_of(part)[0].section, rows=self._rows(part))
            for part in form.parts
        ]

    def _rows(self, group: Group) -> Rows:
        sheet = self.review.sheet
        fields, rows = sheet.form.fields_of(group), []
        if group.is_grid:
            # Last, so that pasted columns fill the inputs with no gap to allow for.
            fields.sort(key=lambda field: bool(field.calculation))
        for position, row in enumerate(self._row_ids(group), start=1):
            mark = f"{group.name}.{row}"
            inputs = [Input(self, Cell(field, row)) for field in fields]
            inputs[0].focus = mark == self._new_row
            label = sheet.row_label(group, row) if group.is_grid else f"{group.row_label} {position}"
            is_removed = not group.is_grid and text(self.review.typed, mark) != KEPT
            rows.append(Row(mark, label, is_removed, inputs, self.asked.get(mark, [])))
        return Rows(group, fields, not sheet.group_is_shown(group), self.errors.get(group.name, ""), rows)

    def _row_ids(self, group: Group) -> list[str]:
        """Also the rows that are still empty."""
        if group.is_grid:
            return self.review.sheet.rows(group)
        names = (name.split(".") for name in (*self.review.typed, *self.review.stored))
        marked = {parts[1] for parts in names if len(parts) == 2 and parts[0] == group.name}
        return sorted(marked)[: 2 * MAX_ROWS]
