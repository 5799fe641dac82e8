"""The digest of a link. Stored chains depend on every byte here: never change one."""

import hmac
import json

from hobit.database.queries import Row

START = bytes(32)
# Of `audit_entry AS entry`. No column's form depends on a setting of the session.
ENTRY_COLUMNS = """
    entry.id, trunc(extract(epoch FROM entry.at) * 1000000)::text, entry.transaction_id, entry.actor,
    entry.user_id, entry.reason, entry.software_version, entry.operation, entry.table_name, entry.row_id,
    entry.subject_id, entry.old::text, entry.new::text
"""

# A number keeps all its digits, as text behind a NUL, which no string in PostgreSQL can hold.
_decode = json.JSONDecoder(parse_float="\0".__add__, parse_int="\0".__add__).decode
_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def link_digest(key: bytes, previous: bytes, position: int, entry: Row) -> bytes:
    *plain, old, new = entry
    # Parsed, so that PostgreSQL's spacing and order of keys play no part.
    changes = [[] if text is None else [_decode(text)] for text in (old, new)]
    return hmac.digest(key, b"link" + previous + _encode([position, plain, changes]).encode(), "sha256")
