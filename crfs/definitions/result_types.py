"""Checks the type of an expression's result, by evaluating it on sample answers."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from decimal import Decimal

from crfs.definitions.schema import NUMERIC, Form
from crfs.expressions import Reference, Value, parse

TYPE_DESCRIPTIONS = {bool: "true or false, as a comparison does", datetime: "a date and time"}


@dataclass(frozen=True)
class _SampleScope:
    """A `Scope` that gives each field of a form a sample value of the field's type."""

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
        if field.calculation or not field.options:
            return None
        codes = list(field.options)
        return codes[0]


def result_type_mistakes(source: str, form: Form, expected: type) -> Iterator[str]:
    """Yield a message if the expression gives another type than expected. A blank result passes."""
    result = parse(source).evaluate(_SampleScope(form))
    if result is not None and not isinstance(result, expected):
        yield f"should give {TYPE_DESCRIPTIONS[expected]}"
