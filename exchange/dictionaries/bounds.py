"""Minimums and maximums. REDCap only warns of a value outside them, unless @FORCE-MINMAX is set."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from exchange.dictionaries.fields import Draft
from exchange.dictionaries.logic import Target, field_term
from exchange.dictionaries.notes import NotCarried
from exchange.dictionaries.terms import MOMENTS, Kind, literal
from hobit.tables import TableError
from hobit.tables.datetimes import ParsedDateTime, read_datetimes


class _End(NamedTuple):
    """How one end of a range is written in notes, in checks and in their messages."""

    name: str
    operator: str
    for_number: str
    for_date: str


_ENDS = {
    "min": _End("Minimum", ">=", "at least", "no earlier than"),
    "max": _End("Maximum", "<=", "at most", "no later than"),
}
_SLIDER = {"min": Decimal(0), "max": Decimal(100)}
_CLOCK_WORDS = ("today", "now")


@dataclass(frozen=True)
class _Bound:
    # As an expression, and as a message shows it.
    source: str
    shown: str
    number: Decimal | None = None


def add_bounds(drafts: Sequence[Draft], targets: Mapping[str, Target]) -> None:
    moments = {end: _column_of_moments(drafts, end) for end in _ENDS}
    for draft in drafts:
        bounds = {}
        for end in _ENDS:
            what = f"{_ENDS[end].name} {draft.entry[end]}"
            try:
                if draft.entry[end]:
                    bounds[end] = _bound(draft, end, moments[end].get(draft), targets)
                elif draft.redcap_type == "slider":
                    bounds[end] = _number(_SLIDER[end])
            except NotCarried as reason:
                draft.entry.note(what, f"Not checked. {reason}")
            except TableError as error:
                draft.entry.note(what, f"Not checked. {error.message}")
        if bounds:
            _apply(draft, bounds)


def _column_of_moments(drafts: Sequence[Draft], end: str) -> dict[Draft, ParsedDateTime]:
    """Reads a column's dates together, so that 25/12/2020 settles 03/04/2020. Returns none if one is bad."""
    dated = [draft for draft in drafts if draft.kind in MOMENTS and draft.entry[end][:1].isdigit()]
    if not dated:
        return {}
    rows = [draft.entry.row for draft in dated]
    try:
        moments = read_datetimes(rows, [dated[0].entry.headers[end]])
    except TableError:
        return {}
    return dict(zip(dated, moments, strict=True))


def _bound(draft: Draft, end: str, moment: ParsedDateTime | None, targets: Mapping[str, Target]) -> _Bound:
    """Reads one bound: another field, a number, today or a date. `moment` is the date, if already read."""
    entry = draft.entry
    written = draft.entry[end]
    if draft.choices or draft.kind is Kind.TEXT:
        raise NotCarried("Only numbers and dates have bounds.")
    if re.fullmatch(r"(\[[^\[\]]*\])+", written):
        other = field_term(re.findall(r"\[.*?\]", written, re.DOTALL), targets)
        if other.kind is not draft.kind:
            raise NotCarried(f"It bounds {draft.kind.value} by {other.kind.value}.")
        return _Bound(other.text, f"the answer to {other.field or written}")
    if draft.kind is Kind.NUMBER:
        return _number(entry.number(end))
    if written.casefold() in _CLOCK_WORDS:
        if end == "min":
            raise NotCarried("Checks are repeated later, when a date that was right would fail.")
        return _Bound(f"{written.casefold()}()", written.casefold())
    if literal(written).kind not in MOMENTS:
        moment = moment or read_datetimes([entry.row], [entry.headers[end]])[0]
        if moment.day is None:
            raise NotCarried("It has no date.")
        written = f"{moment.day} {moment.clock:%H:%M}" if moment.clock else str(moment.day)
        entry.note(
            f"{_ENDS[end].name} {entry[end]} → {written}", "Confirm the date: it was not written year first."
        )
    return _Bound(f"'{written}'", written)


def _number(number: Decimal) -> _Bound:
    text = f"{number:f}"
    if "." in text:
        text = text.rstrip("0").rstrip(".")
    return _Bound(text, text, Decimal(text))


def _apply(draft: Draft, bounds: dict[str, _Bound]) -> None:
    numbers = [bound.number for bound in bounds.values() if bound.number is not None]
    dates = [bound.shown for bound in bounds.values() if bound.source.startswith("'")]
    if numbers != sorted(numbers) or dates != sorted(dates):
        what = f"Minimum {bounds['min'].shown} and maximum {bounds['max'].shown}"
        draft.entry.note(what, "Not checked. The minimum is above the maximum.")
        return
    is_typed = draft.keys["type"] != "calculated"
    is_hard = False
    if is_typed:
        is_forced = draft.tags.take("FORCE-MINMAX") is not None
        is_hard = is_forced or draft.redcap_type == "slider"
    # A range needs both ends, and holds them as floats. Any other bound becomes a check.
    fit_floats = all(Decimal(str(float(number))) == number for number in numbers)
    if is_typed and len(numbers) == 2 and fit_floats:
        key = "limits" if is_hard else "range"
        draft.keys[key] = [_int_or_float(number) for number in numbers]
        return
    for end, bound in bounds.items():
        words = _ENDS[end]
        relation = words.for_number if draft.kind is Kind.NUMBER else words.for_date
        holds = f"[{draft.name}] {words.operator} {bound.source}"
        draft.check(end, holds, f"This should be {relation} {bound.shown}.", blocking=is_hard)


def _int_or_float(number: Decimal) -> int | float:
    if number == int(number):
        return int(number)
    return float(number)
