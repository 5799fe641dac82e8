"""Computes the digest of a link of the audit chain. Stored chains depend on every byte: never change one."""

import hmac
import json

from hobit.database.queries import Row

# What the first link takes as the previous digest.
START = bytes(32)
# The columns of `audit_entry AS entry` that are hashed, each in a form that no session setting affects.
ENTRY_COLUMNS = """
    entry.id, trunc(extract(epoch FROM entry.at) * 1000000)::text, entry.transaction_id, entry.actor,
    entry.user_id, entry.reason, entry.software_version, entry.operation, entry.table_name, entry.row_id,
    entry.subject_id, entry.old::text, entry.new::text
"""

# A number keeps all its digits, as text behind a NUL, which no string in PostgreSQL can hold.
_decode = json.JSONDecoder(parse_float="\0".__add__, parse_int="\0".__add__).decode
_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def link_digest(key: bytes, previous: bytes, position: int, entry: Row) -> bytes:
    """Return the keyed hash that ties an entry (its ENTRY_COLUMNS) to its position and the link before."""
    *other_columns, old, new = entry
    changes = [_parsed(old), _parsed(new)]
    content = _encode([position, other_columns, changes]).encode()
    return hmac.digest(key, b"link" + previous + content, "sha256")


def _parsed(json_text: str | None) -> list[object]:
    """Parse a JSON column, so that PostgreSQL's spacing and order of keys play no part in the digest."""
    # The list tells SQL's NULL, which is [], from JSON's null, which is [None].
    if json_text is None:
        return []
    return [_decode(json_text)]
