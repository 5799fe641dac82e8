"""A subject who was randomized on a fixed day, and the pages of their forms."""

from datetime import UTC, datetime

from tests.helpers import inputs_of

# 09:00 at the site.
START = datetime(2025, 6, 2, 14, tzinfo=UTC)
SERIOUS = {
    "ae_term": "Sepsis",
    "ae_onset_at": "2025-06-04",
    "ae_aware_at": "2025-06-20T10:00",
    "ae_seriousness": ["hospitalization"],
}
FLAG = {"flag_heard_on": "2025-07-20", "flag_kind": "readmission", "flag_began_on": "2025-07"}


def event_page(subject, instance="new"):
    return f"/subjects/{subject}/forms/logs/adverse_event/{instance}/"


def log_page(subject, form, instance="new"):
    return f"/subjects/{subject}/forms/contacts/{form}/{instance}/"


def send(client, address, answers, command="submit"):
    """Opens the page, which must offer the form, and sends it with these answers."""
    page = client.get(address)
    assert 'class="entry"' in page.text
    return client.post(address, inputs_of(page) | {":do": command, ":reason": "News"} | answers)
