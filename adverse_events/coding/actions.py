"""Stores a release of a coding dictionary."""

from django.db import connection

from adverse_events.coding.models import Release, Term
from adverse_events.coding.readers.content import Content, Entry
from adverse_events.coding.search_text import normalize
from hobit import clock
from hobit.audit.actions import System, action
from hobit.database.locks import transaction_lock
from hobit.errors import Refused


@action
def load_release(*, content: Content, by: System) -> tuple[Release, bool]:
    """Store a version of a dictionary, and return it and whether it is new. Only a command calls this."""
    sha256 = content.sha256
    transaction_lock("dictionaries")
    release, is_new = Release.objects.get_or_create(
        dictionary=content.dictionary,
        version=content.version,
        defaults={"sha256": sha256, "term_count": len(content.entries), "loaded_at": clock.now()},
    )
    if release.sha256 != sha256:
        raise Refused(
            f"{release.dictionary} {release.version} is already loaded with other content "
            f"({release.term_count:,} terms; these files have {len(content.entries):,}). "
            "A version never changes once loaded. Check the files and their version."
        )
    if is_new:
        terms = [_new_term(release, entry) for entry in content.entries]
        Term.objects.bulk_create(terms, batch_size=5000)
        with connection.cursor() as cursor:
            # Until autovacuum comes by, the planner would take the table for empty.
            cursor.execute("ANALYZE coding_term")
    return release, is_new


def _new_term(release: Release, entry: Entry) -> Term:
    plain_name = normalize(entry.name)
    return Term(release=release, plain_name=plain_name, words=plain_name, **entry._asdict())
