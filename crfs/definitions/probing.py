"""Tries an expression on made-up answers, to see what kind of value it gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from decimal import Decimal

from crfs.definitions.schema import NUMERIC, Form
from crfs.expressions import Reference, Value, parse

KINDS = {bool: "true or false, as a comparison does", datetime: "a date and time"}


@dataclass(frozen=True)
class _MadeUp:
    form: Form
    now: datetime = datetime(2000, 1, 1, tzinfo=UTC)
    zone: tzinfo = UTC

    def value(self, reference: Reference, /) -> Value:
        field = self.form.by_name[reference.field]
        if field.type in NUMERIC or reference.code:
            return Decimal(1)
        if field.type in ("date", "partial_date", "datetime"):
            always_has_time = field.type == "datetime" and not field.partial
            return self.now if always_has_time else self.now.date()
        return None if field.calculation else next(iter(field.options), None)


def wrong_kind(source: str, form: Form, kind: type) -> Iterator[str]:
    """A blank result proves nothing, so it passes."""
    result = parse(source).evaluate(_MadeUp(form))
    if result is not None and not isinstance(result, kind):
        yield f"should give {KINDS[kind]}"
