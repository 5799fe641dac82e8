"""A calculated value as a record stores it. Stored signatures depend on this form, so it never changes."""

from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

from crfs.expressions import Value


def encode(value: Value) -> Any:
    """None for a blank."""
    match value:
        case bool():
            return value
        case Decimal():
            return f"{value:f}"
        case datetime():
            return {"instant": value.astimezone(UTC).isoformat()}
        case date():
            return {"date": value.isoformat()}
        case str():
            return {"text": value}
    return None


def decode(stored: Any) -> Value:
    match stored:
        case bool():
            return stored
        case str():
            return Decimal(stored)
        case {"instant": instant}:
            return datetime.fromisoformat(instant)
        case {"date": day}:
            return date.fromisoformat(day)
        case {"text": text}:
            return str(text)
    return None
