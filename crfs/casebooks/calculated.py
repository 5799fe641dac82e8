"""Converts calculated values to and from JSON. Signatures cover this JSON, so its format never changes."""

from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

from crfs.expressions import Value


def encode(value: Value) -> Any:
    """Return the JSON that a record stores for a calculated value, or None for a blank."""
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
    """Return the value that `encode` stored. A bare string is a number, and text is wrapped in a dict."""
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
